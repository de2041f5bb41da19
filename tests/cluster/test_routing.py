"""Beginning each transaction at the owner of its first key."""

import pytest

from harness import free_port, wait_until


def home_of(cluster, key):
    (lock,) = [lock for lock in cluster.report("locks")["locks"] if lock["key"] == key]
    return lock["holders"][0]["home"]


def serves(cluster, session, key, *before):
    """The home of a transaction that begins with the key."""
    for line in (*before, f"lock {key}"):
        session.do(line)
    home = home_of(cluster, key)
    session.do("commit")
    return home


def await_routes(cluster, session):
    for site in cluster.sites:
        wait_until(lambda: serves(cluster, session, f"{site.name}/r") == site.name, "a line")


def test_each_transaction_begins_at_its_owner(make_cluster, shell):
    cluster = make_cluster(3, lease="3s")
    session = shell(cluster)
    await_routes(cluster, session)
    for site in "s1", "s3", "s2":
        assert serves(cluster, session, f"{site}/k") == site
    assert serves(cluster, session, "s1/k", "begin") == "s1"
    assert serves(cluster, session, "s2/k", "lock s3/first") == "s3"
    assert cluster.metric("unknot_client_connections") <= 4  # and one that `locks` is closing
    assert cluster.metric("unknot_resumed_sessions_total") == 0
    wait_until(lambda: cluster.metric("unknot_sessions") == 1, "the former homes to forget it")


def test_given_one_address_a_session_stays(cluster, shell):
    session = shell(cluster["s1"])
    assert {serves(cluster, session, "s2/k") for _ in range(3)} == {"s1"}


def test_a_victim_keeps_its_rank_at_another_home(make_cluster, shell):
    cluster = make_cluster(3)
    first, second, third = shell(cluster["s1"]), shell(cluster), shell(cluster["s1"])
    await_routes(cluster, second)

    def deadlock(older, younger, held, wanted):
        cluster.enqueue(older, f"lock {wanted}")
        younger.ask(f"lock {held}", "deadlock")
        younger.do("rollback")
        older.reply("granted")

    first.do("lock s1/a")
    second.do("lock s2/b")
    third.do("lock s1/c")
    deadlock(first, second, "s1/a", "s2/b")
    second.do("lock s3/d")
    assert home_of(cluster, "s3/d") == "s3"
    deadlock(second, third, "s3/d", "s1/c")


@pytest.mark.parametrize("obstacle", ["firewall", "max_sessions"])
def test_an_owner_that_cannot_be_used_is_done_without(make_cluster, proxy, shell, obstacle):
    port = free_port()
    wall = proxy(f"127.0.0.1:{port}")
    cluster = make_cluster(2, max_sessions=1, site_settings={
        "s2": {"listen": f"127.0.0.1:{port}", "advertise": wall.address}})
    if obstacle == "firewall":
        wall.ignore()
    else:
        shell(cluster["s2"]).do("lock s2/filler")
    before = wall.accepted
    session = shell(f"{cluster['s1'].address},127.0.0.1:{free_port()}")
    wait_until(lambda: serves(cluster, session, "s2/k") == "s1" and wall.accepted > before,
               "the owner to be dialled")
    assert {serves(cluster, session, "s2/k") for _ in range(3)} == {"s1"}


def test_locks_of_other_owners_outlive_the_chosen_home(make_cluster, shell):
    cluster = make_cluster(3)
    session = shell(cluster)
    await_routes(cluster, session)
    for line in "lock s2/first", "lock s1/k", "unlock s2/first":
        session.do(line)
    cluster["s2"].kill()
    session.do("lock s3/k")
    shell(cluster["s1"]).ask("lock -n s1/k", "busy")
    session.do("commit")


def test_a_frozen_owner_is_named_and_left(make_cluster, shell):
    cluster = make_cluster(3)
    session = shell(cluster)
    await_routes(cluster, session)
    cluster["s1"].pause()
    assert "site s1" in session.ask("lock -w 0.1 s1/k", "timeout")
    session.do("lock s2/k")
