"""A distance between processes on loopback, for kernels that have no netem."""

import collections
import contextlib
import select
import socket
import threading
import time
from collections.abc import Iterator


class Relay:
    """Passes each connection on to a port, and holds whatever crosses it for `delay` seconds."""

    def __init__(self, delay: float) -> None:
        self.delay = delay
        self.targets: dict[socket.socket, int] = {}
        self.others: dict[socket.socket, socket.socket] = {}
        # All wait equally long, so the first is always the next one due. No bytes means a hang-up.
        self.held: collections.deque[tuple[float, socket.socket, bytes]] = collections.deque()

    def lead_to(self, port: int) -> int:
        """Returns the port to dial instead."""
        listener = socket.create_server(("127.0.0.1", 0))
        self.targets[listener] = port
        return int(listener.getsockname()[1])

    def accept(self, listener: socket.socket) -> None:
        near, far = listener.accept()[0], socket.socket()
        if far.connect_ex(("127.0.0.1", self.targets[listener])) != 0:
            near.close()
            far.close()
            return
        for end, other in (near, far), (far, near):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.others[end] = other

    def take(self, end: socket.socket) -> None:
        data = b""
        with contextlib.suppress(OSError):
            data = end.recv(65536)
        other = self.others[end] if data else self.others.pop(end)
        self.held.append((time.monotonic() + self.delay, other, data))

    def deliver(self) -> None:
        while self.held and self.held[0][0] <= time.monotonic():
            _, end, data = self.held.popleft()
            if not data:
                self.others.pop(end, None)
                end.close()
                continue
            with contextlib.suppress(OSError):
                end.sendall(data)

    def serve(self, stop: threading.Event) -> None:
        while not stop.is_set():
            patience = max(self.held[0][0] - time.monotonic(), 0) if self.held else 0.1
            for end in select.select([*self.targets, *self.others], [], [], patience)[0]:
                (self.accept if end in self.targets else self.take)(end)
            self.deliver()
        for end in [*self.targets, *self.others]:
            end.close()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()
        thread = threading.Thread(target=self.serve, args=(stop,))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
