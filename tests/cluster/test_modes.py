"""The five modes, tree locks and downgrades, on real daemons."""

import itertools

import pytest

from harness import BUILD, run, wait_until

MODES = ["is", "ix", "s", "six", "x"]
GOES_WITH = {"is": {"is", "ix", "s", "six"}, "ix": {"is", "ix"}, "s": {"is", "s"}, "six": {"is"},
             "x": set()}


def admitted(probe, key, *, declares=False):
    """The modes in which another transaction can have the key now."""
    modes = set()
    for mode in MODES:
        if declares:
            probe.do(f"declare -m {mode} {key}")
        reply = probe.ask(f"lock -n -m {mode} {key}")
        assert reply.outcome in ("granted", "busy"), reply
        modes |= {mode} if reply.outcome == "granted" else set()
        probe.do("rollback")
    return modes


def held_as(probe, *keys):
    """Each key's strongest holder, told by whom it keeps out. None for a free key."""
    by_company = {frozenset(company): mode for mode, company in GOES_WITH.items()}
    return [by_company.get(frozenset(admitted(probe, key))) for key in keys]


@pytest.mark.parametrize("strategy", ["probe", "prevention"])
def test_every_pair_of_modes(make_cluster, shell, strategy):
    cluster = make_cluster(2, strategy=strategy)
    holder, probe = shell(cluster[0]), shell(cluster[1])
    for mode in MODES:
        holder.do(f"declare -m {mode} s2/k")
        holder.do(f"lock -m {mode} s2/k")
        assert admitted(probe, "s2/k", declares=True) == GOES_WITH[mode], mode
        holder.do("commit")


def test_a_second_mode_upgrades_to_the_weakest_that_covers_both(cluster, shell):
    holder, probe = shell(cluster[0]), shell(cluster[1])
    for first, second in itertools.product(MODES, MODES):
        before = holder.do(f"lock -m {first} s3/k").token
        after = holder.do(f"lock -m {second} s3/k").token
        both = GOES_WITH[first] & GOES_WITH[second]
        assert admitted(probe, "s3/k") == both, (first, second)
        assert after == before if both == GOES_WITH[first] else after > before
        holder.do("commit")


def test_a_waiter_that_conflicts_with_nobody_is_let_through_a_cycle(cluster, shell):
    a, b, c = (shell(site) for site in cluster.sites)
    c.do("lock s1/other")
    a.do("lock -m ix s2/k")
    cluster.enqueue(b, "lock -s s2/k")
    cluster.enqueue(c, "lock -m is s2/k")
    a.send("lock s1/other")
    c.reply("granted")
    for session in (c, a):
        session.do("commit")
        (a if session is c else b).reply("granted")


def test_a_tree_lock_keeps_out_what_is_above_and_below(cluster, shell):
    holder, probe = shell(cluster[0]), shell(cluster[1])
    assert list(holder.do("lock --tree a/b/c").tokens) == ["a/b/c"]
    assert held_as(probe, "a", "a/b", "a/b/c") == ["ix", "ix", "x"]
    for path, outcome in [("a", "busy"), ("a/b/c/d", "busy"), ("a/b/d", "granted"),
                          ("a/bc", "granted")]:
        probe.ask(f"lock -n -s --tree {path}", outcome)
    assert "ix" in {claim["mode"] for lock in cluster.report("locks")["locks"]
                    for claim in lock["holders"]}


def test_unlocking_one_path_leaves_the_others_protected(cluster, shell):
    holder, probe = shell(cluster[0]), shell(cluster[1])
    for line in ["--tree a/b/c a/b/d", "-s --tree a/e", "-s --tree a/b"]:
        holder.do(f"lock {line}")
    assert "ancestor" in holder.ask("unlock a", "error")
    for path, modes in [("a/b/c", ["ix", "six"]), ("a/b", ["ix", "ix"]), ("a/b/d", ["is", None]),
                        ("a/e", [None, None])]:
        holder.do(f"unlock {path}")
        assert held_as(probe, "a", "a/b") == modes, path
    assert "not held" in holder.ask("unlock a", "error")


def test_a_deadlock_through_a_tree(cluster, shell):
    older, younger = shell(cluster[0]), shell(cluster[1])
    older.do("begin -p 1")
    older.do("lock --tree left/file")
    younger.do("lock --tree right/file")
    cluster.enqueue(younger, "lock -s --tree left")
    older.send("lock -s --tree right")
    said = younger.reply("deadlock")
    assert '"left"' in said and '"right"' in said
    younger.do("rollback")
    older.reply("granted")


