"""The calls that Session and Client have in common, and the locks that they return."""

from __future__ import annotations

import abc
import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar

from . import _modes
from ._actor import Caller, current_caller
from ._block import Block
from ._errors import Deadlock, Error, Invalid
from ._handle import Result
from ._holders import Follower, Holder
from ._native import FOREVER
from ._transaction import Transaction
from ._values import Key, Request, check_attempts, check_priority, countdown, encode, milliseconds

Self = TypeVar("Self", bound="Locking")


class Grant:
    """What one request was granted."""

    def __init__(self, block: Block, request: Request) -> None:
        self.tokens: dict[Key, int] = {
            key: token for key, token in zip(request.given, request.tokens) if token}
        """The fencing token of each key that was granted."""
        self.slot = request.slot
        """Which of a semaphore's slots, from 1. None for any other lock."""
        self._block = block

    @property
    def token(self) -> int:
        """The fencing token, if one key was granted."""
        if len(self.tokens) != 1:
            raise Invalid(f"{len(self.tokens)} keys were granted: use tokens")
        return next(iter(self.tokens.values()))

    def check(self) -> None:
        """Raises Lost unless this lock is still held and valid. Never blocks."""
        self._block.check()

    def __repr__(self) -> str:
        return f"Lock({self.tokens!r})"


class Lock(Grant):
    """What one request was granted. It is held until the transaction ends, or its `with` does."""

    def __enter__(self) -> Lock:
        try:
            self._block.transaction.enter(self._block, current_caller())
            return self
        except BaseException as error:
            _undo_if_interrupted(self._block, error)
            raise

    def __exit__(self, failure: object, *_: object) -> None:
        _leave(self._block, failure is not None)

    def wait_lost(self, timeout: float | None = None) -> bool:
        """Waits until the lock is lost. False if it is released, or the time passes, first."""
        return self._wait_until(self._block.is_lost, timeout)

    def wait_wanted(self, timeout: float | None = None) -> bool:
        """The same, until somebody waits for one of its keys. Raises Lost if it is lost first."""
        block = self._block
        return self._wait_until(
            lambda: block.is_held() and block.transaction.run(block.is_wanted()), timeout)

    def _wait_until(self, condition: Callable[[], bool], timeout: float | None) -> bool:
        for left in countdown(timeout):
            event = self._block.transaction.handle.event()
            with self._block.listening(event.set):
                if (met := condition()) or not self._block.is_held():
                    return met
                event.wait(left)
        return False


def _leave(block: Block, failing: bool) -> None:
    try:
        if not block.left and block.transaction.step_out(block):
            block.transaction.run(block.transaction.leave(block, failing))
    except BaseException as error:
        _undo_if_interrupted(block, error)
        raise


def _undo_if_interrupted(block: Block, error: BaseException) -> None:
    """A signal's handler can raise between any two lines. A job on a loop needs no such help."""
    transaction = block.transaction
    if not isinstance(error, Error) and transaction.handle.blocks_its_thread:
        if transaction.step_out(block) and block.held is transaction.held:
            with contextlib.suppress(Error):
                transaction.run(transaction.leave(block, failing=True))


class Checking(abc.ABC):
    """The calls that never wait, which are the same for tasks."""

    @abc.abstractmethod
    def _open_transaction(self) -> Transaction | None:
        """The caller's."""

    def check(self) -> None:
        """Raises Lost unless the transaction's locks are still valid. Never blocks."""
        if transaction := self._open_transaction():
            transaction.handle.check()

    @property
    def lease_left(self) -> float | None:
        """For how many seconds the locks are sure to last. None with no transaction open."""
        if not (transaction := self._open_transaction()):
            return None
        left_ms = int(transaction.handle.call_from_any_thread("lease_left_ms"))
        return None if left_ms == FOREVER else left_ms / 1000

    def _is_in_transaction(self) -> bool:
        transaction = self._open_transaction()
        return bool(transaction and transaction.started)


