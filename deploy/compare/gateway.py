"""Compares `unknot gateway` with etcd's HTTP lock, on loopback, with one driver for both.

Each caller keeps one connection open. An etcd caller also keeps one lease, and so needs two
requests for a lock. A gateway caller needs three if each lock has a transaction of its own.
"""

import argparse
import base64
import contextlib
import json
import selectors
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

import servers

Fields = dict[str, Any]
# Yields each request, and is sent its answer. The flag says that the request completes a lock.
Script = Generator[tuple[str, Fields, bool], Fields, None]

LOADS = {"1 caller": (1, False), "32 callers": (32, False), "32 callers, one key": (32, True)}


def whole_transactions(key: str) -> Script:
    while True:
        path = "/v1/transactions/" + (yield "/v1/transactions", {}, False)["id"]
        yield f"{path}/lock", {"keys": [key]}, False
        yield f"{path}/commit", {}, True


def one_transaction(key: str) -> Script:
    path = "/v1/transactions/" + (yield "/v1/transactions", {}, False)["id"]
    while True:
        yield f"{path}/lock", {"keys": [key]}, False
        yield f"{path}/unlock", {"keys": [key]}, True


def etcd_locks(key: str) -> Script:
    lease = (yield "/v3/lease/grant", {"TTL": 600}, False)["ID"]
    name = base64.b64encode(key.encode()).decode()
    while True:
        held = yield "/v3/lock/lock", {"name": name, "lease": lease}, False
        yield "/v3/lock/unlock", {"key": held["key"]}, True


class Caller:
    def __init__(self, port: int, script: Script) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.script = script
        self.unread = b""
        self.send(*next(script))

    def send(self, path: str, fields: Fields, completes: bool) -> None:
        body = json.dumps(fields)
        self.completes = completes
        self.socket.sendall(f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/"
                            f"json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())

    def read(self) -> bool:
        """Returns whether a lock has been taken and released."""
        more = self.socket.recv(4096)
        self.unread += more
        head, _, body = self.unread.partition(b"\r\n\r\n")
        if more and (not body or len(body) < int(head.split(b"Content-Length:")[1].split()[0])):
            return False
        if not more or not head.startswith(b"HTTP/1.1 200"):
            raise SystemExit(f"a request failed: {self.unread.decode()}")
        self.unread, completed = b"", self.completes
        self.send(*self.script.send(json.loads(body)))
        return completed


def measure(port: int, scripts: list[Script], seconds: float) -> float:
    """Locks a second, after a quarter as long of warming up."""
    with selectors.DefaultSelector() as selector, contextlib.ExitStack() as sockets:
        for script in scripts:
            caller = Caller(port, script)
            selector.register(sockets.enter_context(caller.socket), selectors.EVENT_READ, caller)
        start, count = time.monotonic() + seconds / 4, 0
        while (now := time.monotonic()) < start + seconds:
            count += sum(key.data.read() for key, _ in selector.select(seconds)) * (now >= start)
    return count / seconds


@contextlib.contextmanager
def gateway(sites: int) -> Iterator[int]:
    port = servers.free_port()
    command = ["unknot", "gateway", "--listen", f"127.0.0.1:{port}", "--servers"]
    with servers.unknot(sites) as cluster, servers.running([*command, cluster.address], port):
        yield port


@contextlib.contextmanager
def etcd(under: str) -> Iterator[int]:
    """One member, with its data in a new folder `under` this one."""
    port = servers.free_port()
    url, peer_url = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{servers.free_port()}"
    with tempfile.TemporaryDirectory(dir=under) as folder, servers.running(
            ["etcd", f"--data-dir={folder}", f"--listen-client-urls={url}",
             f"--advertise-client-urls={url}", f"--listen-peer-urls={peer_url}",
             f"--initial-advertise-peer-urls={peer_url}", f"--initial-cluster=default={peer_url}"],
            port):
        # Its port opens before it has elected itself.
        with (caller := Caller(port, etcd_locks("ready"))).socket:
            caller.read()
        yield port


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=2, help="seconds for each measurement")
    parser.add_argument("--rounds", type=int, default=3, help="the median is shown")
    arguments = parser.parse_args()

    with contextlib.ExitStack() as stack:
        one, three = stack.enter_context(gateway(1)), stack.enter_context(gateway(3))
        sides: dict[str, tuple[int, Callable[[str], Script]]] = {
            "1 site": (one, whole_transactions),
            "3 sites": (three, whole_transactions),
            "1 site, one transaction": (one, one_transaction),
            "etcd on disk": (stack.enter_context(etcd("/var/tmp")), etcd_locks),
            "etcd in memory": (stack.enter_context(etcd("/dev/shm")), etcd_locks),
        }
        print("| Locks a second |", *(f"{side} |" for side in sides), "1 site / best etcd |")
        print("|---" * (len(sides) + 2) + "|")
        for load, (count, is_hot) in LOADS.items():
            rates: dict[str, list[float]] = {side: [] for side in sides}
            for side, (port, script) in list(sides.items()) * arguments.rounds:
                # The callers leave their last locks behind, so each measurement has new keys.
                stem = f"bench/{time.monotonic_ns()}"
                scripts = [script(stem if is_hot else f"{stem}/{n}") for n in range(count)]
                rates[side].append(measure(port, scripts, arguments.duration))
            median = {side: statistics.median(each) for side, each in rates.items()}
            best = max(median["etcd on disk"], median["etcd in memory"])
            print(f"| {load} |", *(f"{rate:,.0f} |" for rate in median.values()),
                  f"{median['1 site'] / best:.1f} |" if best else "- |", flush=True)


if __name__ == "__main__":
    main()
