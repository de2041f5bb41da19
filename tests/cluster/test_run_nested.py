"""Runs inside runs: their cycles are broken, and whatever can finish does."""

import os
import re
import shlex
import signal

import pytest

from harness import Cluster, program, wait_until

INNER = "$U run k -- echo ran"


def python(*lines):
    source = "\n".join(["import os, subprocess, sys, threading",
                        "inner = [os.environ['U'], 'run', 'k', '--', 'echo', 'ran']", *lines])
    return f"/usr/bin/python3 -c {shlex.quote(source)}"


@pytest.fixture(scope="module")
def brief():
    """An inner run is warned after a lease."""
    with Cluster(1, lease="1500ms") as cluster:
        yield cluster


def tie_is_awaited(cluster):
    return any("#inner-run-" in lock["key"] and lock["waiters"]
               for lock in cluster.report("locks")["locks"])


STALLED = {
    "exec": f"exec {INNER}",
    "no-environment": 'env -i $U run --servers "$UNKNOT_SERVERS" k -- true; exit $?',
    "background-awaited": f"{INNER} & wait $!",
    "substitution": f"said=$({INNER}); exit $?",
    "pipeline-with-trap": f"bash -o pipefail -c 'trap : EXIT; yes | {INNER} | cat'",
    "three-deep": f"$U run middle -- {INNER}",
    "in-a-try": f"$U run -n middle -- {INNER}",
    "time-limit": "$U run -w 1h k -- true",
    "several": f"{INNER} & {INNER} & {INNER}; status=$?; wait; exit $status",
    "parallel-make": f"printf 'a b c:\\n\\t@{INNER.replace('$', '$$')}' | make -j2 -f - a b c; "
                     "exit $(($? + 73))",
    "python-capturing": python("done = subprocess.run(inner, capture_output=True, text=True)",
                               "sys.stderr.write(done.stderr)", "sys.exit(done.returncode)"),
    "python-thread": python("threading.Thread(target=lambda: os._exit(subprocess.call(inner)))"
                            ".start()"),
}


@pytest.mark.parametrize("shape", STALLED)
def test_an_inner_run_that_wants_its_outers_key_gives_up(cluster, job, shape):
    outer = job(cluster, STALLED[shape], keys=["k"])
    assert outer.wait() == 75 and not outer.process.stdout.read()
    assert re.match(r'unknot run: deadlock (\w+\[\d+\]) waits for "k" held by sh\[\d+\], which '
                    r'waits for its inner run (.* )?\1\n', outer.errors.read_text())
    assert not cluster.report("locks")["locks"]


@pytest.mark.parametrize("size", [2, 5])
def test_a_ring_of_nested_runs_has_one_victim(cluster, job, size):
    ring = [job(cluster, f"echo ready; read _; $U run k{(n + 1) % size} -- true", keys=[f"k{n}"])
            for n in range(size)]
    for outer in ring:
        outer.await_ready()
    for outer in ring:
        outer.proceed()
    assert sorted(outer.wait() for outer in ring) == [0] * (size - 1) + [75]
    assert ring[0].errors.read_text().count("its inner run") == size


def test_a_cycle_through_another_client_and_one_through_an_upgrade(cluster, shell, job):
    other = shell(cluster)
    other.do("lock b")
    outer = job(cluster, "$U run b -- true", keys=["-s", "a"])
    wait_until(lambda: tie_is_awaited(cluster))
    other.do("lock a")
    assert outer.wait() == 75
    assert job(cluster, f"$U run -s k -- true && {INNER}", keys=["-s", "k"]).wait() == 75


def test_a_cycle_that_spares_the_outer_run_is_not_seen(cluster, shell, job):
    other = shell(cluster)
    other.do("lock s1/y")
    outer = job(cluster, "$U run s1/x s1/y -- echo ran", keys=["k"])
    wait_until(lambda: cluster.waiters("s1/y"))
    other.do("lock s1/x")
    other.do("commit")
    assert outer.wait() == 0
    assert outer.process.stdout.read() == "ran\n" and not outer.errors.read_text()


# These end after a second, and the next ones when their input does.
TIMED = {
    "sleeping": f"{INNER} & sleep 1",
    "polling": python("subprocess.Popen(inner)", "threading.Event().wait(1)"),
    "alarm": python("import signal", "signal.signal(signal.SIGALRM, lambda *_: os._exit(0))",
                    "signal.alarm(1)", "subprocess.call(inner)", "sys.exit(1)"),
}
READING = {"reading": f"{INNER} & read _; :", "piping": f"{INNER} & cat | cat"}


def test_a_job_that_can_end_by_itself_is_left_alone(cluster, job):
    outers = {name: job(cluster, re.sub(r"\bk\b", name, script), keys=[name])
              for name, script in {**READING, **TIMED}.items()}
    for name in TIMED:
        assert outers[name].wait() == 0
    for name in READING:
        assert outers[name].finish() == 0
    assert [outer.process.stdout.read() for outer in outers.values()] == ["ran\n"] * len(outers)


def test_timeout_gets_to_end_its_inner_run(cluster, job):
    assert job(cluster, f"timeout 0.5 {INNER}; exit $?", keys=["k"]).wait() == 124


@pytest.mark.parametrize("script", [f"{INNER} & $U run other -- true",
                                    f"$U run other -- true & other=$!; {INNER} & wait $other"])
def test_one_inner_run_that_can_finish_spares_the_others(cluster, shell, job, script):
    other = shell(cluster)
    other.do("lock other")
    outer = job(cluster, script, keys=["k"])
    wait_until(lambda: cluster.waiters("k") and any(
        lock["key"].startswith("other{") and lock["waiters"]
        for lock in cluster.report("locks")["locks"]))
    other.do("commit")
    assert outer.wait() == 0
    assert outer.process.stdout.read() == "ran\n" and not outer.errors.read_text()


def test_the_outer_run_stops_waiting_when_its_job_wakes(cluster, shell, job):
    shell(cluster).do("lock k")
    outer = job(cluster, f"trap 'read _; kill $!; exit 3' USR1; echo ready $$; {INNER} & wait")
    outer.await_ready()
    wait_until(lambda: tie_is_awaited(cluster))
    os.kill(outer.tree[0], signal.SIGUSR1)
    wait_until(lambda: not tie_is_awaited(cluster))
    assert outer.finish() == 3
    wait_until(lambda: not cluster.waiters("k"))


@pytest.mark.parametrize("inner", [INNER, f"$U run middle -- {INNER}"], ids=["inner", "innermost"])
def test_a_wait_that_cannot_be_judged_gets_a_warning(brief, job, inner):
    outer = job(brief, f"{inner} & read _; :", keys=["k"])
    wait_until(lambda: "may go unseen" in outer.errors.read_text())
    assert outer.finish() == 0 and outer.process.stdout.read() == "ran\n"


def test_nesting_adds_no_site_that_a_lock_rests_on(cluster):
    for key in ["s2/x", "a", "b", "c", "d", "{tag}/x", "x" * 1024]:
        done = cluster.unknot("run", "outer", "--", program("unknot"), "run", key, "--",
                              program("unknot"), "locks", "--json")
        (tie,) = re.findall(r'"([^"]*#inner-run-\w+)"', done.stdout)
        owners = {cluster.report("where", each)["site"] for each in (key, tie)}
        assert len(owners) == 1 or len(key) == 1024


def test_under_prevention_runs_nest(make_cluster, job):
    outer = job(make_cluster(1, strategy="prevention"), INNER)
    assert outer.wait() == 0 and outer.process.stdout.read() == "ran\n"
