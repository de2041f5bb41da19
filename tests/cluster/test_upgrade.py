"""A running cluster goes from the last release to this one, a site at a time, on its old state."""

import itertools

import pytest

from faults.store import OPENING_BALANCE, Store
from faults.teller import ACCOUNTS, Teller, see_work, stop_and_check
from harness import BUILD, unknot, wait_until
from harness.scenes import deadlock

# Half of it must cover a daemon's start on a busy machine.
LEASE = "6s"


def upgrade_under_a_deadlock(site, winner, victim):
    """Half of the cycle stands before the site stops, and the other half comes while it is away."""
    cluster, here = site.cluster, f"{site.name}/half"
    winner.do("begin -p 1")
    winner.do(f"lock {here}")
    victim.do("lock s1/other-half")
    victim.send(f"lock {here}")
    wait_until(lambda: cluster.waiters(here), "half of the cycle")
    site.stop()
    winner.send("lock s1/other-half")
    site.build = BUILD
    site.start(wait=False)
    victim.reply("deadlock")
    victim.do("rollback")
    winner.reply("granted")
    winner.do("commit")
    cluster.wait_ready()


@pytest.mark.parametrize("on_etcd, order", [
    (False, ["s1", "s2", "s3"]),
    (True, ["s3", "s1", "s2"]),
], ids=["fixed", "etcd"])
def test_a_cluster_is_upgraded_one_site_at_a_time(request, old_build, make_cluster, shell, folder,
                                                  cleanup, on_etcd, order):
    coordinator = request.getfixturevalue("etcd").url if on_etcd else None
    cluster = make_cluster(3, build=old_build, lease=LEASE, coordinator=coordinator)
    store = cleanup.enter_context(Store(folder / "store", ACCOUNTS))
    clients = list(itertools.product(cluster.sites, [old_build, BUILD]))
    tellers = [cleanup.enter_context(Teller(build, site, folder, seed))
               for seed, (site, build) in enumerate(clients)]
    holders, waiters, rings = ([shell(site, build=build) for site, build in clients]
                               for _ in range(3))
    waiters.reverse()
    keys = [f"s{number % 3 + 1}/held-{number}" for number in range(len(clients))]
    tokens = [holder.do(f"lock {key}").token for holder, key in zip(holders, keys)]
    for waiter, key in zip(waiters, keys):
        waiter.send(f"lock {key}")
        wait_until(lambda: cluster.waiters(key), f"a waiter for {key}")

    for step, name in enumerate(order):
        see_work(tellers)
        upgrade_under_a_deadlock(cluster[name], rings[2 * step], rings[(2 * step + 3) % len(rings)])
        deadlock(rings, [f"s{(at + step) % 3 + 1}/ring-{at}" for at in range(len(rings))])
        for holder, waiter, key, token in zip(holders, waiters, keys, tokens):
            assert holder.do(f"lock {key}").token == token
            assert not waiter.has_reply()

    for holder, waiter, token in zip(holders, waiters, tokens):
        holder.do("commit")
        assert waiter.reply("granted").token > token
    see_work(tellers)
    stop_and_check(tellers)
    assert sum(store.balances.values()) == ACCOUNTS * OPENING_BALANCE


def test_a_seal_of_the_last_release_is_good_at_this_one(old_build, make_cluster, shell, folder):
    """Under TLS a session that resumes must show the seal that came with each grant."""
    unknot("certs", "--dir", folder / "tls", "--site", "s1")
    cluster = make_cluster(1, build=old_build, lease=LEASE, tls=folder / "tls")
    holders = [shell(cluster, build=build, env={"UNKNOT_TLS": folder / "tls"})
               for build in (old_build, BUILD)]
    tokens = [holder.do(f"lock key{number}").token for number, holder in enumerate(holders)]
    cluster[0].build = BUILD
    cluster[0].restart(wait=False)
    for number, holder in enumerate(holders):
        wait_until(lambda: cluster[0].get("/health")[0] and cluster.metric("unknot_keys") == 2)
        assert holder.do(f"lock key{number}").token == tokens[number]


@pytest.mark.parametrize("old_site", ["s1", "s2"])
def test_prevention_works_across_two_releases(old_build, make_cluster, shell, old_site):
    cluster = make_cluster(2, start=False, strategy="prevention")
    cluster[old_site].build = old_build
    cluster.start()
    first, second = shell(cluster[0]), shell(cluster[1])
    for session in first, second:
        session.do("declare s1/x s2/y")
    first.do("lock s1/x")
    second.ask("lock -n s2/y", "busy")
    second.send("lock s2/y")
    token = first.do("lock s2/y").token
    first.do("commit")
    assert second.reply("granted").token > token
