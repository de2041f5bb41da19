"""What a Client shares: connections, and the sessions on them that callers borrow."""

from __future__ import annotations

import ctypes
import functools
import os
import weakref
from collections.abc import Callable, Iterable

from ._actor import Caller, current_caller
from ._borrowed import Borrowed
from ._errors import BY_STATUS, Error, Invalid
from ._handle import BlockingHandle, Handle, NativeLock
from ._locking import Checking
from ._native import OK, decode, library
from ._options import Listener, Notices, Options
from ._queued import Answers, Loop, QueuedHandle
from ._transaction import Transaction

# Takes the last step of closing, which may wait a second for a site, to run it elsewhere.
Defer = Callable[[Callable[[], None]], object]

IDLE_SESSIONS_MAX = 256


class Connection:
    """Serves one event loop, or without one all the threads that block. It starts without waiting.

    Whoever closes the last session of a closing connection frees it, so no call can be under way.
    """

    def __init__(self, options: Options, loop: Loop | None) -> None:
        self.loop = loop
        self._notices = Notices(options, loop.call) if loop else Notices(options)
        self._answers = Answers()
        self._mutex = NativeLock()
        self._handles: set[Handle] = set()
        self._idle: list[Handle] = []
        self._closing = self._reached = False
        self._defer: Defer | None = None
        self._pid = os.getpid()
        self._pointer = ctypes.c_void_p()
        with self._notices.native_options() as native:
            status = library().unknot_connection_start(options.servers, native, self._pointer)
        if status != OK:
            why = decode(library().unknot_connection_error(self._pointer))
            library().unknot_connection_close(self._pointer)
            raise BY_STATUS.get(status, Error)(why)
        descriptor = library().unknot_connection_fd(self._pointer)
        self._stop_watching = loop.watch(descriptor, self._process) if loop else None

    def has_failed(self) -> bool:
        """The library reconnects for ever, but only once some site has answered."""
        if self._reached:
            return False
        with self._mutex:
            return bool(library().unknot_connection_error(self._pointer))

    def borrow(self) -> Handle | None:
        with self._mutex:
            if self._closing:
                return None
            if self._idle:
                return self._idle.pop()
            session = ctypes.c_void_p()
            if library().unknot_session_open(self._pointer, session) or session.value is None:
                raise MemoryError
            handle = (
                QueuedHandle(session.value, self._notices, self._forget, self.loop, self._answers)
                if self.loop else BlockingHandle(session.value, self._notices, self._forget))
            self._handles.add(handle)
            handle.close_at_exit()
            return handle

    def give_back(self, handle: Handle) -> None:
        if not handle.is_open():
            return
        self._reached = self._reached or handle.call_from_any_thread("lease_ms") > 0
        with self._mutex:
            if not self._closing and len(self._idle) < IDLE_SESSIONS_MAX:
                return self._idle.append(handle)
        handle.close()

    def close(self, borrowed_too: bool = True, defer: Defer | None = None) -> None:
        """On its loop, if that still runs. Sessions that it spares close when they come back."""
        if os.getpid() != self._pid:
            return
        with self._mutex:
            self._closing, self._defer = True, defer
            handles, self._idle = list(self._handles if borrowed_too else self._idle), []
        for handle in handles:  # first, or a waiter would be handed a lock only to lose it
            handle.call_from_any_thread("cancel")
        for handle in handles:
            handle.close()
        self._free_if_unused()

    def close_from_any_thread(self) -> None:
        if os.getpid() == self._pid and self.loop and not self.loop.has_ended():
            self.loop.call(self.close)
        else:
            self.close()

    def _forget(self, handle: Handle) -> None:
        self._handles.discard(handle)
        self._free_if_unused()

    def _free_if_unused(self) -> None:
        with self._mutex:
            if self._handles or not self._closing or not self._pointer:
                return
            pointer, self._pointer = self._pointer, ctypes.c_void_p()
        if self._stop_watching:
            self._stop_watching()
        finish = functools.partial(library().unknot_connection_close, pointer)
        if self._defer:
            self._defer(finish)
        else:
            finish()

    def _process(self) -> None:
        if os.getpid() != self._pid and self._stop_watching:
            self._stop_watching()  # a gevent hub lives on in a forked child
            return
        library().unknot_connection_process(self._pointer)
        self._answers.resume()


class Pool:
    """A Client's connections: one for each process, and in it one for each event loop."""

    def __init__(self, options: Options, adapt: Callable[[object], Loop]) -> None:
        self._options = options
        self._adapt = adapt
        self._connections: dict[tuple[int, object], Connection] = {}
        self._mutexes = {os.getpid(): NativeLock()}  # a fork may leave the parent's locked
        self._closed = False
        weakref.finalize(self, _close_all, self._connections).atexit = False

    def transaction(self, caller: Caller, loop: object) -> Borrowed:
        """The caller's open one, or else a new one."""
        transaction = caller.transactions.get(self)
        if not isinstance(transaction, Borrowed):
            transaction = self.borrow(loop)
            transaction.belong_to(caller)
        return transaction

    def borrow(self, loop: object) -> Borrowed:
        """`loop` is the caller's event loop, or None to block."""
        connection = self._connections.get((os.getpid(), loop))
        if not connection or connection.has_failed():
            connection = self._connect(loop)
        while not (handle := connection.borrow()):
            connection = self._connect(loop)
        return Borrowed(handle, self, connection.give_back)

    def close(self, loop: object, defer: Defer | None = None) -> None:
        with self._mutexes.setdefault(os.getpid(), NativeLock()):
            self._closed = True
        for place in (os.getpid(), loop), (os.getpid(), None):
            if connection := self._connections.pop(place, None):
                connection.close(defer=defer)
        _close_all(self._connections)

    def _connect(self, loop: object) -> Connection:
        place = os.getpid(), loop
        with self._mutexes.setdefault(os.getpid(), NativeLock()):
            if self._closed:
                raise Invalid("the client is closed")
            for other, connection in list(self._connections.items()):
                if other[0] == place[0] and connection.loop and connection.loop.has_ended():
                    self._connections.pop(other).close()
                elif other == place and connection.has_failed():
                    self._connections.pop(other).close(borrowed_too=False)
            if place not in self._connections:
                self._connections[place] = Connection(
                    self._options, None if loop is None else self._adapt(loop))
            return self._connections[place]


def _close_all(connections: dict[tuple[int, object], Connection]) -> None:
    for place in list(connections):
        if connection := connections.pop(place, None):
            connection.close_from_any_thread()


class Pooled(Checking):
    """What unknot.Client and unknot.aio.Client have in common."""

    _loop_type: Callable[[object], Loop]

    def __init__(self, servers: str | Iterable[str] | None = None, *, name: str | None = None,
                 tls: str | os.PathLike[str] | None = None, connect_timeout: float | None = None,
                 keep: bool = False, on_loss: Listener | None = None,
                 on_wanted: Listener | None = None, routing: bool = True,
                 nowait: bool = False) -> None:
        """Takes the options of unknot.connect()."""
        self._pool = Pool(Options(servers, name, tls, connect_timeout, keep, on_loss, on_wanted,
                                  routing, nowait), type(self)._loop_type)

    def _open_transaction(self) -> Transaction | None:
        return current_caller().transactions.get(self._pool)
