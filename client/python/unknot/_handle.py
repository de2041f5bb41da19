"""A C session: exceptions out, and no use after close.

The rules of a transaction are written once, as coroutines that await a handle's calls. A
BlockingHandle's calls return without ever suspending; a QueuedHandle's suspend until the answer.
"""

from __future__ import annotations

import _thread
import abc
import atexit
import ctypes
import os
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Protocol, TypeVar

from . import _errors
from ._errors import Invalid
from ._native import FOREVER, OK, decode, library
from ._options import Notices
from ._values import Request

Result = TypeVar("Result")
Work = Coroutine[Any, Any, Result]
Collector = Callable[[int], None]  # reads more of a good answer from the session's pointer

# Python runs signal handlers only between calls, so a wait is made of calls this long at most.
PATIENCE_MS = 100
UNANSWERED = -1

# Unlike threading.RLock, this stays a lock between real threads when gevent has patched the rest.
NativeLock: Callable[[], threading.RLock] = getattr(_thread, "RLock")

_open_handles: set[Handle] = set()


class Event(Protocol):
    def set(self) -> None: ...
    def wait(self, timeout: float | None = None) -> bool: ...


def error_of(pointer: int | None, status: int) -> _errors.Error:
    message = decode(library().unknot_error(pointer))
    kind = _errors.BY_STATUS.get(status, _errors.Error)
    if kind is not _errors.Deadlock:
        return kind(message)
    steps = (library().unknot_cycle_at(pointer, index).contents
             for index in range(library().unknot_cycle_length(pointer)))
    return _errors.Deadlock(message, (
        _errors.CycleStep(decode(step.transaction), decode(step.client), decode(step.host),
                          step.pid, decode(step.key)) for step in steps))


class Handle(abc.ABC):
    blocks_its_thread: bool

    def __init__(self, pointer: int, notices: Notices,
                 on_closed: Callable[[Handle], None] | None = None) -> None:
        self.pointer: int | None = pointer
        self.notices = notices
        self.listeners: set[Callable[[], object]] = set()  # for a notice, or the end of a lock
        self._on_closed = on_closed
        self._pid = os.getpid()
        self._alive = NativeLock()  # briefly, by the calls that any thread may make
        notices.wakers[pointer] = self.wake

    @abc.abstractmethod
    def run(self, work: Work[Result], undo: Callable[[Result], Work[None]] | None = None,
            then: Callable[[], None] | None = None) -> Result:
        """Does `work` with the session to itself, and calls `then` once no more is to be done.

        If the caller is interrupted and the work succeeds regardless, `undo` gets its result.
        """

    @abc.abstractmethod
    async def call(self, name: str, *arguments: object, collect: Collector | None = None) -> None:
        """Makes a request that waits for nobody but the sites."""

    @abc.abstractmethod
    async def wait(self, name: str, arguments: tuple[object, ...],
                   tokens: ctypes.Array[ctypes.c_uint64] | None, collect: Collector) -> None:
        """One that can be cancelled. However it ends, it is over then, and `tokens` are true."""

    @abc.abstractmethod
    def close(self, wait: bool = True) -> None:
        """Cancels another's wait. Without `wait`, a session that is in use is left open."""

    @abc.abstractmethod
    def event(self) -> Event:
        """One that the callers of `run` can wait for."""

    def lock(self, request: Request, timeout_ms: int) -> Work[None]:
        arguments = request.array, len(request.keys), request.terms, timeout_ms
        return self.wait("lock_start_with", arguments, request.tokens, request.collect)

    def close_at_exit(self) -> None:
        """Only once its connection knows of it, or both could close the session."""
        _open_handles.add(self)

    def is_open(self) -> bool:
        """In this process."""
        return self.pointer is not None and os.getpid() == self._pid

    def check(self) -> None:
        with self._guard():
            self._expect_ok(library().unknot_check(self._expect_open()))

    def call_from_any_thread(self, name: str) -> Any:
        """These calls accept the NULL that close leaves."""
        with self._guard():
            return getattr(library(), f"unknot_{name}")(self.pointer)

    def wake(self) -> None:
        for listener in list(self.listeners):
            listener()

    def _guard(self) -> threading.RLock:
        """A fork may leave `_alive` locked."""
        return self._alive if os.getpid() == self._pid else NativeLock()

    def _take_pointer(self) -> int | None:
        with self._alive:
            pointer, self.pointer = self.pointer, None
        return pointer

    def _free(self, pointer: int | None) -> None:
        if pointer is None:
            return
        del self.notices.wakers[pointer]
        _open_handles.discard(self)
        library().unknot_close(pointer)
        self.wake()
        if self._on_closed:
            self._on_closed(self)

    def _expect_ok(self, status: int) -> None:
        if status != OK:
            raise error_of(self.pointer, status)

    def _expect_open(self) -> int:
        if self.pointer is None:
            raise Invalid("the session is closed")
        return self.pointer


