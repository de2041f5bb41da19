"""Fixtures for tests on real processes. UNKNOT_BUILD names the build folder."""

import contextlib
import os
import pathlib
import shutil
import tempfile

import pytest

pytest.register_assert_rewrite("harness")

from harness import BUILD, PATIENCE, ROOT, Cluster, Etcd, Job, Proxy, Shell, run  # noqa: E402


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the end of every running cluster's logs beside a failure."""
    report = (yield).get_result()
    if report.failed:
        for cluster in Cluster.living:
            for site in cluster.sites:
                report.sections.append((f"log of {site.name}", site.log()[-3000:]))


@pytest.fixture
def folder():
    """A new folder whose path, unlike tmp_path, is short enough for a Unix socket."""
    path = pathlib.Path(tempfile.mkdtemp(prefix="unknot-"))
    yield path
    shutil.rmtree(path)


@pytest.fixture
def cleanup(folder):
    """An ExitStack that unwinds after the test, so that what came last goes first."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def make_cluster(cleanup):
    """make_cluster(sites=3, lease="1s", ...) takes Cluster's arguments."""
    return lambda *args, **settings: cleanup.enter_context(Cluster(*args, **settings))


@pytest.fixture(scope="session")
def cluster():
    """Three sites with default settings, shared by all tests: leave it running and unlocked."""
    with Cluster(3) as shared:
        yield shared


@pytest.fixture
def shell(cleanup):
    """shell(site, cluster, proxy or address) opens a session, and takes Shell's arguments."""
    return lambda *args, **options: cleanup.enter_context(Shell(*args, **options))


@pytest.fixture
def job(folder, cleanup):
    """job(site, cluster, proxy or address, script) runs it under a lock, as Job does."""
    return lambda *args, **options: cleanup.enter_context(Job(folder, *args, **options))


@pytest.fixture
def proxy(cleanup):
    """proxy(site or address) takes Proxy's arguments."""
    return lambda *args, **options: cleanup.enter_context(Proxy(*args, **options))


@pytest.fixture
def etcd(cleanup):
    """A private one-member etcd: make_cluster(coordinator=etcd.url)."""
    return cleanup.enter_context(Etcd())


@pytest.fixture(params=[False, True], ids=["fixed", "etcd"])
def coordinator(request):
    """Runs the test without etcd and with it: make_cluster(coordinator=coordinator)."""
    return request.getfixturevalue("etcd").url if request.param else None


@pytest.fixture(scope="module")
def gateway(cluster):
    """A gateway to the shared cluster, for one file's tests."""
    from harness.gateway import Gateway  # here, as only these tests need jsonschema and yaml
    with Gateway(cluster) as shared:
        yield shared


@pytest.fixture(scope="session")
def old_build():
    """The last release, for a `build` argument. UNKNOT_OLD_BUILD names the folder that keeps it."""
    path = pathlib.Path(os.environ.get("UNKNOT_OLD_BUILD", BUILD.parent / "old")).resolve()
    done = run(ROOT / "tests/release.sh", path, status=None, timeout=20 * PATIENCE)
    if done.returncode == os.EX_UNAVAILABLE:
        pytest.skip(f"compatibility was not tested: {done.stderr.strip()}")
    assert done.returncode == 0, done.stdout + done.stderr
    return path
