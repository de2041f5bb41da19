"""`unknot run` with modes, trees, semaphores and notes."""

import pytest

from harness import wait_until

SHOW = "echo ready $UNKNOT_SLOT; read _"


def test_a_mode_and_a_note_reach_the_lock(cluster, job):
    job(cluster, SHOW, keys=["-m", "ix", "--note", "at 10.0.0.2", "k"]).await_ready()
    (holder,) = cluster.report("who", "k")["holders"]
    assert (holder["mode"], holder["note"]) == ("ix", "at 10.0.0.2")
    cluster.unknot("run", "-n", "-m", "is", "k", "--", "true")
    assert "sh[" in cluster.unknot("run", "-nvs", "k", "--", "true", status=1).stderr


@pytest.mark.parametrize("strategy", ["probe", "prevention"])
def test_a_tree_lock_covers_what_is_below_it(make_cluster, job, strategy):
    cluster = make_cluster(1, strategy=strategy)
    job(cluster, SHOW, keys=["--tree", "a/b"]).await_ready()
    for path, status in {"a": 1, "a/b/c": 1, "a/c": 0}.items():
        cluster.unknot("run", "-n", "--tree", path, "-c", "true", status=status)


def test_each_holder_of_a_semaphore_is_told_its_slot(cluster, job):
    first, second = [job(cluster, SHOW, keys=["--limit", "2", "k"]) for _ in range(2)]
    lines = [each.process.stdout.readline() for each in (first, second)]
    assert sorted(lines) == ["ready 1\n", "ready 2\n"]
    with cluster.one_more_waiter():
        third = job(cluster, "echo ready $UNKNOT_SLOT; $U run other -c 'echo ${UNKNOT_SLOT-none}'",
                    keys=["--limit", "2", "k"])
    assert "2" in cluster.unknot("run", "--limit", "3", "k", "--", "true", status=64).stderr
    second.finish()
    assert third.process.stdout.read() == lines[1] + "none\n"


@pytest.mark.parametrize("words, cause", [
    ("-m w k", "unknown mode"), ("--limit 0 k", "--limit"), ("--limit 1001 k", "--limit"),
    ("--limit 2 a b", "one key"), ("--tree a//b", "empty part"), (f"--note {'x' * 1025} k", "note"),
], ids=lambda value: value[:12])
def test_bad_terms_are_refused(cluster, words, cause):
    for command in (["--", "echo", "ran"], ["-c", "echo ran"]):
        done = cluster.unknot("run", *words.split(), *command, status=64)
        assert cause in done.stderr and not done.stdout


@pytest.mark.parametrize("outer, inner", [("--tree a/b", "--tree a"),
                                          ("--limit 1 k", "--limit 1 k")])
def test_a_nested_run_gives_up_on_a_cycle_through_any_kind(cluster, job, outer, inner):
    assert job(cluster, f"$U run {inner} -- true", keys=outer.split()).wait() == 75


def test_nested_runs_in_a_semaphore_give_up_only_once_no_holder_can_finish(cluster, job):
    slot, script = ["--limit", "2", "k"], "echo ready; read _; $U run --limit 2 k -- true"
    first, second = [job(cluster, script, keys=slot).await_ready() for _ in range(2)]
    first.proceed()
    wait_until(lambda: any("#inner-run-" in lock["key"] and lock["waiters"]
                           for lock in cluster.report("locks")["locks"]))
    cluster.unknot("run", "-w", "0.3", *slot, "--", "true", status=1)
    assert first.process.poll() is None
    second.proceed()
    assert sorted([first.wait(), second.wait()]) == [0, 75]
