"""The Python package, through the cases of python/, and the ways to install it."""

import functools
import random
import re
import shutil
import subprocess
import sys
import threading

import pytest

from harness import BUILD, PATIENCE, ROOT, environment, run, unknot

SOURCES = ROOT / "tests/cluster/python"
CASES = [(source.stem, name) for source in sorted(SOURCES.glob("*_cases.py"))
         for name in re.findall(r"^(?:async )?def (case_\w+)", source.read_text(), re.M)]
SESSION_CASES = SOURCES / "session_cases.py"
KINDS_CASES = SOURCES / "kinds_cases.py"
PACKAGE = ROOT / "client/python"
LIBRARY = BUILD / "lib/libunknot.so"
DEADLOCK = "case_a_victim_sees_the_cycle_and_retries"
IN_PLACE = {"PYTHONPATH": PACKAGE, "UNKNOT_LIBRARY": LIBRARY}


@functools.cache
def sanitizer_variables():
    """AddressSanitizer must be loaded first, and the interpreter does not free all it has.

    It also needs the C++ runtime from the start, or it stops at greenlet's first exception.
    """
    runtime = re.search(r"=> (\S*libasan\S*)", run("ldd", LIBRARY).stdout)
    if not runtime:
        return {}
    return {"LD_PRELOAD": f"{runtime[1]} libstdc++.so.6", "ASAN_OPTIONS": "detect_leaks=0"}


def python(*words, env, **options):
    done = run(sys.executable, "-B", *words, env={**sanitizer_variables(), **env}, **options)
    assert done.returncode or not done.stderr, done.stderr
    return done


def converse(cluster, source, *words):
    """Runs a program that names, a line at a time, what is to happen to the first site."""
    site = cluster[0]
    variables = environment(cluster, **sanitizer_variables(), **IN_PLACE)
    with subprocess.Popen([sys.executable, "-B", SOURCES / f"{source}.py", *words], env=variables,
                          text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT) as process:
        watchdog = threading.Timer(3 * PATIENCE, process.kill)
        watchdog.start()
        try:
            for line in process.stdout:
                assert line.strip() in ("start", "restart", "pause", "resume"), (
                    line + process.stdout.read())
                getattr(site, line.strip())()
                print(file=process.stdin, flush=True)
            assert process.wait() == 0
        finally:
            watchdog.cancel()
            process.kill()


@pytest.mark.parametrize("source, name", CASES)
def test_case(cluster, source, name):
    python(SOURCES / f"{source}.py", name, servers=cluster, env=IN_PLACE)


@pytest.mark.parametrize("crowd", ["threads", "tasks", "greenlets"])
def test_a_crowd_on_one_client_keeps_the_total_across_a_restart(make_cluster, crowd):
    seed = random.randrange(2**32)
    print("seed", seed)
    converse(make_cluster(3, lease="1s"), "bank", crowd, str(seed))


@pytest.mark.parametrize("source", ["client_cases", "aio_cases", "gevent_cases"])
def test_a_client_s_holder_learns_of_a_loss(make_cluster, source):
    converse(make_cluster(1, lease="1s"), source, "loses_its_lock")


def test_a_client_that_found_no_site_tries_again(make_cluster):
    converse(make_cluster(1, start=False, lease="1s"), "client_cases",
             "connects_once_the_site_is_up")


def test_a_key_of_another_cluster_is_another_key(cluster, make_cluster):
    python(SESSION_CASES, "shares_a_key_with_another_cluster", make_cluster(1).servers,
           servers=cluster, env=IN_PLACE)


def test_a_reader_behind_a_writer_that_waits_for_its_thread_is_told(make_cluster):
    python(KINDS_CASES, "reads_behind_a_writer_that_waits_for_it",
           servers=make_cluster(1, lease="1s"), env=IN_PLACE)


def test_an_old_site_keeps_an_upgrade_and_is_named(make_cluster, old_build):
    python(KINDS_CASES, "meets_an_old_site", servers=make_cluster(1, build=old_build), env=IN_PLACE)


def test_the_last_release_s_cases_pass_on_this_package(cluster, old_build):
    source = old_build / "source/tests/cluster/library/python_cases.py"
    names = re.findall(r"^def (case_\w+)", source.read_text(), re.M)
    assert names
    for name in names:
        python(source, name, servers=cluster, env=IN_PLACE)


def test_the_manual_s_examples_run(cluster):
    page = (ROOT / "docs/python.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    output = python("-c", "\n".join(blocks), servers=cluster, env=IN_PLACE).stdout
    assert re.fullmatch(r"mine, with fencing token \d+\nmoved\nmoved on the loop\n", output)


def test_a_loss_is_told_and_raised(make_cluster):
    cluster = make_cluster(1, lease="500ms")
    python(SESSION_CASES, "loses_its_lock", cluster[0].pid, servers=cluster, env=IN_PLACE)


def test_tls_needs_the_folder(make_cluster, folder):
    unknot("certs", "--dir", folder / "tls", "--site", "s1")
    cluster = make_cluster(1, tls=folder / "tls")
    script = "import sys, unknot; unknot.connect(tls=sys.argv[1]).lock('x')"
    python("-c", script, folder / "tls", servers=cluster, env=IN_PLACE)
    refused = python("-c", script, "", servers=cluster, env=IN_PLACE, status=1)
    assert "Denied" in refused.stderr and "TLS" in refused.stderr


def test_a_missing_library_is_explained():
    failed = python("-c", "import unknot; unknot.connect()", status=1,
                    env={**IN_PLACE, "UNKNOT_LIBRARY": "/nonexistent/libunknot.so"})
    assert "UNKNOT_LIBRARY" in failed.stderr and "/nonexistent" in failed.stderr


def test_the_copy_that_cmake_installs_finds_the_library_beside_it(cluster, folder):
    run("cmake", "--install", BUILD / "client/src", "--prefix", folder)
    python(SESSION_CASES, DEADLOCK, servers=cluster,
           env={"PYTHONPATH": folder / "lib/python3/dist-packages"})


def test_pip_installs_it_without_the_library_if_that_cannot_be_built(cluster, folder):
    origin, target = folder / "origin", folder / "packages"
    shutil.copytree(PACKAGE, origin / "client/python")
    for words in ["init"], ["add", "."], ["commit", "--message", "Copy"]:
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words, cwd=origin)
    run(sys.executable, "-m", "pip", "install", "--isolated", "--no-index", "--target", target,
        f"git+file://{origin}#subdirectory=client/python", timeout=3 * PATIENCE)
    release = python("-c", "import unknot; print(unknot.library_version())", env=IN_PLACE).stdout
    assert (target / f"unknot-{release.strip()}.dist-info").is_dir()
    assert (target / "unknot/py.typed").exists()
    python(SESSION_CASES, DEADLOCK, servers=cluster,
           env={"PYTHONPATH": target, "LD_LIBRARY_PATH": LIBRARY.parent})
