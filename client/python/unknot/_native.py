"""Finding libunknot, and the signatures of its calls. ctypes drops the GIL during each."""

from __future__ import annotations

import ctypes
import functools
import os
import shutil
from collections.abc import Iterator
from ctypes import (POINTER, c_bool, c_char_p, c_int, c_int32, c_int64, c_size_t, c_uint32,
                    c_uint64, c_void_p)
from pathlib import Path
from typing import Any

SONAME = "libunknot.so.0"
OK = 0
FOREVER = -1

NoticeCallback = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_char_p)
Callback = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int, POINTER(c_uint64))


class CycleStep(ctypes.Structure):
    _fields_ = [("transaction", c_char_p), ("client", c_char_p), ("host", c_char_p),
                ("pid", c_uint32), ("key", c_char_p)]


class Holder(ctypes.Structure):
    _fields_ = [("transaction", c_char_p), ("client", c_char_p), ("host", c_char_p),
                ("pid", c_uint32), ("mode", c_int), ("token", c_uint64), ("slot", c_uint32),
                ("note", c_char_p)]


class Terms(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("kind", c_int), ("mode", c_int), ("need", c_size_t),
                ("limit", c_int64), ("note", c_char_p), ("tell_wanted", c_bool)]


# The result's type, then the arguments'.
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "version": (c_char_p,),
    "options_new": (c_void_p,),
    "options_free": (None, c_void_p),
    "options_set_name": (c_int, c_void_p, c_char_p),
    "options_set_tls": (c_int, c_void_p, c_char_p),
    "options_set_connect_timeout": (c_int, c_void_p, c_int64),
    "options_set_keep": (c_int, c_void_p, c_bool),
    "options_set_routing": (c_int, c_void_p, c_bool),
    "options_set_loss_callback": (c_int, c_void_p, NoticeCallback, c_void_p),
    "options_set_wanted_callback": (c_int, c_void_p, NoticeCallback, c_void_p),
    "connect": (c_int, c_char_p, c_void_p, POINTER(c_void_p)),
    "close": (None, c_void_p),
    "error": (c_char_p, c_void_p),
    "begin": (c_int, c_void_p),
    "begin_priority": (c_int, c_void_p, c_int32),
    "lock_start_with": (c_int, c_void_p, POINTER(c_char_p), c_size_t, POINTER(Terms), c_int64),
    "lock_finish": (c_bool, c_void_p, c_int64, POINTER(c_int), POINTER(c_uint64)),
    "cancel": (None, c_void_p),
    "unlock": (c_int, c_void_p, c_char_p),
    "downgrade": (c_int, c_void_p, c_char_p, c_int),
    "declare_with": (c_int, c_void_p, POINTER(c_char_p), c_size_t, POINTER(Terms)),
    "slot": (c_uint32, c_void_p),
    "await_wanted": (c_int, c_void_p, c_char_p, c_int64),
    "who": (c_int, c_void_p, c_char_p),
    "follow_start": (c_int, c_void_p, c_char_p, c_uint64, c_int64),
    "holder_count": (c_size_t, c_void_p),
    "holder_at": (POINTER(Holder), c_void_p, c_size_t),
    "holders_version": (c_uint64, c_void_p),
    "commit": (c_int, c_void_p),
    "commit_nowait": (c_int, c_void_p),
    "rollback": (c_int, c_void_p),
    "check": (c_int, c_void_p),
    "lease_left_ms": (c_int64, c_void_p),
    "lease_ms": (c_int64, c_void_p),
    "cycle_length": (c_size_t, c_void_p),
    "cycle_at": (POINTER(CycleStep), c_void_p, c_size_t),
    "connection_start": (c_int, c_char_p, c_void_p, POINTER(c_void_p)),
    "connection_error": (c_char_p, c_void_p),
    "connection_fd": (c_int, c_void_p),
    "connection_process": (c_size_t, c_void_p),
    "connection_close": (None, c_void_p),
    "session_open": (c_int, c_void_p, POINTER(c_void_p)),
}
# Each request's twin in the non-blocking interface.
SUBMITS = {name: "submit_" + name.replace("_start", "") for name in (
    "begin", "begin_priority", "lock_start_with", "unlock", "downgrade", "declare_with",
    "await_wanted", "who", "follow_start", "commit", "commit_nowait", "rollback")}
SIGNATURES.update({twin: (*SIGNATURES[name], Callback, c_void_p) for name, twin in SUBMITS.items()})


def _places() -> Iterator[str]:
    if chosen := os.environ.get("UNKNOT_LIBRARY"):
        yield chosen
        return
    package = Path(__file__).resolve().parent
    if (package / SONAME).exists():  # the wheel has carried it
        yield str(package / SONAME)
    # This file is PREFIX/lib/python3*/*-packages/unknot/_native.py.
    folder = package.parent.parent.parent
    if folder.name == "lib":
        yield str(folder / SONAME)
    yield SONAME
    if program := shutil.which("unknot"):
        yield str(Path(program).resolve().parent.parent / "lib" / SONAME)


def _open() -> ctypes.CDLL:
    failures = []
    for place in _places():
        try:
            return ctypes.CDLL(place)
        except OSError as error:
            failures.append(str(error))
    raise OSError("cannot load libunknot: install Unknot, or set UNKNOT_LIBRARY to the library's "
                  "path, or have pip build it with `--config-settings library=yes` "
                  f"({'; '.join(failures)})")


@functools.cache
def library() -> ctypes.CDLL:
    """Loaded at first use, so that importing the package needs no library."""
    loaded = _open()
    for name, (result, *arguments) in SIGNATURES.items():
        if not (function := getattr(loaded, f"unknot_{name}", None)):
            raise OSError(f"{loaded._name} is older than this package: it has no unknot_{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


def decode(text: bytes) -> str:
    return text.decode(errors="surrogateescape")


def library_version() -> str:
    """The release of the libunknot in use."""
    return decode(library().unknot_version())
