"""What callers pass, checked and put as the C library takes it."""

from __future__ import annotations

import ctypes
import itertools
import math
import numbers
import time
from collections.abc import Iterator, Sequence
from typing import Union

from . import _modes, _native
from ._errors import Invalid
from ._native import FOREVER, library

Key = Union[str, bytes]

PLAIN, TREE, SEMAPHORE = range(3)
TERMS_SIZE = ctypes.sizeof(_native.Terms)
PRIORITIES = range(-2**31, 2**31)


def encode(text: str | bytes, what: str) -> bytes:
    if not isinstance(text, (str, bytes)):
        raise TypeError(f"{what} must be str or bytes, not {type(text).__name__}")
    data = text.encode(errors="surrogateescape") if isinstance(text, str) else text
    if 0 in data:
        raise Invalid(f"{what} must not contain NUL")
    return data


def milliseconds(seconds: float | None) -> int:
    if seconds is None:
        return FOREVER
    if not (isinstance(seconds, numbers.Real) and seconds >= 0):
        raise Invalid(f"a timeout must be 0 or more seconds, or None, not {seconds!r}")
    return math.ceil(min(seconds * 1000, 2**62))


def countdown(timeout: float | None) -> Iterator[float | None]:
    """The seconds that are left, each time, up to and including the first 0."""
    if (timeout_ms := milliseconds(timeout)) == FOREVER or timeout_ms > 10**12:
        yield from itertools.repeat(None)
    end = time.monotonic() + timeout_ms / 1000
    while (left := end - time.monotonic()) > 0:
        yield left
    yield 0


def check_priority(priority: int | None) -> None:
    if not (priority is None or isinstance(priority, int) and priority in PRIORITIES):
        raise Invalid(f"a priority must be an integer of 32 bits, not {priority!r}")


def check_attempts(attempts: int | None) -> None:
    if attempts is not None and attempts < 1:
        raise Invalid("attempts must be 1 or more")


class Request:
    """The keys and terms of a lock or a declaration, with room for a lock's answer."""

    def __init__(self, keys: Sequence[Key], shared: bool, mode: str | None, tree: bool,
                 limit: int | None, timeout: float | None = None, need: int | None = None,
                 note: str | bytes | None = None, tell_wanted: bool = False) -> None:
        self.given = keys
        self.keys = [encode(key, "a key") for key in keys]
        if need is not None and not 1 <= need <= len(keys):
            raise Invalid(f"need must be from 1 to {len(keys)}, the number of keys, not {need}")
        if shared and mode is not None:
            raise Invalid("give either shared or mode, not both")
        if limit is not None and not (isinstance(limit, int) and abs(limit) < 2**63):
            raise Invalid(f"a semaphore's limit must be a number of slots, not {limit!r}")
        if limit is not None and tree:
            raise Invalid("a semaphore, which has a limit, cannot be a tree too")
        mode = ("s" if shared else "x") if mode is None else _modes.parse(mode)
        self.mode = mode if limit is None else _modes.SLOT
        self.is_tree = bool(tree)
        self.timeout_ms = milliseconds(timeout)
        self.terms = _native.Terms(
            TERMS_SIZE, TREE if tree else PLAIN if limit is None else SEMAPHORE,
            _modes.NAMES.index(mode), need or 0, limit or 0,
            None if note is None else encode(note, "a note"), tell_wanted)
        self.array = (ctypes.c_char_p * len(keys))(*self.keys)
        self.tokens = (ctypes.c_uint64 * len(keys))()
        self.slot: int | None = None

    def footprint(self, key: bytes) -> dict[bytes, str]:
        return _modes.footprint(key, self.mode, self.is_tree)

    def collect(self, session: int) -> None:
        if self.mode == _modes.SLOT:
            self.slot = library().unknot_slot(session)
