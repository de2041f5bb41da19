"""The modes of a lock, as far as blocks need them to tell what to give back and whom to refuse."""

from __future__ import annotations

from ._errors import Invalid

NAMES = "x", "s", "is", "ix", "six"  # in the order of unknot_mode
IN_FULL = {"exclusive": "x", "shared": "s"}
SLOT = "slot"  # one of a semaphore's

COMPATIBLE: dict[str, set[str]] = {
    "is": {"is", "ix", "s", "six"}, "ix": {"is", "ix"}, "s": {"is", "s"}, "six": {"is"}, "x": set(),
    SLOT: {SLOT},
}


def parse(name: str) -> str:
    if (mode := IN_FULL.get(name, name)) not in NAMES:
        raise Invalid(f"there is no mode {name!r}: choose from is, ix, s, six and x")
    return mode


def covers(held: str | None, wanted: str) -> bool:
    """Whether `held` keeps out everybody that `wanted` would."""
    return held is not None and COMPATIBLE[held] <= COMPATIBLE[wanted]


def join(first: str, second: str) -> str:
    """The weakest mode that covers both."""
    return first if covers(first, second) else second if covers(second, first) else "six"


def footprint(key: bytes, mode: str, is_path: bool) -> dict[bytes, str]:
    """The keys that one lock takes: for a path, also its intention on each ancestor."""
    modes = {key: mode}
    while is_path and (key := key.rpartition(b"/")[0]):
        modes[key] = "is" if covers("s", mode) else "ix"
    return modes


def conflict(first: dict[bytes, str], second: dict[bytes, str]) -> bool:
    """Of two footprints."""
    return any(first[key] not in COMPATIBLE[second[key]] for key in first.keys() & second.keys())
