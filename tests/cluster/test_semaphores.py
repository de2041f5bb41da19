"""Semaphores, on real daemons."""

import pytest

DETECTING = ["probe", "edge-chasing", "generalized", "path-pushing", "central", "periodic",
             "continuous", "local-global"]


def take(session, limit=2, key="s2/pool"):
    tokens = session.do(f"lock --limit {limit} {key}").tokens
    return tokens["slot"], tokens[key]


def test_slots_are_handed_on_in_order_with_rising_tokens(cluster, shell):
    sessions = [shell(cluster[i % 3]) for i in range(6)]
    taken = [take(session, 3) for session in sessions[:3]]
    assert [slot for slot, _ in taken] == [1, 2, 3]
    assert take(sessions[0], 3) == taken[0]
    assert "is locked by shell[" in sessions[3].ask("lock -n --limit 3 s2/pool", "busy")
    for session in sessions[3:]:
        cluster.enqueue(session, "lock --limit 3 s2/pool")
    for leaver, waiter in zip([1, 0, 2], sessions[3:]):
        sessions[leaver].do("unlock s2/pool")
        tokens = waiter.reply("granted").tokens
        assert tokens["slot"] == taken[leaver][0] and tokens["s2/pool"] > taken[leaver][1]


def test_a_key_is_of_one_kind_while_it_is_in_use(cluster, shell):
    holder, other = shell(cluster[0]), shell(cluster[2])
    take(holder)
    for session in (holder, other):
        for flags in ["--limit 3", "", "-s", "-n"]:
            assert "semaphore of 2 slots" in session.ask(f"lock {flags} s2/pool", "error")
    assert "semaphore" in holder.ask("downgrade s2/pool", "error")
    holder.do("commit")
    other.do("lock -s s2/pool")
    assert "not a semaphore" in holder.ask("lock --limit 2 s2/pool", "error")
    other.do("commit")
    assert take(holder, 1000)[0] == 1


@pytest.mark.parametrize("strategy", DETECTING)
def test_a_waiter_is_a_victim_only_if_no_holder_can_finish(make_cluster, shell, strategy):
    cluster = make_cluster(2, strategy=strategy)
    first, second, waiter = shell(cluster[0]), shell(cluster[1]), shell(cluster[0])

    def all_but_the_second_wait():
        take(first), take(second)
        waiter.do("begin -p -1")
        waiter.do("lock s1/a s1/b")
        cluster.enqueue(waiter, "lock --limit 2 s2/pool")
        cluster.enqueue(first, "lock s1/a")

    all_but_the_second_wait()
    assert not waiter.has_reply(0.2)
    second.do("commit")
    waiter.reply("granted")
    waiter.do("commit")
    first.reply("granted")
    first.do("commit")
    assert cluster.metric("unknot_deadlocks_total") == 0

    all_but_the_second_wait()
    second.send("lock s1/b")
    assert 'waits for "s2/pool"' in waiter.reply("deadlock")
    waiter.do("rollback")
    first.reply("granted"), second.reply("granted")
    assert cluster.metric("unknot_deadlocks_total") == 1


def test_prevention_says_that_it_has_none(make_cluster, shell):
    session = shell(make_cluster(1, strategy="prevention"))
    session.do("declare pool")
    assert "prevention" in session.ask("lock --limit 2 pool", "error")


def test_slots_and_the_queue_outlast_the_owner_and_the_home(make_cluster, shell):
    cluster = make_cluster(3, lease="3s")
    gone, keeper, newer, waiter = (shell(cluster[i]) for i in (2, 0, 2, 2))
    take(gone)
    kept = take(keeper)
    gone.do("commit")
    assert take(newer)[0] == 1
    cluster.enqueue(waiter, "lock --limit 2 s2/pool")
    cluster[0].restart(wait=False)
    cluster[1].restart(wait=False)
    cluster.wait_ready()
    assert take(keeper) == kept and not waiter.has_reply()
    keeper.do("commit")
    tokens = waiter.reply("granted").tokens
    assert tokens["slot"] == 2 and tokens["s2/pool"] > kept[1]
