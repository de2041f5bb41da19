"""What a session's transaction holds, who may come in, and what leaving a block gives back.

These rules serve Session, Client and aio.Client alike. The coroutines run through `Handle.run`,
one at a time.
"""

from __future__ import annotations

import contextlib
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator

from . import _modes
from ._actor import Actor, Caller
from ._block import Block, Hold, listed
from ._errors import Deadlock, Error, Invalid
from ._handle import Handle, Result, Work
from ._native import FOREVER
from ._own_way import lock_unless_in_own_way
from ._values import Request

SHARING = "threads and tasks that lock for themselves share an unknot.Client, not a Session"


class Transaction:
    """The open transaction of one session, and then its next."""

    def __init__(self, handle: Handle) -> None:
        self.handle = handle
        self.held: dict[bytes, Hold] = {}
        self.blocks: set[Block] = set()  # the open ones
        self.started = False  # the library may have it open
        self.begun = False  # by begin or declare, so it outlasts its locks
        self.ending = False  # it ends with the last open block
        self.was_victim = False  # so the session carries a rank for the retry
        self._starter: Actor | None = None  # unless others have locked in it too
        self._has_paths = self._releasing = False

    def __del__(self) -> None:
        if not self.handle.is_open():
            return
        self.handle.close(wait=False)
        if self.held:
            warnings.warn(f"unknot released {listed(self.held)}, as nothing refers to the session "
                          "or the lock any more: keep a reference, or use `with`", ResourceWarning)

    def run(self, work: Work[Result], undo: Callable[[Result], Work[None]] | None = None) -> Result:
        return self.handle.run(work, undo)

    async def lock(self, block: Block, request: Request) -> Block:
        """If it fails, or a signal's handler raises, the transaction is left as it was."""
        actor, block.held = block.actor, self.held
        self._note_start(actor)
        if actor is not self._starter:
            for _, hold in self.in_way_of(request):
                _expect_own(hold, hold.actor, actor)
        self._has_paths |= request.is_tree
        try:
            if (request.timeout_ms != FOREVER
                    or not await lock_unless_in_own_way(self, request, actor)):
                await self.handle.lock(request, request.timeout_ms)
            block.record(request)
        except BaseException as error:
            self.was_victim |= isinstance(error, Deadlock)
            block.record(request)
            await self.undo(block)
            raise
        return block

    def in_way_of(self, request: Request) -> Iterator[tuple[bytes, Hold]]:
        """The request's keys that are held, or that conflict with a hold above or below them."""
        for key in request.keys:
            wanted = request.footprint(key)
            near = list(self.held) if self._has_paths else wanted
            for hold in filter(None, map(self.held.get, near)):
                if hold.key == key or _modes.conflict(wanted, hold.footprint()):
                    yield key, hold

    def enter(self, block: Block, caller: Caller) -> None:
        """Steps in and then looks, as `end` does, so one of two threads sees the other."""
        if block in self.blocks:
            raise Invalid(f"this lock's block is open. Call lock() for each block; {SHARING}")
        block.actor = caller.actor
        self._open(block)
        try:
            if block.request:
                self._expect_room(block, block.request)
        except Invalid:
            self._close(block)
            raise
        for hold in block.holds.values():
            hold.actor = caller.actor

    def step_out(self, block: Block) -> bool:
        """The first half of leaving, which cannot fail. Returns whether `leave` is to follow.

        Both halves can be done again, should a signal's handler raise in the middle.
        """
        self._close(block)
        block.left = True
        block.hand_on()
        self.ending |= block.ends_transaction and self.started
        self.handle.wake()
        return True

    async def leave(self, block: Block, failing: bool) -> None:
        """With `failing`, an exception is on its way, and no other may hide it."""
        if (block.ends_transaction and not block.request) or (self.ending and not self.blocks):
            await self._finish(block.actor, failing)
        elif block.held is self.held:
            await self._give_back(block, failing, keep_upgrades=self.begun)

    async def undo(self, block: Block) -> None:
        """For a block whose caller never got it."""
        if not self.step_out(block):
            return
        if not block.request:
            await self.leave(block, failing=True)
        elif block.held is self.held:
            await self._give_back(block, failing=True, keep_upgrades=False)

    async def begin(self, priority: int | None, actor: Actor) -> None:
        self._expect_alone(actor, self.blocks)
        self._note_start(actor)
        if priority is None:
            await self.handle.call("begin")
        else:
            await self.handle.call("begin_priority", priority)
        self.begun = True

    async def begin_block(self, priority: int | None, caller: Caller) -> Block:
        await self.begin(priority, caller.actor)
        block = Block(self, None, caller.actor)
        block.ends_transaction = True
        self.enter(block, caller)
        return block

    async def declare(self, request: Request, actor: Actor) -> None:
        self._note_start(actor)
        await self.handle.call("declare_with", request.array, len(request.keys), request.terms)
        self.begun = True

    async def lower(self, key: bytes, mode: str | None, actor: Actor) -> None:
        """Downgrades a key, or with no mode unlocks it."""
        self._releasing = True
        try:
            self._expect_alone(actor, self.held[key].blocks if key in self.held else [])
            await self._lower(key, mode)
        finally:
            self._releasing = False

    async def end(self, how: str, actor: Actor) -> None:
        """`how` is the C call."""
        self._releasing = True
        try:
            self._expect_alone(actor, self.blocks)
            await self.handle.call(how)
            self._forget()
        except BaseException as error:
            if not isinstance(error, Invalid):
                self._forget()
            raise
        finally:
            self._releasing = False

    def _note_start(self, actor: Actor) -> None:
        if not self.started:
            self.started, self.was_victim, self._starter = True, False, actor
        elif actor is not self._starter:
            self._starter = None

    def _forget(self) -> None:
        self.held = {}
        self.started = self.begun = self.ending = self._has_paths = False
        self.handle.wake()

    def _open(self, block: Block) -> None:
        self.blocks.add(block)
        for hold in block.holds.values():
            hold.blocks.add(block)
        inside = block.actor.inside
        inside.add(weakref.ref(self, inside.discard))

    def _close(self, block: Block) -> None:
        self.blocks.discard(block)
        for hold in block.holds.values():
            hold.blocks.discard(block)
        if not self.blocks:
            block.actor.inside.discard(weakref.ref(self))

    def _expect_room(self, block: Block, request: Request) -> None:
        if self._releasing or not self.handle.is_open() or not all(
                self.held.get(key) is hold and _modes.covers(hold.mode, request.mode)
                for key, hold in block.holds.items()) or block.left:
            raise Invalid(f"this lock has been released. Call lock() for each block; {SHARING}")
        if block.actor is not self._starter:
            self._starter = None
            for _, hold in self.in_way_of(request):
                for other in list(hold.blocks):
                    _expect_own(hold, other.actor, block.actor)

    def _expect_alone(self, actor: Actor, blocks: Iterable[Block]) -> None:
        """Nobody may take locks from under another's block, unless they are lost anyway."""
        if (blocks and any(_is_another(block.actor, actor) for block in list(blocks))
                and self.handle.call_from_any_thread("lease_left_ms") > 0):
            raise Invalid(f"another thread or task is inside a block of this session: {SHARING}")

    async def _give_back(self, block: Block, failing: bool, keep_upgrades: bool) -> None:
        changed = [key for key in block.restores if self.held.get(key) is block.holds[key]]
        added = [key for key in changed if block.restores[key] is None]
        if not self.begun and len(added) == len(self.held):
            return await self._finish(block.actor, failing)
        # A victim cannot unlock. Its keys are struck off all the same, so that the outermost
        # block finds itself the last, and rolls back.
        for key in added:
            del self.held[key]
        with contextlib.suppress(Error) if failing else contextlib.nullcontext():
            for key in changed:
                if (mode := block.restores[key]) is None:
                    await self._lower(key, None)
                elif not keep_upgrades:
                    with contextlib.suppress(Invalid):  # a site is too old, or it is lower already
                        await self._lower(key, mode)

    async def _lower(self, key: bytes, mode: str | None) -> None:
        if mode is None:
            await self.handle.call("unlock", key)
            self.held.pop(key, None)
        else:
            await self.handle.call("downgrade", key, _modes.NAMES.index(mode))
            if hold := self.held.get(key):
                hold.mode = mode
        self.handle.wake()

    async def _finish(self, actor: Actor, failing: bool) -> None:
        """Commits, or else rolls back."""
        try:
            if not failing:
                await self.end(self.handle.notices.options.block_commit, actor)
        except BaseException:
            failing = True
            raise
        finally:
            if failing:
                with contextlib.suppress(Error):
                    await self.end("rollback", actor)


def _is_another(other: Actor, actor: Actor) -> bool:
    """One that has ended has handed over whatever it had."""
    return other is not actor and other.is_alive()


def _expect_own(hold: Hold, user: Actor, actor: Actor) -> None:
    if _is_another(user, actor):
        raise Invalid(f"this session holds {listed([hold.key])} for another thread or task: "
                      f"{SHARING}")
