"""Telling a caller that it would wait for its own open block, which is on another session.

To the sites those are two transactions, and the holder is not waiting, so there is no cycle.
"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, NamedTuple

from . import _modes
from ._actor import Actor
from ._block import Block, Hold, listed
from ._errors import Busy, Error, Invalid, Timeout
from ._handle import Handle
from ._holders import Follower
from ._values import Request

if TYPE_CHECKING:
    from ._transaction import Transaction


class Obstacle(NamedTuple):
    wanted: bytes
    hold: Hold
    handle: Handle


async def lock_unless_in_own_way(transaction: Transaction, request: Request, actor: Actor) -> bool:
    """For a request with no timeout. Returns False if it is still to be made, and safe to."""
    handle = transaction.handle
    if not (obstacles := _obstacles(transaction, request, actor)):
        return False
    if blocking := _blocking(obstacles, request):
        with contextlib.suppress(Busy):
            await handle.lock(request, 0)
            return True
        if await _are_of_this_cluster(blocking, handle):
            raise _refusal(blocking, "is held by")
    elif len(request.keys) == 1 and not request.is_tree and request.mode == "s":
        # Only a writer ahead in the queue keeps a second reader out, and it waits for the first.
        # It might give up, or the key's owner might be restarting, so allow a lease for that.
        readers = [each for each in obstacles if each.hold.mode == "s"]
        if readers:
            with contextlib.suppress(Timeout):
                await handle.lock(request, readers[0].handle.call_from_any_thread("lease_ms"))
                return True
            if await _is_confirmed(readers[0].hold, handle):
                raise _refusal(readers, "has a writer in its queue, who waits for")
    return False


def _obstacles(transaction: Transaction, request: Request, actor: Actor) -> list[Obstacle]:
    """What is held, of the request's keys or against them, by blocks that must wait for it."""
    stalled = actor.stalled_with_thread() if transaction.handle.blocks_its_thread else [actor]
    found = []
    for other in stalled:
        for reference in list(other.inside):
            rival = reference()
            if not rival or rival is transaction:
                continue
            found += [Obstacle(key, hold, rival.handle) for key, hold in rival.in_way_of(request)
                      if any(block.actor is other for block in list(hold.blocks) or _scopes(rival))]
    return [each for each in found if each.handle.call_from_any_thread("lease_left_ms") > 0]


def _scopes(transaction: Transaction) -> list[Block]:
    """The open blocks that will release a lock which has no block of its own."""
    return [block for block in list(transaction.blocks) if block.ends_transaction]


def _blocking(obstacles: list[Obstacle], request: Request) -> list[Obstacle]:
    """Those that keep the request from being granted, if they are enough to."""
    if request.mode == _modes.SLOT and len(obstacles) >= request.terms.limit:
        return obstacles
    blocking = [each for each in obstacles
                if _modes.conflict(request.footprint(each.wanted), each.hold.footprint())]
    spare = len(set(request.keys)) - request.terms.need if request.terms.need else 0
    return blocking if len({each.wanted for each in blocking}) > spare else []


async def _are_of_this_cluster(obstacles: list[Obstacle], handle: Handle) -> bool:
    for each in {each.handle: each for each in obstacles}.values():
        if (each.handle.notices.addresses.isdisjoint(handle.notices.addresses)
                and not await _is_confirmed(each.hold, handle)):
            return False
    return True


async def _is_confirmed(hold: Hold, handle: Handle) -> bool:
    """Whether the handle's cluster knows of this very grant."""
    with contextlib.suppress(Error):
        return any(holder.token == hold.token for holder in await Follower(hold.key).now(handle))
    return False


def _refusal(obstacles: list[Obstacle], relation: str) -> Invalid:
    keys = listed({each.wanted: None for each in obstacles})
    return Invalid(f"this would wait for ever: {keys} {relation} an open block of this thread or "
                   "task, on another session. Blocks join each other if they use one "
                   "unknot.Client, or in tasks one unknot.aio.Client")
