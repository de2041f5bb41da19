"""Each program of docs/recipes.md, as it is printed."""

import os
import re
import signal
import subprocess
import sys
import tarfile

import pytest

from harness import BUILD, PATIENCE, ROOT, environment, run, wait_until
from test_python import IN_PLACE, python, sanitizer_variables

SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / "docs/recipes.md").read_text(),
                           re.M | re.S))


def recipe(title):
    return re.findall(r"^```\w+\n(.*?)^```", SECTIONS[title], re.M | re.S)


@pytest.fixture
def start(cleanup, folder):
    """Starts a program, whose `said()` gives its lines so far."""
    def start_program(servers, program, *words):
        output = folder / f"output-{len(list(folder.iterdir()))}"
        process = cleanup.enter_context(subprocess.Popen(
            [sys.executable, "-B", "-c", program, *words], cwd=folder, stdin=subprocess.PIPE,
            stdout=cleanup.enter_context(output.open("w")),
            env=environment(servers, **sanitizer_variables(), **IN_PLACE)))
        cleanup.callback(process.kill)
        process.said = lambda: output.read_text().splitlines()
        return process
    return start_program


def test_a_leader_and_its_followers(make_cluster, start):
    cluster = make_cluster(1, lease="1s")
    candidate, follow = recipe("A leader and its followers")
    follower = start(cluster, follow)

    def hears(name):
        wait_until(lambda: follower.said()[-1:] == [f"the leader is {name}"], f"{name} to lead")

    hears("nobody")
    first = start(cluster, candidate, "first:80")
    hears("first:80")
    with cluster.one_more_waiter():
        second = start(cluster, candidate, "second:80")
    first.send_signal(signal.SIGSTOP)
    hears("second:80")
    first.send_signal(signal.SIGCONT)
    wait_until(lambda: "standing again" in "".join(first.said()), "the first to learn of it")

    cluster[0].restart()
    second.kill()
    hears("first:80")


def test_five_at_a_time(cluster):
    lines = python("-c", *recipe("Five at a time"), servers=cluster, env=IN_PLACE).stdout
    inside, used = set(), set()
    for event, _, _, _, slot in map(str.split, lines.splitlines()):
        assert (slot in inside) == (event == "end"), lines
        inside ^= {slot}
        used.add(slot)
    assert len(lines.splitlines()) == 40 and {"1"} <= used <= set("12345")


def test_a_tree_of_files(cluster, start, folder):
    (program,) = recipe("A tree of files")
    for name in "photos/2024", "music":
        (folder / name).mkdir(parents=True)

    def finish(process, data=b""):
        process.communicate(data, PATIENCE)
        assert process.returncode == 0

    slow = start(cluster, program, "write", "photos/2024/cat")
    wait_until(lambda: cluster.unknot("who", "photos/2024/cat", status=None).returncode == 0)
    finish(start(cluster, program, "write", "photos/2024/dog"), b"woof")
    with cluster.one_more_waiter():
        backup = start(cluster, program, "back-up", "photos")
    finish(start(cluster, program, "write", "music/song"), b"la")
    finish(slow, b"meow")
    finish(backup)
    with tarfile.open(folder / "backup.tar") as archive:
        assert archive.extractfile("./2024/cat").read() == b"meow"


def test_a_cron_job_on_several_hosts(cluster, folder, cleanup):
    (line,) = recipe("A cron job on several hosts")
    command = "exec " + line.split(maxsplit=5)[5]
    (folder / "send-report").write_text(f"#!/bin/sh\necho sent >> {folder}/reports\n")
    (folder / "send-report").chmod(0o755)
    path = {"PATH": f"{folder}:{BUILD}/bin:{os.environ['PATH']}"}
    first = cleanup.enter_context(subprocess.Popen(["sh", "-c", command],
                                                   env=environment(cluster[0], **path)))
    cleanup.callback(first.terminate)
    wait_until((folder / "reports").exists, "the job to run")
    for site in cluster[1], cluster[2]:
        late = run("sh", "-c", command, servers=site, env=path)
        assert late.stdout + late.stderr == ""
    wait_until(lambda: (folder / "reports").read_text())
    assert (folder / "reports").read_text() == "sent\n" and first.poll() is None


def test_keeping_a_lock_until_it_is_wanted(cluster, start):
    keeper = start(cluster, *recipe("Keeping a lock until it is wanted"))
    assert wait_until(keeper.said) == ["working from the cache"]
    cluster.unknot("run", "index", "--", "true")
    assert keeper.said()[1:] == ["writing the cache back"] and keeper.wait(PATIENCE) == 0