@pytest.mark.parametrize("strategy", ["probe", "prevention"])
def test_a_downgrade_admits_the_waiting_readers_and_leaves_no_gap(make_cluster, shell, strategy):
    cluster = make_cluster(2, strategy=strategy)
    holder, reader, writer = shell(cluster[0]), shell(cluster[1]), shell(cluster[1])
    for session, flag in [(holder, ""), (reader, "-s"), (writer, "")]:
        session.do(f"declare {flag} s2/k")
    token = holder.do("lock s2/k").token
    reader.send("lock -s s2/k")
    holder.do("wanted s2/k")
    writer.send("lock s2/k")
    holder.do("downgrade s2/k")
    assert reader.reply("granted").token > token
    assert holder.do("lock -s s2/k").token == token
    reader.do("commit")
    assert not writer.has_reply(0.05)
    holder.do("commit")
    writer.reply("granted")


def test_a_downgraded_path_lowers_its_ancestors(cluster, shell):
    holder, probe = shell(cluster[0]), shell(cluster[1])
    holder.do("lock --tree a/b a/b/c")
    holder.do("downgrade a/b")
    assert held_as(probe, "a", "a/b") == ["ix", "six"]
    holder.do("downgrade a/b/c")
    assert held_as(probe, "a", "a/b", "a/b/c") == ["is", "s", "s"]


def test_modes_and_downgrades_outlast_the_home_and_the_owner(make_cluster, shell):
    cluster = make_cluster(3, lease="3s")
    holder, probe = shell(cluster[0]), shell(cluster[2])
    holder.do("lock --tree s2/a/b s2/a/c")
    holder.do("downgrade s2/a/b")
    cluster[0].restart(wait=False)
    cluster[1].restart(wait=False)
    cluster.wait_ready()
    holder.do("unlock s2/a/c")
    assert held_as(probe, "s2/a", "s2/a/b", "s2/a/c") == ["is", "s", None]
    holder.do("commit")


@pytest.mark.parametrize("line, cause", [
    ("lock -m sx k", "unknown mode"), ("lock -m slot k", "unknown mode"),
    ("lock --limit 0 k", "1 and 1000"), ("lock --limit 1001 k", "1 and 1000"),
    ("lock --limit 2 k l", "one key"), ("lock --limit 2 -s k", "no mode"),
    ("lock --limit 2 --tree k", "together"), (f"lock --note {'n' * 1025} k", "note is too long"),
    ("lock --tree k a//b", "empty part"), ("lock --tree /a", "empty part"),
    ("lock --tree a/", "empty part"), (f"lock --tree {'a/' * 64}a", "too deep"),
    ("lock --tree -k 1 a/b a/c", "all of its paths"), ("downgrade k", "not held"),
    ("downgrade -m x held", "cannot be downgraded"), ("downgrade held", "cannot be downgraded"),
    ("wanted k", "not held"), ("lock --limit 2 held", "not a semaphore"),
], ids=lambda value: value[:24])
def test_bad_input_names_its_cause_and_changes_nothing(cluster, shell, line, cause):
    session = shell(cluster)
    session.do("lock -m ix held")
    assert cause in session.ask(line, "error")
    locks = cluster.report("locks")["locks"]
    assert [(lock["key"], claim["mode"]) for lock in locks for claim in lock["holders"]
            if claim["pid"] == session.pid] == [("held", "ix")]


def test_an_old_site_is_named_until_it_is_upgraded(make_cluster, shell, old_build):
    cluster = make_cluster(2, start=False)
    cluster[1].build = old_build
    cluster.start()
    new_requests = ["lock -m ix s2/i", "lock --tree s2/a/b", "lock --limit 2 s2/pool",
                    "lock --note n s2/noted", "downgrade s2/k", "wanted -n s2/k", "who s2/k"]
    for home in cluster.sites:
        session = shell(home)
        session.do("lock s2/k")
        for line in new_requests:
            assert "site s2 is too old" in session.ask(line, "error"), line
        assert [lock["key"] for lock in cluster.report("locks")["locks"]] == ["s2/k"]
        session.do("commit")

    cluster[1].build = BUILD
    cluster[1].restart(clean=True)
    cluster.wait_ready()
    new, old = shell(cluster[0]), shell(cluster[1], build=old_build)
    new.do("lock s2/k")
    for line in new_requests[:5]:
        new.do(line)
    old.do("lock -n -s s2/k")
    assert f"[{new.pid}]" in old.ask("lock -n -s s2/i", "busy")
    assert "semaphore" in old.ask("lock s2/pool", "error")
    for flags in [(), ("--json",)]:
        said = run(old_build / "bin/unknot", "locks", *flags, servers=cluster).stdout
        assert "s2/pool" in said and "ix" in said


def test_an_owner_names_an_old_site_that_the_home_has_never_met(make_cluster, shell, old_build):
    cluster = make_cluster(3, start=False, lease="2s")
    cluster[2].build = old_build
    cluster.start()
    cluster[2].stop()
    cluster[0].restart(clean=True, wait=False)
    wait_until(lambda: cluster[1].log().count("linked to site s1") > 1, "the home to be back")
    assert "site s3 is too old" in shell(cluster[0]).ask("lock -m ix s2/k", "error")
