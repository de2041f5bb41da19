"""Unknot as others get it: from the Debian package, and from a git URL.

The package is made from the optimised build that UNKNOT_RELEASE_BUILD names, and is unpacked into
a scratch folder, never installed.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys

import pytest
from harness import PATIENCE, ROOT, environment, free_port, http_get, run, wait_until

SLOW = 20 * PATIENCE
PYTHON_PROGRAMS = ["victim.py", "threads.py", "tasks.py"]


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    built = os.environ.get("UNKNOT_RELEASE_BUILD")
    if not built:
        pytest.skip("UNKNOT_RELEASE_BUILD is not set")
    return run(ROOT / "deploy/package.sh", "--built", built, "--output",
               tmp_path_factory.mktemp("package"), timeout=SLOW).stdout.strip()


@pytest.fixture(scope="module")
def root(package, tmp_path_factory):
    """Where the package is unpacked, which is not where it was built for."""
    folder = tmp_path_factory.mktemp("root")
    run("dpkg-deb", "--raw-extract", package, folder / "unpacked")
    return folder / "unpacked"


@pytest.fixture(scope="module")
def servers(root, tmp_path_factory):
    """A cluster of the packaged daemons, started by the packaged command."""
    command = [root / "usr/bin/unknot", "cluster"]
    place = ["--dir", tmp_path_factory.mktemp("cluster")]
    yield run(*command, "up", *place).stdout.strip().partition("=")[2]
    run(*command, "down", *place)


@pytest.fixture
def project(folder):
    return shutil.copytree(ROOT / "tests/cluster/outside/project", folder / "project")


@pytest.fixture
def assert_recovers(root, servers, shell, folder, cleanup):
    """Runs a program of outside/project against an older rival, which locks "b" and then "a"."""
    def is_waited_for():
        listing = run(root / "usr/bin/unknot", "locks", "--waiting", "--json", servers=servers)
        return json.loads(listing.stdout)["locks"]

    def check(*command, **variables):
        rival = shell(servers, env={"UNKNOT_NAME": "rival"})
        rival.do("lock b")
        victim = cleanup.enter_context(subprocess.Popen(
            command, cwd=folder, env=environment(servers, **variables), stdout=subprocess.PIPE))
        cleanup.callback(victim.kill)
        wait_until(lambda: victim.poll() is not None or is_waited_for())
        rival.do("lock a")
        rival.do("commit")
        said = victim.communicate(timeout=PATIENCE)[0].decode()
        assert re.fullmatch(rf'deadlock \S+\[{victim.pid}\] waits for "b" held by '
                            rf'rival\[{rival.pid}\], which waits for "a" .*\ncommitted\n', said)
    return check


def build(project, *options):
    run("cmake", "-G", "Ninja", "-S", project, "-B", project / "build", *options, timeout=SLOW)
    run("cmake", "--build", project / "build", timeout=SLOW)
    return project / "build/victim"


@pytest.mark.parametrize("compiler", [["cc", "-std=c99"], ["c++", "-std=c++11", "-xc++"]])
def test_a_program_built_by_pkg_config_recovers(root, project, assert_recovers, compiler):
    flags = run("pkg-config", "--cflags", "--libs", "unknot",
                env={"PKG_CONFIG_LIBDIR": root / "usr/lib/pkgconfig"}).stdout
    run(*compiler, "-Wall", "-Wextra", "-pedantic", "-Werror", "victim.c", *shlex.split(flags),
        "-o", "victim", cwd=project)
    assert_recovers(project / "victim", LD_LIBRARY_PATH=root / "usr/lib")


def test_a_program_built_by_find_package_recovers(root, project, assert_recovers):
    assert_recovers(build(project, f"-DCMAKE_PREFIX_PATH={root}/usr"))


@pytest.mark.parametrize("name", PYTHON_PROGRAMS)
def test_a_program_on_the_packaged_python_recovers(root, project, assert_recovers, name):
    assert_recovers(sys.executable, "-B", project / name,
                    PYTHONPATH=root / "usr/lib/python3/dist-packages")


def test_programs_in_c_and_python_recover_from_a_git_url(folder, project, assert_recovers):
    origin = folder / "origin"
    shutil.copytree(ROOT, origin, ignore=shutil.ignore_patterns(".*", "build", "build-*", "tests"))
    for words in ["init", "--initial-branch=main"], ["add", "."], ["commit", "--message=Copy"]:
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words, cwd=origin)

    manual = (ROOT / "docs/c-library.md").read_text()
    (example,) = re.findall(r"^```cmake\n(.*?)^```", manual, re.M | re.S)
    (project / "CMakeLists.txt").write_text(example)
    (project / "victim.c").rename(project / "app.c")
    assert_recovers(build(project, f"-DUNKNOT_URL=file://{origin}").with_name("app"))

    run(sys.executable, "-m", "pip", "install", "--isolated", "--no-index", "--target", "site",
        f"git+file://{origin}", cwd=folder, timeout=SLOW, env={"CMAKE_BUILD_TYPE": "Debug"})
    assert (folder / "site/unknot/libunknot.so.0").is_file()
    for name in PYTHON_PROGRAMS:
        assert_recovers(sys.executable, project / name, PYTHONPATH=folder / "site")


def test_the_package_declares_its_needs_and_keeps_edited_settings(package, root):
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    assert all(name in depends for name in ["libc6", "libevent", "libprotobuf-c", "libssl"])
    assert (root / "DEBIAN/conffiles").read_text().split() == [
        "/etc/default/unknot", "/etc/unknot/cluster.conf"]
    assert (root / "usr/share/bash-completion/completions/unknot").is_file()
    for line in run("dpkg-deb", "--contents", package).stdout.splitlines():
        assert re.match(r"(l.{9}|.rw.r-.r-.) root/root ", line), line


def test_the_unit_is_valid_and_hardened(root, folder):
    unit = folder / "unknot.service"
    packaged = (root / "lib/systemd/system/unknot.service").read_text()
    unit.write_text(packaged.replace("=/usr/bin/", f"={root}/usr/bin/"))
    verdict = run("systemd-analyze", "verify", unit, env={"MANPATH": root / "usr/share/man"})
    assert unit.name not in verdict.stdout + verdict.stderr
    # An exposure of at most 2.5, where 10 is that of a service with no restriction.
    run("systemd-analyze", "security", "--offline=yes", "--threshold=25", unit)


def test_the_default_cluster_file_runs_and_reports_readiness(root, folder, cleanup):
    daemon, config = root / "usr/bin/unknotd", folder / "cluster.conf"
    text = (root / "etc/unknot/cluster.conf").read_text()
    config.write_text(re.sub(r"(?m)^;(?=\S)", "", text))
    assert "2 sites" in run(daemon, "--config", config, "--check").stdout

    http = f"127.0.0.1:{free_port()}"
    config.write_text(text.replace("/var/lib/unknot", str(folder)).replace("127.0.0.1:7467", http)
                      .replace(":7466", f":{free_port()}"))
    systemd = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(folder / "notify"))
    systemd.settimeout(PATIENCE)
    process = cleanup.enter_context(subprocess.Popen(
        [daemon, "--config", config], env=environment(NOTIFY_SOCKET=folder / "notify")))
    cleanup.callback(process.terminate)
    assert b"READY=1" in systemd.recv(4096)
    assert http_get(http, "/")[0] == 200


def test_the_man_pages_render_and_keep_up_with_the_product(root):
    def page(name):
        shown = run("man", "--warnings", "--no-hyphenation", name,
                    env={"MANPATH": root / "usr/share/man", "MANWIDTH": 200})
        assert not shown.stderr
        return set(re.findall(r"[\w-]+", shown.stdout))

    def found(pattern, text):
        words = set(re.findall(pattern, text, re.M))
        assert words
        return words

    def flags(name, *words):
        return found(r"--[a-z][\w-]+", run(root / "usr/bin" / name, *words, "--help").stdout)

    assert flags("unknot", "cluster", "up") | flags("unknot", "locks") <= page("unknot")
    assert flags("unknotd") <= page("unknotd")
    settings = (ROOT / "lib/config/settings.c").read_text()
    assert found(r'\[KEY_\w+\] = "(\w+)"', settings) <= page("unknot.conf")
    header = (root / "usr/include/unknot.h").read_text()
    assert found(r"^    (UNKNOT_\w+)", header) <= page("libunknot")
