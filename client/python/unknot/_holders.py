"""Reading who holds a key."""

from __future__ import annotations

from dataclasses import dataclass

from . import _modes
from ._handle import Handle
from ._native import decode, library


@dataclass(frozen=True)
class Holder:
    """A transaction that holds a key. `slot` is None unless the key is a semaphore."""

    transaction: str
    client: str
    host: str
    pid: int
    mode: str
    token: int
    slot: int | None
    note: str


class Follower:
    """Asks about one key, on any session, and remembers what it has seen."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._version = 0
        self._holders: list[Holder] = []

    async def now(self, handle: Handle) -> list[Holder]:
        await handle.call("who", self._key, collect=self._collect)
        return self._holders

    async def next(self, handle: Handle, timeout_ms: int) -> list[Holder]:
        """The present holders at first, and then those after each change."""
        await handle.wait("follow_start", (self._key, self._version, timeout_ms), None,
                          self._collect)
        return self._holders

    def _collect(self, session: int) -> None:
        found = (library().unknot_holder_at(session, index).contents
                 for index in range(library().unknot_holder_count(session)))
        self._holders = [
            Holder(decode(each.transaction), decode(each.client), decode(each.host), each.pid,
                   _modes.NAMES[each.mode], each.token, each.slot or None, decode(each.note))
            for each in found]
        self._version = library().unknot_holders_version(session)
