"""`unknot run` before it has its locks: silent sites, and outages."""

import time

from harness import wait_until


def test_the_wait_bounds_connecting_but_allows_it_a_second(cluster, proxy, job):
    link = proxy(cluster[0])
    link.stall()
    began = time.monotonic()
    waiting = job(link, "true", keys=("-w", "0.01", "x"))
    wait_until(lambda: link.accepted)
    # Without -w it would still be connecting, for three seconds in all.
    wait_until(lambda: "did not answer" in waiting.errors.read_text(), timeout=2.8)
    assert waiting.wait() == 69 and time.monotonic() - began >= 1


def test_a_standby_waits_on_through_an_outage(make_cluster, shell, job):
    cluster = make_cluster(1, lease="600ms")
    shell(cluster).do("lock x")
    with cluster.one_more_waiter():
        standby = job(cluster, "echo ran", keys=("-v", "x"))
    cluster[0].kill()
    wait_until(lambda: "still waiting, through an outage" in standby.errors.read_text())
    cluster[0].start()
    assert standby.wait() == 0 and standby.process.stdout.read() == "ran\n"


def test_an_outage_does_not_lengthen_the_wait(make_cluster, shell, job):
    cluster = make_cluster(1, lease="400ms")
    shell(cluster).do("lock x")
    with cluster.one_more_waiter():
        standby = job(cluster, "echo ran", keys=("-w", "2", "-E", "9", "x"))
    cluster[0].kill()
    assert standby.wait() == 9 and not standby.process.stdout.read()
    assert "reach" in standby.errors.read_text()


def test_an_operator_can_still_end_a_wait(cluster, shell, job):
    shell(cluster).do("lock x")
    with cluster.one_more_waiter():
        standby = job(cluster, "echo ran")
    (lock,) = cluster.report("locks")["locks"]
    cluster.unknot("kill", lock["waiters"][0]["txn"])
    assert standby.wait() == 74 and "operator" in standby.errors.read_text()


def test_a_key_or_a_name_that_sounds_like_an_outage_is_none(cluster, job):
    key = 'a " unreachable'
    holding = job(cluster, "echo held; read line", keys=("--name", "is unreachable", key))
    assert holding.process.stdout.readline() == "held\n"
    for flags in (("-n",), ("-w", "0.05")):
        turned_away = job(cluster, "echo ran", keys=(*flags, key))
        assert turned_away.wait() == 1 and not turned_away.errors.read_text()
