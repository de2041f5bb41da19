"""The options of a connection, and the notices that the library sends on it."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from . import _native
from ._errors import Invalid
from ._native import decode, library
from ._values import encode, milliseconds

Listener = Callable[[str], object]

NAME_MAX = 63


class Options:
    """Checked at once, without the library, and good for any number of connections."""

    def __init__(self, servers: str | Iterable[str] | None, name: str | None,
                 tls: str | os.PathLike[str] | None, connect_timeout: float | None, keep: bool,
                 on_loss: Listener | None, on_wanted: Listener | None, routing: bool,
                 nowait: bool) -> None:
        if servers is not None and not isinstance(servers, str):
            servers = ",".join(servers)
        if name is None and not os.environ.get("UNKNOT_NAME"):
            name = _script_name()
        self.servers = None if servers is None else encode(servers, "servers")
        self.name = None if name is None else encode(name, "a name")
        self.tls = None if tls is None else encode(os.fsencode(tls), "a folder")
        self.connect_timeout_ms = milliseconds(connect_timeout)
        self.keep = keep
        self.routing = routing
        self.block_commit = "commit_nowait" if nowait else "commit"
        self.on_loss = on_loss
        self.on_wanted = on_wanted
        if self.name is not None and not 1 <= len(self.name) <= NAME_MAX:
            raise Invalid(f"a name must be 1 to {NAME_MAX} bytes")
        if self.connect_timeout_ms == 0:
            raise Invalid("connect_timeout must be above 0")

    def addresses(self) -> frozenset[bytes]:
        """As they were given. The library's own default is the empty one."""
        servers = self.servers or os.fsencode(os.environ.get("UNKNOT_SERVERS", ""))
        return frozenset(address.strip() for address in servers.split(b","))


class Notices:
    """Passes on what the library tells of one connection's sessions. It must outlive them."""

    def __init__(self, options: Options,
                 deliver: Callable[[Callable[[], object]], object] = lambda tell: tell()) -> None:
        """`deliver` is called on the library's thread, and runs its argument where it should."""
        self.options = options
        self.addresses = options.addresses()
        self.wakers: dict[int, Callable[[], None]] = {}  # by the session's pointer
        self._loss_callback = _callback(self.wakers, options.on_loss, deliver)
        self._wanted_callback = _callback(self.wakers, options.on_wanted, deliver)

    @contextlib.contextmanager
    def native_options(self) -> Iterator[int]:
        options, calls = self.options, library()
        if not (made := calls.unknot_options_new()):
            raise MemoryError
        try:
            if (calls.unknot_options_set_name(made, options.name)
                    or calls.unknot_options_set_tls(made, options.tls)):
                raise MemoryError
            if options.connect_timeout_ms > 0:
                calls.unknot_options_set_connect_timeout(made, options.connect_timeout_ms)
            calls.unknot_options_set_keep(made, options.keep)
            calls.unknot_options_set_routing(made, options.routing)
            calls.unknot_options_set_loss_callback(made, self._loss_callback, None)
            calls.unknot_options_set_wanted_callback(made, self._wanted_callback, None)
            yield made
        finally:
            calls.unknot_options_free(made)


def _callback(wakers: dict[int, Callable[[], None]], listener: Listener | None,
              deliver: Callable[[Callable[[], object]], object]) -> object:
    def tell(session: int, text: bytes) -> None:
        if wake := wakers.get(session):
            wake()
        if listener:
            listener(decode(text))
    return _native.NoticeCallback(lambda _, session, text: deliver(lambda: tell(session, text)))


def _script_name() -> str | None:
    """Says more than "python3" does."""
    path = getattr(sys.modules.get("__main__"), "__file__", None)
    if not path:
        return None
    script = Path(path)
    name = script.parent.name if script.stem == "__main__" else script.stem
    return os.fsencode(name)[:NAME_MAX].decode(errors="ignore") or None