class Locking(Checking):
    @abc.abstractmethod
    def close(self) -> None: ...

    @abc.abstractmethod
    def _transaction_of(self, caller: Caller) -> Transaction:
        """Something must be run on it next, which gives back a session that it has borrowed."""

    @abc.abstractmethod
    def _any_transaction(self) -> Transaction:
        """The same, for work that needs a session but none of the caller's locks."""

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def lock(self, *keys: Key, shared: bool = False, timeout: float | None = None,
             need: int | None = None, mode: str | None = None, tree: bool = False,
             limit: int | None = None, note: str | bytes | None = None,
             tell_wanted: bool = False) -> Lock:
        """Waits for all the keys, or for `need` of them. A timeout of 0 seconds tries once.

        As a `with` block, it releases at its end what it has added. Outside a transaction block,
        the outermost one then commits, and so raises Lost if the locks did not last.

        mode: "is", "ix", "s", "six" or "x". The default is "x", and `shared` means "s".
        tree: each key is a path, such as "a/b/c", and locks all that is below it.
        limit: the key is a semaphore of this many slots, and the lock is one of them.
        note: text that others can read while the lock is held.
        tell_wanted: call `on_wanted` when somebody starts to wait for a key.
        """
        request = Request(keys, shared, mode, tree, limit, timeout, need, note, tell_wanted)
        caller = current_caller()
        transaction = self._transaction_of(caller)
        block = Block(transaction, request, caller.actor)
        try:
            transaction.run(transaction.lock(block, request), transaction.undo)
            return Lock(block, request)
        except BaseException as error:
            _undo_if_interrupted(block, error)
            raise

    @contextlib.contextmanager
    def transaction(self: Self, priority: int | None = None) -> Iterator[Self]:
        """A `with` block that commits at its end, or rolls back on an exception."""
        check_priority(priority)
        caller = current_caller()
        transaction = self._transaction_of(caller)
        block = transaction.run(transaction.begin_block(priority, caller), transaction.undo)
        try:
            yield self
        except BaseException:
            with contextlib.suppress(Invalid):
                _leave(block, failing=True)
            raise
        _leave(block, failing=False)

    def retry(self, function: Callable[[], Result], *, priority: int | None = None,
              attempts: int | None = None) -> Result:
        """Runs `function` in a transaction, and again whenever that is a deadlock's victim.

        Each attempt keeps the first one's age, so one of them wins. After `attempts`, if that is
        given, the last Deadlock is raised. So it is inside another block, whose locks must go too.
        """
        check_attempts(attempts)
        attempt = itertools.count(1)
        while True:
            try:
                with self.transaction(priority):
                    return function()
            except Deadlock:
                if next(attempt) == attempts or self._is_in_transaction():
                    raise

    def unlock(self, key: Key) -> None:
        """Releases one key before the transaction ends."""
        self._lower(encode(key, "a key"), None)

    def downgrade(self, key: Key, mode: str = "s") -> None:
        """Lowers a held key's mode with no gap, and admits the waiters that now fit beside it."""
        self._lower(encode(key, "a key"), _modes.parse(mode))

    def holders(self, key: Key) -> list[Holder]:
        """Who holds the key, by rising token."""
        follower = Follower(encode(key, "a key"))
        transaction = self._any_transaction()
        return transaction.run(follower.now(transaction.handle))

    def follow(self, key: Key, timeout: float | None = None) -> Iterator[list[Holder]]:
        """The key's holders now, and after each change. Raises Timeout if one takes longer."""
        follower, timeout_ms = Follower(encode(key, "a key")), milliseconds(timeout)
        while True:
            transaction = self._any_transaction()
            yield transaction.run(follower.next(transaction.handle, timeout_ms))

    def declare(self, *keys: Key, shared: bool = False, mode: str | None = None,
                tree: bool = False) -> None:
        """Names the keys that the transaction may lock, as the `prevention` strategy needs."""
        request = Request(keys, shared, mode, tree, None)
        caller = current_caller()
        transaction = self._transaction_of(caller)
        transaction.run(transaction.declare(request, caller.actor))

    def begin(self, priority: int | None = None) -> None:
        """Starts a transaction. A deadlock's victim has the lowest priority on its cycle."""
        check_priority(priority)
        caller = current_caller()
        transaction = self._transaction_of(caller)
        transaction.run(transaction.begin(priority, caller.actor))

    def commit(self) -> None:
        """Releases every lock. Raises Lost or Deadlock if the transaction did not succeed."""
        self._end("commit")

    def commit_nowait(self) -> None:
        """The same, without waiting to hear that they are free: others may find them held still."""
        self._end("commit_nowait")

    def rollback(self) -> None:
        """Releases every lock, also after Lost or Deadlock, so that a new transaction can start."""
        self._end("rollback")

    def _lower(self, key: bytes, mode: str | None) -> None:
        caller = current_caller()
        transaction = self._transaction_of(caller)
        transaction.run(transaction.lower(key, mode, caller.actor))

    def _end(self, how: str) -> None:
        if transaction := self._open_transaction():
            transaction.run(transaction.end(how, current_caller().actor))
