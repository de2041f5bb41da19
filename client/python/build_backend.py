"""Builds the wheel and the source archive (PEP 517), so that pip has nothing to download.

The wheel carries libunknot if that can be built here. The setting `library=yes` insists on it, and
`library=no` leaves it out.
"""

from __future__ import annotations

import base64
import hashlib
import io
import os
import re
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
PROJECT = dict(re.findall(r'^([a-z-]+) = "(.*)"$', (HERE / "pyproject.toml").read_text(), re.M))
STEM = f"{PROJECT['name']}-{PROJECT['version']}"
METADATA = (f"Metadata-Version: 2.2\nName: {PROJECT['name']}\nVersion: {PROJECT['version']}\n"
            f"Summary: {PROJECT['description']}\nRequires-Python: {PROJECT['requires-python']}\n")
LIBRARY = "libunknot.so.0"
PACKAGE = "unknot/*.py", "unknot/py.typed"
LIBRARY_SOURCES = "CMakeLists.txt", "proto/*", "lib/**/*", "client/include/*", "client/src/**/*"


def _read(folder: Path, *patterns: str) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): path.read_bytes()
            for pattern in patterns for path in sorted(folder.glob(pattern)) if path.is_file()}


def _build_library() -> bytes:
    with tempfile.TemporaryDirectory() as build:
        subprocess.run(["cmake", "-S", ROOT, "-B", build, "-DUNKNOT_PROGRAMS=OFF"], check=True,
                       env={**os.environ, "LDFLAGS": "-s " + os.environ.get("LDFLAGS", "")})
        subprocess.run(["cmake", "--build", build, "--parallel", str(os.cpu_count() or 1)],
                       check=True)
        return Path(build, "lib", LIBRARY).read_bytes()


def _library(choice: str | None) -> bytes | None:
    if choice not in (None, "yes", "no"):
        raise SystemExit(f"the setting library must be yes or no, not {choice!r}")
    try:
        return None if choice == "no" else _build_library()
    except (OSError, subprocess.CalledProcessError) as error:
        why = (f"cannot build libunknot ({error}). That takes the whole repository, and the "
               "packages that docs/python.md lists")
        if choice == "yes":
            raise SystemExit(why) from None
        print(f"{why}. The package will use an installed library.", file=sys.stderr)
        return None


def _record(name: str, data: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(data)}\n"


def _write_wheel(folder: str, contents: dict[str, bytes], platform: str = "any") -> str:
    info, tag = f"{STEM}.dist-info", f"py3-none-{platform}"
    about = ("Wheel-Version: 1.0\nGenerator: unknot\n"
             f"Root-Is-Purelib: {str(platform == 'any').lower()}\nTag: {tag}\n")
    files = {**contents, f"{info}/METADATA": METADATA.encode(), f"{info}/WHEEL": about.encode()}
    records = "".join(_record(*file) for file in files.items())
    files[f"{info}/RECORD"] = f"{records}{info}/RECORD,,\n".encode()
    wheel = f"{STEM}-{tag}.whl"
    with zipfile.ZipFile(Path(folder, wheel), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return wheel


def build_wheel(wheel_directory: str, config_settings: dict[str, str] | None = None,
                metadata_directory: object = None) -> str:
    files = _read(HERE, *PACKAGE)
    if not (library := _library((config_settings or {}).get("library"))):
        return _write_wheel(wheel_directory, files)
    return _write_wheel(wheel_directory, {**files, f"unknot/{LIBRARY}": library},
                        re.sub(r"\W", "_", sysconfig.get_platform()))


def build_editable(wheel_directory: str, config_settings: object = None,
                   metadata_directory: object = None) -> str:
    return _write_wheel(wheel_directory, {"unknot.pth": bytes(HERE) + b"\n"})


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    own = (f"client/python/{pattern}" for pattern in ("pyproject.toml", "*.py", *PACKAGE))
    files = _read(ROOT, "pyproject.toml", *own, *LIBRARY_SOURCES)
    files["PKG-INFO"] = METADATA.encode()
    with tarfile.open(Path(sdist_directory, f"{STEM}.tar.gz"), "w:gz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"{STEM}/{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return f"{STEM}.tar.gz"
