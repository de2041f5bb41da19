"""The client that threads and gevent's greenlets share."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ._actor import Caller
from ._handle import Event
from ._locking import Locking
from ._pool import Pooled
from ._transaction import Transaction

READABLE = 1
AN_HOUR = 3600.0


def _current_hub() -> object:
    """The gevent hub that this thread must not keep waiting, patched or not.

    The main thread gets one even before its first greenlet, which it may start inside a block.
    """
    hubs = sys.modules.get("gevent._hub_local")
    if not hubs:
        return None
    if (hub := hubs.get_hub_if_exists()) is None and threading.get_native_id() == os.getpid():
        return import_module("gevent").get_hub()
    return hub


class GeventLoop:
    def __init__(self, hub: Any) -> None:
        self._hub = hub

    def watch(self, descriptor: int, on_readable: Callable[[], None]) -> Callable[[], object]:
        watcher = self._hub.loop.io(descriptor, READABLE, ref=False)
        watcher.start(on_readable)
        return lambda: self.has_ended() or (watcher.stop(), watcher.close())

    def call(self, function: Callable[[], object]) -> None:
        if not self.has_ended():
            self._hub.loop.run_callback_threadsafe(import_module("gevent").spawn, function)

    def has_ended(self) -> bool:
        return self._hub.loop is None or bool(self._hub.dead)

    def event(self) -> Event:
        return GeventEvent()


class GeventEvent:
    """A greenlet that waited with no timer would be taken to be blocked for ever."""

    def __init__(self) -> None:
        self._event = import_module("gevent.event").Event()

    def set(self) -> None:
        self._event.set()

    def wait(self, timeout: float | None = None) -> bool:
        while timeout is None and not self._event.wait(AN_HOUR):
            pass
        return bool(self._event.wait(timeout))


class Client(Pooled, Locking):
    """Share it freely. Each thread or greenlet has its own transaction, which its blocks join.

    It takes the options of connect(), and connects when it is first used: again after a fork, and
    again if no site answered.
    """

    _loop_type = GeventLoop

    def close(self) -> None:
        """Releases the locks of every thread, and cancels their waits."""
        self._pool.close(_current_hub())

    def _transaction_of(self, caller: Caller) -> Transaction:
        return self._pool.transaction(caller, _current_hub())

    def _any_transaction(self) -> Transaction:
        return self._pool.borrow(_current_hub())
