"""Crowds on real daemons, judged by counts. tests/crowds tries far more shapes in the simulator."""

import pytest

from harness import wait_until
from harness.scenes import SETTLE, crowd

SMALL, LARGE, GROWTH_MAX = 100, 1000, 25
MEMORY_MAX = 16 << 20


def upgrades(count):
    """Each shape gives its script, and how many victims it must have."""
    return [*(f"shared {i} hot" for i in range(count)), SETTLE,
            *(line for i in range(count) for line in (f"exclusive {i} hot", f"rollback {i} -"))
            ], count - 1


def writers(count):
    """Older writers queue behind readers, of whom the last then wants a writer's key."""
    half = count // 2
    return [*(f"exclusive {i} own{i}" for i in range(half)), SETTLE,
            *(f"shared {i} hot" for i in range(half, count)), SETTLE,
            *(f"exclusive {i} hot" for i in range(half)), f"exclusive {count - 1} own0"], 1


def ring(members):
    """Members get their age in the order given, and each waits for the next by number."""
    return [*(f"exclusive {i} own{i}" for i in members), SETTLE,
            *(f"exclusive {i} own{(i + 1) % len(members)}" for i in sorted(members))], 1


def rising_ring(count):
    return ring(range(count))


def falling_ring(count):
    return ring(range(count)[::-1])


@pytest.fixture
def watched(make_cluster, shell):
    """A cluster with little memory, and a bystander who must keep a lock at each site."""
    cluster = make_cluster(3, max_memory=f"{MEMORY_MAX >> 20}MiB")
    bystander = shell(cluster[0])
    bystander.do("lock s1/kept s2/kept s3/kept")
    yield cluster
    bystander.do("check")
    bystander.do("lock s1/more s2/more")
    assert cluster.metric("unknot_lost_transactions_total") == 0


def traffic(cluster):
    return [cluster.metric(f"unknot_{name}_total") for name in ("messages", "sent_bytes")]


def assert_linear(cost):
    for small, large in zip(cost(SMALL), cost(LARGE)):
        assert 0 < large <= GROWTH_MAX * small


def await_held(cluster, count):
    """Beside the bystander's."""
    wait_until(lambda: cluster.metric("unknot_held_locks") == count + 3, f"{count} locks")


def await_victims(cluster, count):
    def has_them():
        assert all(site.metric("unknot_memory_bytes") < MEMORY_MAX for site in cluster.sites)
        return cluster.metric("unknot_deadlocks_total") == count
    wait_until(has_them, f"{count} victims")


@pytest.mark.parametrize("shape", [upgrades, writers, rising_ring, falling_ring])
def test_ten_times_the_crowd_costs_about_ten_times_as_much(watched, shape):
    def cost(count):
        script, victims = shape(count)
        before, earlier_victims = traffic(watched), watched.metric("unknot_deadlocks_total")
        with crowd(watched[1], script):
            await_victims(watched, earlier_victims + victims)
        await_held(watched, 0)
        return [now - then for now, then in zip(traffic(watched), before)]
    assert_linear(cost)


def test_a_client_that_keeps_reconnecting_puts_off_no_deadlock(watched, proxy, shell, folder):
    route = proxy(watched[2], folder / "route")
    flapper = shell(route, prefix=route.only_route)
    flapper.do("lock wanted")
    watched.enqueue(shell(watched[0]), "lock wanted")

    def flap():
        """Returns whether the ring has been broken meanwhile."""
        for _ in range(20):
            resumes = watched[2].metric("unknot_resumed_sessions_total")
            route.reset()
            wait_until(lambda: watched[2].metric("unknot_resumed_sessions_total") > resumes)
        return watched.metric("unknot_deadlocks_total")
    with crowd(watched[1], falling_ring(3 * LARGE)[0]):
        wait_until(flap, "the ring to be broken")
    flapper.do("check")


@pytest.mark.parametrize("script, locks", [
    ([f"shared {i} s3/hot" for i in range(5000)], 5000),
    ([f"fill {i % 5} s3/{i}/" for i in range(30)], 30000),
], ids=["readers-of-one-key", "many-locks"])
def test_recovery_states_each_lock_about_once(watched, script, locks):
    with crowd(watched[1], script):
        await_held(watched, locks)
        before = watched[1].metric('unknot_messages_total{kind="RECLAIM"}')
        watched[2].restart(wait=False)
        watched[2].wait_listening()
        await_held(watched, locks)
        assert watched[1].metric('unknot_messages_total{kind="RECLAIM"}') - before <= 2 * locks
