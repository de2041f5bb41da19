"""A transaction's keys, and the `with` blocks that rely on them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from . import _modes
from ._actor import Actor, current_caller
from ._errors import Lost, Timeout
from ._native import decode
from ._values import Request

if TYPE_CHECKING:
    from ._transaction import Transaction


class Hold:
    """A key that was asked for and is held. The library keeps the count of a path's ancestors."""

    def __init__(self, key: bytes, mode: str, actor: Actor) -> None:
        self.key = key
        self.mode = mode
        self.actor = actor  # who asked for it or entered it last
        self.token = 0
        self.is_path = False
        self.blocks: set[Block] = set()  # the open ones that name it

    def footprint(self) -> dict[bytes, str]:
        return _modes.footprint(self.key, self.mode, self.is_path)


class Block:
    """One request's grant, or without a request a `transaction()`. It may never be entered."""

    def __init__(self, transaction: Transaction, request: Request | None, actor: Actor) -> None:
        self.transaction = transaction
        self.request = request
        self.actor = actor  # who asked, and then who entered
        self.held = transaction.held  # which is replaced when the transaction ends
        self.holds: dict[bytes, Hold] = {}
        self.restores: dict[bytes, str | None] = {}  # each changed key's mode before, if any
        self.ends_transaction = self.left = False

    def record(self, request: Request) -> None:
        """Takes in what the request was granted. Doing so twice changes nothing."""
        for key, token in zip(request.keys, request.tokens):
            if not token:
                continue
            if not (hold := self.held.get(key)):
                self.restores[key] = None
                hold = self.held[key] = Hold(key, request.mode, self.actor)
            elif not _modes.covers(hold.mode, request.mode):
                self.restores[key] = hold.mode
                hold.mode = _modes.join(hold.mode, request.mode)
            hold.actor, hold.token = self.actor, token
            hold.is_path |= request.is_tree
            self.holds[key] = hold

    def hand_on(self) -> None:
        """Blocks may end out of order, as in generators. The last to need a key gives it back."""
        for key, mode in list(self.restores.items()):
            for heir in list(self.holds[key].blocks):
                if heir.request and not _modes.covers(mode, heir.request.mode):
                    del self.restores[key]
                    if heir.restores.get(key, mode) is not None or mode is None:
                        heir.restores[key] = mode
                    break

    def is_held(self) -> bool:
        held = self.transaction.held
        return not self.left and all(held.get(key) is hold for key, hold in self.holds.items())

    def is_lost(self) -> bool:
        handle = self.transaction.handle
        return self.is_held() and handle.call_from_any_thread("lease_left_ms") == 0

    async def is_wanted(self) -> bool:
        """Raises Lost, rather than let a holder go on waiting under a lock that it has lost."""
        for key in self.holds if self.is_held() else ():
            with contextlib.suppress(Timeout):
                await self.transaction.handle.call("await_wanted", key, 0)
                return True
        return False

    def check(self) -> None:
        if not self.is_held() or not self.transaction.handle.is_open():
            raise Lost("this lock has been released")
        if current_caller().actor is self.actor:
            self.transaction.handle.check()
        elif self.is_lost():  # without getting in the way of the holder's own calls
            raise Lost("this lock is lost")

    @contextlib.contextmanager
    def listening(self, listener: Callable[[], object]) -> Iterator[None]:
        """It is called, perhaps on another thread, when the lock may be lost, wanted or gone."""
        self.transaction.handle.listeners.add(listener)
        try:
            yield
        finally:
            self.transaction.handle.listeners.discard(listener)


def listed(keys: Iterable[bytes]) -> str:
    names = [repr(decode(key)) for key in keys]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