class BlockingHandle(Handle):
    blocks_its_thread = True

    def __init__(self, pointer: int, notices: Notices,
                 on_closed: Callable[[Handle], None] | None = None) -> None:
        self._in_use = threading.Lock()  # for the whole of a run
        self._user = 0  # the thread that has it
        self._closing = False
        super().__init__(pointer, notices, on_closed)

    @classmethod
    def connect(cls, notices: Notices) -> BlockingHandle:
        """A session on a connection of its own."""
        session = ctypes.c_void_p()
        try:
            with notices.native_options() as options:
                status = library().unknot_connect(notices.options.servers, options, session)
            if status != OK or session.value is None:
                raise error_of(session.value, status)
        except BaseException:
            library().unknot_close(session)
            raise
        handle = cls(session.value, notices)
        handle.close_at_exit()
        return handle

    def run(self, work: Work[Result], undo: Callable[[Result], Work[None]] | None = None,
            then: Callable[[], None] | None = None) -> Result:
        """An interruption is raised inside `work`, which undoes itself."""
        try:
            with self._turn():
                try:
                    self._user = threading.get_ident()
                    work.send(None)
                finally:
                    self._user = 0
        except StopIteration as done:
            result: Result = done.value
            return result
        finally:
            work.close()
            if then and not self._in_use.locked():
                then()
        raise AssertionError("a blocking call was suspended")

    async def call(self, name: str, *arguments: object, collect: Collector | None = None) -> None:
        pointer = self._expect_open()
        self._expect_ok(getattr(library(), f"unknot_{name}")(pointer, *arguments))
        if collect:
            collect(pointer)

    async def wait(self, name: str, arguments: tuple[object, ...],
                   tokens: ctypes.Array[ctypes.c_uint64] | None, collect: Collector) -> None:
        pointer, finish = self._expect_open(), library().unknot_lock_finish
        status = ctypes.c_int(UNANSWERED)
        try:
            refusal = getattr(library(), f"unknot_{name}")(pointer, *arguments)
            while refusal == OK and not finish(pointer, PATIENCE_MS, status, tokens):
                if self._closing:
                    library().unknot_cancel(pointer)
        except BaseException:
            if status.value == UNANSWERED and not finish(pointer, 0, status, tokens):
                library().unknot_cancel(pointer)
                finish(pointer, FOREVER, status, tokens)
            raise
        self._expect_ok(refusal or status.value)
        collect(pointer)

    def close(self, wait: bool = True) -> None:
        if not self.is_open():
            return
        if self._in_use.locked():
            if not wait:
                return
            if self._user == threading.get_ident():
                raise Invalid("a signal handler cannot close a session in the middle of a call: "
                              "cancel it, or raise")
            self.call_from_any_thread("cancel")
        self._closing = True  # for a wait that starts after that cancel
        with self._in_use:
            pointer = self._take_pointer()
        self._free(pointer)

    def event(self) -> Event:
        return threading.Event()

    def check(self) -> None:
        async def work() -> None:
            Handle.check(self)
        self.run(work())

    def _turn(self) -> threading.Lock:
        """For a `with`, which unlike try and finally no KeyboardInterrupt can leave locked.

        On a Client's session, the other user can only be a thread that watches a lock, briefly.
        """
        if self._in_use.locked() and (not self._on_closed or self._user == threading.get_ident()):
            raise Invalid("the session is in the middle of a call: give each thread its own, or "
                          "share an unknot.Client")
        return self._in_use


@atexit.register
def _close_all() -> None:
    """A site on another host would not see this process end, and would wait out the leases."""
    for handle in list(_open_handles):
        handle.close(wait=False)
