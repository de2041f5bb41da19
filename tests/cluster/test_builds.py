"""libunknot where others build it: on musl, and against OpenSSL 4."""

import os
import pathlib
import sysconfig

import pytest

from harness import BUILD, ROOT, run, unknot
from test_library import SOURCES, build, run_case  # noqa: F401

SYSTEM_LIBRARIES = pathlib.Path("/usr/lib", sysconfig.get_config_var("MULTIARCH"))
CASES = ["threads_exclude_each_other_on_their_own_and_on_a_shared_connection",
         "a_loss_is_told_once_and_a_slow_callback_holds_nothing_up",
         "cancel_ends_a_wait_and_nothing_else"]


def build_cases(folder, *options):
    build(SOURCES / "fetched", folder, f"-DUNKNOT_SOURCE={ROOT}", "-DUNKNOT_WERROR=ON", *options)
    (library,) = folder.rglob("libunknot.so")
    return folder / "cases/library_cases", run("readelf", "--dynamic", library).stdout


def on_musl():
    folder = BUILD / "musl"
    headers = folder / "dependencies"
    run("mkdir", "-p", headers)
    run("cp", "-rpu", "/usr/include/openssl", f"/usr/include/{SYSTEM_LIBRARIES.name}/openssl",
        "/usr/include/protobuf-c", "/usr/include/xxhash.h", headers)
    run("musl-gcc", "-shared", "-fPIC", ROOT / "tests/cluster/musl/fortified.c",
        "-o", folder / "fortified.so")
    cases, needs = build_cases(
        folder, "-DCMAKE_C_COMPILER=musl-gcc", f"-DCMAKE_C_FLAGS=-isystem {headers}",
        f"-DOPENSSL_INCLUDE_DIR={headers}", f"-DCMAKE_LIBRARY_PATH={SYSTEM_LIBRARIES}",
        f"-DCMAKE_EXE_LINKER_FLAGS={folder}/fortified.so -Wl,--allow-shlib-undefined")
    assert "[libc.so]" in needs and "libc.so.6" not in needs
    return cases


def with_openssl_4():
    if not (prefix := os.environ.get("UNKNOT_OPENSSL_4")):
        pytest.skip("UNKNOT_OPENSSL_4 does not name a prefix with OpenSSL 4")
    cases, needs = build_cases(BUILD / "openssl-4", f"-DOPENSSL_ROOT_DIR={prefix}")
    assert "[libssl.so.4]" in needs
    return cases


@pytest.mark.parametrize("built", [on_musl, with_openssl_4])
def test_it_builds_and_works(built, run_case, make_cluster, folder):  # noqa: F811
    cases = built()
    for name in CASES:
        run_case(cases, name)
    unknot("certs", "--dir", folder, "--site", "s1")
    run(cases, CASES[-1], servers=make_cluster(1, tls=folder), env={"UNKNOT_TLS": folder})
