"""Unknot for asyncio: on the event loop, with no thread for a waiter.

    async with unknot.aio.Client() as client, client.lock("nightly-report") as lock:
        await write_report(fencing_token=lock.token)
"""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import itertools
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from typing import Any

from . import _modes
from ._actor import Caller, current_caller
from ._block import Block
from ._borrowed import Borrowed
from ._errors import Deadlock, Invalid
from ._handle import Event, Result, Work
from ._holders import Follower, Holder
from ._locking import Grant
from ._pool import Pool, Pooled
from ._queued import UNDO_PATIENCE, Job, QueuedHandle
from ._transaction import Transaction
from ._values import Key, Request, check_attempts, check_priority, countdown, encode, milliseconds

__all__ = ["Client", "Lock", "LockRequest"]


class Lock(Grant):
    """What one request was granted. It is held until its block ends, or the transaction does."""

    async def wait_lost(self, timeout: float | None = None) -> bool:
        """Waits until the lock is lost. False if it is released, or the time passes, first."""
        async def is_lost() -> bool:
            return self._block.is_lost()
        return await self._wait_until(is_lost, timeout)

    async def wait_wanted(self, timeout: float | None = None) -> bool:
        """The same, until somebody waits for one of its keys. Raises Lost if it is lost first."""
        async def is_wanted() -> bool:
            block = self._block
            return block.is_held() and await _run(block.transaction, block.is_wanted())
        return await self._wait_until(is_wanted, timeout)

    async def _wait_until(self, condition: Callable[[], Awaitable[bool]],
                          timeout: float | None) -> bool:
        for left in countdown(timeout):
            woken = asyncio.get_running_loop().create_future()
            with self._block.listening(lambda: _wake(woken)):
                if (met := await condition()) or not self._block.is_held():
                    return met
                await asyncio.wait([woken], timeout=left)
        return False


class LockRequest:
    """For `async with`, or for `await` inside a transaction block."""

    def __init__(self, pool: Pool, request: Request) -> None:
        self._pool = pool
        self._request: Request | None = request
        self._caller = current_caller()  # asyncio.wait_for may await it in a task of its own
        self._block: Block

    def __del__(self) -> None:
        if self._request:
            warnings.warn("a lock request was never made: it needs `async with` or `await`",
                          RuntimeWarning)

    def __await__(self) -> Generator[Any, None, Lock]:
        request = self._take_request()
        _expect_transaction_block(self._pool, self._caller, "`await client.lock()`")
        return self._lock(request, self._caller).__await__()

    async def __aenter__(self) -> Lock:
        caller = current_caller()
        lock = await self._lock(self._take_request(), caller)
        self._block.transaction.enter(self._block, caller)
        return lock

    async def __aexit__(self, failure: object, *_: object) -> None:
        await _leave(self._block, failure is not None)

    def _take_request(self) -> Request:
        request, self._request = self._request, None
        if not request:
            raise Invalid("this request has been made already: call lock() for each block")
        return request

    async def _lock(self, request: Request, caller: Caller) -> Lock:
        transaction = self._pool.transaction(caller, asyncio.get_running_loop())
        self._block = Block(transaction, request, caller.actor)
        await _run(transaction, transaction.lock(self._block, request), transaction.undo)
        return Lock(self._block, request)


