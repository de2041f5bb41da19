"""Distributed locks that break deadlocks.

    client = unknot.Client()  # share it between threads; unknot.aio.Client is for asyncio
    with client.lock("nightly-report") as lock:
        write_report(fencing_token=lock.token)
"""

import importlib
from typing import TYPE_CHECKING

from ._client import Client
from ._errors import (Busy, Cancelled, CycleStep, Deadlock, Denied, Error, Invalid, Limit, Lost,
                      Timeout, Unavailable)
from ._holders import Holder
from ._locking import Lock
from ._native import library_version
from ._session import Session, connect
from ._values import Key

__all__ = [
    "Busy", "Cancelled", "Client", "CycleStep", "Deadlock", "Denied", "Error", "Holder", "Invalid",
    "Key", "Limit", "Lock", "Lost", "Session", "Timeout", "Unavailable", "connect",
    "library_version",
]

if TYPE_CHECKING:
    from . import aio as aio  # noqa: F401
else:
    def __getattr__(name: str) -> object:
        """Only programs that use unknot.aio pay for importing asyncio."""
        if name != "aio":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module(".aio", __name__)
