"""SIGHUP and the cluster file. test_certificates.py has the certificates."""

import pytest

from harness import ROOT, program, run, wait_until
from harness.raw import LIMIT, OK, Session, Wire


def change(cluster, **settings):
    cluster.settings.update(settings)
    cluster.write_config()
    for site in cluster.sites:
        site.reload()


def test_open_connections_get_higher_limits(make_cluster, shell):
    cluster = make_cluster(1, max_keys=2, max_locks=3, max_frame="4KiB")
    session = shell(cluster)
    large = "lock " + " ".join(letter * 1000 for letter in "abcdef")
    assert "at most 2 keys" in session.ask(large, "error")
    change(cluster, max_keys=10, max_locks=10, max_frame="8KiB", max_memory="64MiB")
    session.do("lock x")
    session.do(large)
    assert cluster.metric("unknot_memory_limit_bytes") == 64 << 20


def test_lower_limits_refuse_what_is_new_and_cost_no_lock(make_cluster, shell, proxy, cleanup,
                                                          folder):
    cluster = make_cluster(1)
    route = proxy(cluster[0], path=folder / "route")
    holders = [shell(route, prefix=route.only_route) for _ in range(4)]
    for number, holder in enumerate(holders):
        holder.do(f"lock a{number} b{number} c{number}")
    change(cluster, max_locks=2, max_sessions=1)
    assert "at most 2 locks" in holders[0].ask("lock d", "error")
    assert Session(cleanup.enter_context(Wire(cluster[0])).greet()).opened.status == LIMIT

    route.reset()
    wait_until(lambda: cluster.metric("unknot_resumed_sessions_total") == 4)
    for holder in holders:
        holder.do("commit")


@pytest.mark.parametrize("old, new, words", [
    ("max_locks = 2", "max_locks = 2\nmax_keys = many", "cluster.conf:3: max_keys"),
    ("[site s1]", "[site s9]", 'has no site "s1"'),
    ("max_locks = 2", "max_locks = 2\ntls = certs", "TLS cannot be turned on or off"),
])
def test_a_bad_file_changes_nothing(make_cluster, shell, old, new, words):
    cluster = make_cluster(1, max_locks=2)
    text = cluster.config.read_text().replace(old, new)
    cluster.config.write_text(text.replace("max_locks = 2", "max_locks = 5"))
    cluster[0].reload()
    assert "at most 2 locks" in shell(cluster).ask("lock a b c", "error")
    assert cluster.metric("unknot_reload_failed") == 1
    assert words in cluster.unknot("status", "--ready").stdout
    wait_until(lambda: words in cluster[0].log())

    change(cluster)
    assert cluster.metric("unknot_reload_failed") == 0


def test_what_needs_a_restart_is_named_and_the_rest_is_taken(make_cluster, shell):
    cluster = make_cluster(2, max_locks=2)
    cluster[1].settings["owns"] = "eu/"
    change(cluster, lease="5s", max_locks=3)
    shell(cluster).do("lock a b c")
    said = cluster.unknot("status").stdout
    assert "lease 10.0s" in said
    assert "s1 needs a restart for a change to: lease, the other sites." in said
    assert "s2 needs a restart for a change to: lease, owns." in said


def test_the_services_reload_takes_a_good_file_and_fails_on_a_bad_one(make_cluster, cleanup):
    cluster = make_cluster(1, max_locks=1)
    unit = (ROOT / "deploy/unknot.service").read_text().splitlines()
    script = "\n".join(line.partition("=")[2] for line in unit if line.startswith("ExecReload="))
    script = script.replace("/usr/bin/unknotd", program("unknotd")).replace("$$", "$")
    script = script.replace("/etc/unknot/cluster.conf", str(cluster.config))
    for locks, status in ("none", 78), (2, 0):
        cluster.settings["max_locks"] = locks
        cluster.write_config()
        run("sh", "-e", "-c", script, env={"MAINPID": cluster[0].pid}, status=status)
    wait_until(lambda: cluster.metric("unknot_reloads_total") == 1)
    assert Session(cleanup.enter_context(Wire(cluster[0])).greet()).lock("a", "b").status == OK