class _AsyncioLoop:
    def __init__(self, loop: Any) -> None:
        self._loop: asyncio.AbstractEventLoop = loop

    def watch(self, descriptor: int, on_readable: Callable[[], None]) -> Callable[[], object]:
        # The reader keeps the context that it is added in, which must not be some task's.
        contextvars.Context().run(self._loop.add_reader, descriptor, on_readable)
        return lambda: self._loop.remove_reader(descriptor)

    def call(self, function: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # it is closed
            self._loop.call_soon_threadsafe(function)

    def has_ended(self) -> bool:
        return self._loop.is_closed()

    def event(self) -> Event:
        raise AssertionError("a task waits by `await`")


class Client(Pooled):
    """Share it freely. Each task has its own transaction, which its blocks join.

    It takes the options of unknot.connect(), but calls `on_loss` and `on_wanted` on the loop. It
    connects when it is first used on a loop, and again if no site answered. Every lock belongs to
    a block, so a task that is cancelled, at any moment, leaves nothing held.
    """

    _loop_type = _AsyncioLoop

    async def __aenter__(self) -> Client:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Releases the locks of every task, and ends their waits with unknot.Cancelled."""
        loop, rest = asyncio.get_running_loop(), []
        self._pool.close(loop, lambda finish: rest.append(loop.run_in_executor(None, finish)))
        await asyncio.shield(asyncio.gather(*rest))

    def lock(self, *keys: Key, shared: bool = False, timeout: float | None = None,
             need: int | None = None, mode: str | None = None, tree: bool = False,
             limit: int | None = None, note: str | bytes | None = None,
             tell_wanted: bool = False) -> LockRequest:
        """As unknot.Client.lock."""
        request = Request(keys, shared, mode, tree, limit, timeout, need, note, tell_wanted)
        return LockRequest(self._pool, request)

    @contextlib.asynccontextmanager
    async def transaction(self, priority: int | None = None) -> AsyncIterator[Client]:
        """An `async with` block that commits at its end, or rolls back on an exception."""
        check_priority(priority)
        caller = current_caller()
        transaction = self._pool.transaction(caller, asyncio.get_running_loop())
        block = await _run(transaction, transaction.begin_block(priority, caller), transaction.undo)
        try:
            yield self
        except BaseException:
            await _leave(block, failing=True)
            raise
        await _leave(block, failing=False)

    async def retry(self, function: Callable[[], Awaitable[Result]], *, priority: int | None = None,
                    attempts: int | None = None) -> Result:
        """As unknot.Client.retry, awaiting `function()`."""
        check_attempts(attempts)
        attempt = itertools.count(1)
        while True:
            try:
                async with self.transaction(priority):
                    return await function()
            except Deadlock:
                if next(attempt) == attempts or self._is_in_transaction():
                    raise

    async def unlock(self, key: Key) -> None:
        """Releases one key before its block ends."""
        await self._lower(encode(key, "a key"), None)

    async def downgrade(self, key: Key, mode: str = "s") -> None:
        """Lowers a held key's mode with no gap, and admits the waiters that now fit beside it."""
        await self._lower(encode(key, "a key"), _modes.parse(mode))

    async def holders(self, key: Key) -> list[Holder]:
        """Who holds the key, by rising token."""
        follower = Follower(encode(key, "a key"))
        transaction = self._pool.borrow(asyncio.get_running_loop())
        return await _run(transaction, follower.now(transaction.handle))

    async def follow(self, key: Key, timeout: float | None = None) -> AsyncIterator[list[Holder]]:
        """The key's holders now, and after each change. Raises Timeout if one takes longer."""
        follower, timeout_ms = Follower(encode(key, "a key")), milliseconds(timeout)
        while True:
            transaction = self._pool.borrow(asyncio.get_running_loop())
            yield await _run(transaction, follower.next(transaction.handle, timeout_ms))

    async def declare(self, *keys: Key, shared: bool = False, mode: str | None = None,
                      tree: bool = False) -> None:
        """Names the keys that the transaction may lock, as the `prevention` strategy needs."""
        request, caller = Request(keys, shared, mode, tree, None), current_caller()
        transaction = _expect_transaction_block(self._pool, caller, "declare()")
        await _run(transaction, transaction.declare(request, caller.actor))

    async def commit_nowait(self) -> None:
        """Ends the transaction before its block does, as unknot.Client.commit_nowait."""
        if transaction := self._open_transaction():
            await _run(transaction, transaction.end("commit_nowait", current_caller().actor))

    async def _lower(self, key: bytes, mode: str | None) -> None:
        caller = current_caller()
        transaction = self._pool.transaction(caller, asyncio.get_running_loop())
        await _run(transaction, transaction.lower(key, mode, caller.actor))


def _expect_transaction_block(pool: Pool, caller: Caller, what: str) -> Transaction:
    transaction = caller.transactions.get(pool)
    if not transaction or all(block.request for block in transaction.blocks):
        raise Invalid(f"{what} belongs inside this task's transaction() or retry(), which end what "
                      "it starts. Elsewhere, write `async with client.lock()`")
    return transaction


async def _leave(block: Block, failing: bool) -> None:
    transaction = block.transaction
    if not block.left and transaction.step_out(block):
        await _run(transaction, transaction.leave(block, failing))


async def _run(transaction: Transaction, work: Work[Result],
               undo: Callable[[Result], Work[None]] | None = None) -> Result:
    """QueuedHandle.run, for a task."""
    handle = transaction.handle
    assert isinstance(transaction, Borrowed) and isinstance(handle, QueuedHandle)
    job = handle.start(work, transaction.rest)
    try:
        if not job.done:
            await _end_of(job)
    except asyncio.CancelledError:
        if (undoing := handle.abandon(job, undo)) and not undoing.done:
            await asyncio.wait([_end_of(undoing)], timeout=UNDO_PATIENCE)
        raise
    return job.outcome()


def _end_of(job: Job[Any]) -> asyncio.Future[None]:
    ended = asyncio.get_running_loop().create_future()
    job.on_done = lambda: _wake(ended)
    return ended


def _wake(future: asyncio.Future[None]) -> None:
    if not future.done() and not future.get_loop().is_closed():
        future.set_result(None)
