"""Sessions whose requests go through an event loop: asyncio's, or gevent's.

A caller's work is a job, which the library's answers drive and the caller only watches. So a
caller that is cancelled stops nothing halfway: the job's wait is cancelled, the job runs to its
end, and a second job undoes whatever the first still got.
"""

from __future__ import annotations

import collections
import ctypes
import types
from collections.abc import Callable, Generator
from typing import Any, Generic, Protocol

from . import _native
from ._errors import Cancelled, Error
from ._handle import Collector, Event, Handle, Result, Work, error_of
from ._native import OK, library
from ._options import Notices

# A cancelled caller waits this many seconds at most for its undoing, which then goes on behind it.
UNDO_PATIENCE = 0.5


class Loop(Protocol):
    def watch(self, descriptor: int, on_readable: Callable[[], None]) -> Callable[[], object]:
        """Returns the function that stops watching."""

    def call(self, function: Callable[[], object]) -> None:
        """Has the loop call it. From any thread."""

    def has_ended(self) -> bool: ...

    def event(self) -> Event:
        """For callers that wait without `await`."""


class Job(Generic[Result]):
    def __init__(self, work: Work[Result], then: Callable[[], None] | None) -> None:
        self.work = work
        self.then = then
        self.on_done: Callable[[], object] | None = None
        self.done = self.abandoned = False
        self.result: Result
        self.error: BaseException | None = None

    def outcome(self) -> Result:
        error, self.error = self.error, None  # or its traceback would make a cycle
        if error is None:
            return self.result
        try:
            raise error
        finally:
            del error


class Answers:
    """Gathers one connection's answers inside the library's callback, to act on outside it."""

    def __init__(self) -> None:
        self.asked: dict[int, QueuedHandle] = {}  # by the session's pointer
        self.callback = _native.Callback(self._on_answer)
        self._due: collections.deque[QueuedHandle] = collections.deque()

    def resume(self) -> None:
        while self._due:
            self._due.popleft().advance()

    def _on_answer(self, _context: int, session: int, status: int, tokens: Any) -> None:
        handle = self.asked.pop(session)
        handle.take_answer(session, status, tokens)
        self._due.append(handle)


@types.coroutine
def _suspend() -> Generator[None, None, None]:
    yield


class QueuedHandle(Handle):
    """Only for its loop's thread, but for closing one that has no job."""

    blocks_its_thread = False

    def __init__(self, pointer: int, notices: Notices, on_closed: Callable[[Handle], None],
                 loop: Loop, answers: Answers) -> None:
        self._loop = loop
        self._answers = answers
        self._jobs: collections.deque[Job[Any]] = collections.deque()  # the first is running
        self._can_cancel = False  # what is asked, until its answer comes
        self._tokens: ctypes.Array[ctypes.c_uint64] | None = None
        self._collect: Collector | None = None
        self._error: Error | None = None
        super().__init__(pointer, notices, on_closed)

    def start(self, work: Work[Result], then: Callable[[], None] | None) -> Job[Result]:
        job = Job(work, then)
        self._jobs.append(job)
        if len(self._jobs) == 1:
            self.advance()
        return job

    def abandon(self, job: Job[Result],
                undo: Callable[[Result], Work[None]] | None) -> Job[None] | None:
        """Returns the job that ends once nothing is left of this one, unless that is so already."""
        async def undo_it() -> None:
            if undo and job.error is None:
                await undo(job.result)

        if job.done and (not undo or job.error is not None):
            return None
        job.abandoned = True
        # With no request under way, a cancel would hit the session's next one.
        if self._can_cancel and self._jobs[0] is job:
            library().unknot_cancel(self.pointer)
        return self.start(undo_it(), job.then)

    def run(self, work: Work[Result], undo: Callable[[Result], Work[None]] | None = None,
            then: Callable[[], None] | None = None) -> Result:
        job = self.start(work, then)
        try:
            if not job.done:
                self._wait_for(job, None)
        except BaseException:
            if (undoing := self.abandon(job, undo)) and not undoing.done:
                self._wait_for(undoing, UNDO_PATIENCE)
            raise
        return job.outcome()

    def advance(self) -> None:
        """Runs jobs until one has to wait for an answer."""
        while self._jobs:
            job = self._jobs[0]
            try:
                job.work.send(None)
                return
            except StopIteration as done:
                job.result = done.value
            except BaseException as error:
                job.error = error
            job.done = True
            self._jobs.popleft()
            if job.on_done:
                job.on_done()
            if job.then and not self._jobs:
                job.then()
                return

    def take_answer(self, session: int, status: int, tokens: Any) -> None:
        self._can_cancel = False
        if status != OK:
            self._error = error_of(session, status)
            return
        if self._tokens:
            ctypes.memmove(self._tokens, tokens, ctypes.sizeof(self._tokens))
        if self._collect:
            self._collect(session)

    async def call(self, name: str, *arguments: object, collect: Collector | None = None) -> None:
        self._submit(name, arguments)
        self._tokens, self._collect = None, collect
        await self._answer()

    async def wait(self, name: str, arguments: tuple[object, ...],
                   tokens: ctypes.Array[ctypes.c_uint64] | None, collect: Collector) -> None:
        if self._jobs[0].abandoned:
            raise Cancelled("the request was cancelled")
        self._submit(name, arguments)
        self._tokens, self._collect, self._can_cancel = tokens, collect, True
        await self._answer()

    def close(self, wait: bool = True) -> None:
        if not self.is_open() or (self._jobs and not wait):
            return
        self._free(self._take_pointer())
        if self._jobs:
            self._answers.resume()

    def event(self) -> Event:
        return self._loop.event()

    def _wait_for(self, job: Job[Any], seconds: float | None) -> None:
        event = self.event()
        job.on_done = event.set
        event.wait(seconds)

    def _submit(self, name: str, arguments: tuple[object, ...]) -> None:
        pointer = self._expect_open()
        submit = getattr(library(), f"unknot_{_native.SUBMITS[name]}")
        self._expect_ok(submit(pointer, *arguments, self._answers.callback, None))
        self._answers.asked[pointer] = self

    async def _answer(self) -> None:
        try:
            await _suspend()
            if self._error:
                raise self._error
        except GeneratorExit:  # the interpreter is ending, so nothing more may be asked
            self.pointer = None
            raise
        finally:
            self._error = None
