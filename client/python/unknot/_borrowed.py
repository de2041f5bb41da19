"""How a Client's transactions differ from a Session's: blocks join, and sessions go back."""

from __future__ import annotations

import weakref
from collections.abc import Callable

from ._actor import Actor, Caller
from ._block import Block
from ._handle import Handle, Result, Work
from ._transaction import Transaction
from ._values import Request


class Joined(Block):
    """A `transaction()` inside an open transaction."""

    modes_before: dict[bytes, str] | None = None  # unless what it takes lasts until the commit


class Borrowed(Transaction):
    """One caller's transaction, on a session that goes back when it is over."""

    _give_handle_back: Callable[[Handle], None] | None = None  # once it has gone back

    def __init__(self, handle: Handle, pool: object, give_back: Callable[[Handle], None]) -> None:
        super().__init__(handle)
        self.pool = pool
        self._give_handle_back = give_back
        self._caller: weakref.ref[Caller] | None = None

    def __del__(self) -> None:
        if self._give_handle_back:
            super().__del__()

    def belong_to(self, caller: Caller | None) -> None:
        before = self._caller() if self._caller else None
        if before and before.transactions.get(self.pool) is self:
            del before.transactions[self.pool]
        self._caller = weakref.ref(caller) if caller else None
        if caller:
            caller.transactions[self.pool] = self

    def run(self, work: Work[Result], undo: Callable[[Result], Work[None]] | None = None) -> Result:
        return self.handle.run(work, undo, self.rest)

    def rest(self) -> None:
        """A victim's session stays with its caller, whose retry is to keep the rank."""
        if not (self.started or self.blocks or self.was_victim and self.handle.is_open()):
            self.belong_to(None)
            give_back, self._give_handle_back = self._give_handle_back, None
            if give_back:
                give_back(self.handle)

    def enter(self, block: Block, caller: Caller) -> None:
        """A lock that a worker thread took for somebody else goes with whoever enters it."""
        super().enter(block, caller)
        if len(self.blocks) > 1:
            return
        if caller.transactions.get(self.pool) is not self:
            self.belong_to(None if self.pool in caller.transactions else caller)
        if not self.begun and self.held.keys() == block.restores.keys():
            block.ends_transaction = True

    def step_out(self, block: Block) -> bool:
        return super().step_out(block) and self._give_handle_back is not None

    async def leave(self, block: Block, failing: bool) -> None:
        if isinstance(block, Joined) and block.modes_before is not None and block.held is self.held:
            self.begun = False
            block.holds = dict(self.held)
            block.restores = {key: block.modes_before.get(key) for key, hold in self.held.items()
                              if block.modes_before.get(key) != hold.mode}
            block.hand_on()
        await super().leave(block, failing)

    async def begin(self, priority: int | None, actor: Actor) -> None:
        """The first request starts a transaction too, and saves a round trip."""
        if priority is None and not self.started:
            self._note_start(actor)
            self.begun = True
        else:
            await self._or_end(super().begin(priority, actor), actor)

    async def begin_block(self, priority: int | None, caller: Caller) -> Block:
        if not self.started:
            return await super().begin_block(priority, caller)
        block = Joined(self, None, caller.actor)
        if not self.begun:
            block.modes_before = {key: hold.mode for key, hold in self.held.items()}
            self.begun = True
        self.enter(block, caller)
        return block

    async def declare(self, request: Request, actor: Actor) -> None:
        await self._or_end(super().declare(request, actor), actor)

    async def lower(self, key: bytes, mode: str | None, actor: Actor) -> None:
        await self._or_end(super().lower(key, mode, actor), actor)

    async def _or_end(self, work: Work[None], actor: Actor) -> None:
        """Ends a transaction that `work` leaves with no reason to last."""
        try:
            await work
        finally:
            if self.started and not (self.held or self.begun):
                await self._finish(actor, failing=True)
