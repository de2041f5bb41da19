"""One session on a connection of its own."""

from __future__ import annotations

import os
from collections.abc import Iterable

from ._actor import Caller
from ._handle import BlockingHandle, Handle
from ._locking import Locking
from ._options import Listener, Notices, Options
from ._transaction import Transaction


class Session(Locking):
    """Runs one transaction at a time, for one thread at a time. Make one with connect()."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self._transaction = Transaction(handle)

    def close(self) -> None:
        """Releases every lock. Closing again does nothing."""
        self._handle.close()

    def cancel(self) -> None:
        """From any thread: makes the present wait, or else the next, raise Cancelled."""
        self._handle.call_from_any_thread("cancel")

    @property
    def lease(self) -> float:
        """The length of the cluster's lease, in seconds."""
        return int(self._handle.call_from_any_thread("lease_ms")) / 1000

    def _transaction_of(self, caller: Caller) -> Transaction:
        return self._transaction

    def _any_transaction(self) -> Transaction:
        return self._transaction

    def _open_transaction(self) -> Transaction:
        return self._transaction


def connect(servers: str | Iterable[str] | None = None, *, name: str | None = None,
            tls: str | os.PathLike[str] | None = None, connect_timeout: float | None = None,
            keep: bool = False, on_loss: Listener | None = None,
            on_wanted: Listener | None = None, routing: bool = True,
            nowait: bool = False) -> Session:
    """Opens a session. `servers` defaults to $UNKNOT_SERVERS, else 127.0.0.1:7466.

    name: what operators see. Defaults to $UNKNOT_NAME, else the script's name.
    tls: a folder made by `unknot certs`. Defaults to $UNKNOT_TLS.
    connect_timeout: in seconds.
    keep: if this process dies, its locks last until the lease ends.
    on_loss: called with the reason, on another thread, when a transaction is lost.
    on_wanted: called with the key, likewise, when somebody waits for a lock with `tell_wanted`.
    routing: given several servers, begin each transaction at the owner of its first key.
    nowait: blocks end with commit_nowait.
    """
    options = Options(servers, name, tls, connect_timeout, keep, on_loss, on_wanted, routing,
                      nowait)
    return Session(BlockingHandle.connect(Notices(options)))
