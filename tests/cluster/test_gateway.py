"""`unknot gateway`: transactions, deadlocks, hang-ups, and the lease from end to end."""

import concurrent.futures
import os
import random
import signal
import time

import pytest

from harness import Cluster, wait_until
from harness.gateway import Gateway


@pytest.fixture
def begin(gateway, cleanup):
    """Transactions that are rolled back after the test."""
    def begin(**fields):
        transaction = gateway.begin(**fields)
        cleanup.callback(transaction.ask, "rollback")
        return transaction
    return begin


@pytest.fixture(scope="module")
def brief():
    with Cluster(1, lease="1s") as cluster:
        yield cluster


def enqueue(cluster, transaction, **fields):
    with cluster.one_more_waiter():
        return transaction.send("lock", **fields)


def test_a_transaction_locks_unlocks_and_commits(cluster, shell, begin):
    mine, other = begin(name="billing"), shell(cluster)
    assert len(mine.id) == 32 and 0 < mine.begun["valid_ms"]
    odd = 'é "\\\n\x1b😀'
    tokens = mine.do("lock", keys=["a", "b", "c", odd, "a"])["tokens"]
    assert tokens.keys() == {"a", "b", "c", odd}
    assert {holder["client"] for lock in cluster.report("locks")["locks"]
            for holder in lock["holders"]} == {"billing"}
    assert '"z" is not held' in mine.ask("unlock", "error", keys=["a", "z"])["message"]
    other.ask("lock -n a", "busy")
    mine.do("unlock", keys=["a", "b", "a"])
    assert other.do("lock -n a b").tokens["a"] > tokens["a"]
    assert mine.ask("unlock", "error", key="a").code == 400
    mine.ask("lock", "busy", key="a", timeout_ms=0)
    assert mine.ask("lock", "timeout", key="a", timeout_ms=20)["valid_ms"] > 20
    other.ask("lock -n c", "busy")
    mine.do("commit")
    other.do("lock -n c")
    assert mine.ask("renew", "error").code == 404


def deadlock(cluster, first, second):
    """Returns the caller of each one's second request."""
    first.do("lock", key="s1/a")
    second.do("lock", key="s2/b")
    waiting = enqueue(cluster, first, key="s2/b")
    return waiting, second.send("lock", key="s1/a")


def test_a_victim_is_shown_the_cycle_and_its_retry_keeps_its_rank(cluster, begin):
    older, victim = begin(name="older"), begin(name="younger")
    winning, losing = deadlock(cluster, older, victim)
    cycle = losing.answer("deadlock")["cycle"]
    assert [(each["client"], each["key"]) for each in cycle] == [("younger", "s1/a"),
                                                                 ("older", "s2/b")]
    victim.do("renew")
    assert cluster.waiters("s2/b")
    newcomer = begin()
    victim.do("rollback")
    winning.answer("granted")
    older.do("commit")

    retry = begin(retry_of=victim.id)
    losing, winning = deadlock(cluster, newcomer, retry)
    losing.answer("deadlock")
    begin(retry_of=newcomer.id)
    winning.answer("granted")
    assert "victim" in retry.gateway.post("/v1/transactions", "error", retry_of=retry.id)["message"]


def test_priority_beats_age(cluster, begin):
    older, younger = begin(), begin(priority=1)
    losing, winning = deadlock(cluster, older, younger)
    losing.answer("deadlock")
    older.ask("commit", "deadlock")
    winning.answer("granted")


def test_a_hang_up_cancels_that_request_alone(cluster, shell, begin):
    mine, other = begin(), shell(cluster)
    other.do("lock b")
    mine.do("lock", key="a")
    enqueue(cluster, mine, keys=["b", "c"]).hang_up()
    mine.do("lock", key="d")
    other.do("commit")
    other.do("lock -w 10 b c")
    other.ask("lock -n a", "busy")


@pytest.mark.parametrize("before", [None, "s"])
def test_a_grant_that_races_a_hang_up_is_given_back(cluster, gateway, shell, begin, before):
    mine, other = begin(), shell(cluster)
    other.do("lock -s a")
    if before:
        mine.do("lock", key="a", mode=before)
    waiting = enqueue(cluster, mine, key="a")
    gateway.process.send_signal(signal.SIGSTOP)
    other.do("commit")
    wait_until(lambda: not cluster.waiters("a"))
    waiting.hang_up()
    gateway.process.send_signal(signal.SIGCONT)
    other.do("lock -s -w 5 a")
    other.ask("lock -n a", "busy" if before else "granted")


def test_only_a_renewal_or_an_end_may_overlap_a_wait(cluster, shell, begin):
    mine = begin()
    shell(cluster).do("lock a")
    waiting = enqueue(cluster, mine, key="a")
    mine.do("renew")
    assert "in progress" in mine.ask("lock", "error", key="b")["message"]
    mine.do("rollback")
    waiting.answer("cancelled")
    assert not cluster.waiters("a")


def test_a_caller_keeps_its_locks_while_it_renews_or_waits(brief, shell, cleanup):
    gateway, other = cleanup.enter_context(Gateway(brief)), shell(brief)
    mine = gateway.begin()
    other.do("lock b")
    mine.do("lock", key="a")
    waiting = enqueue(brief, mine, key="b")
    shell(brief).ask("lock -w 1.2 a", "timeout")
    other.do("commit")
    assert waiting.answer("granted").deadline > waiting.sent + 1.2

    brief.enqueue(other, "lock a")
    for _ in range(12):
        last = mine.do("renew")
        assert not other.has_reply(0.1)
    other.reply("granted")
    assert time.monotonic() > last.deadline
    assert mine.ask("renew", "lost").code == 410
    mine.ask("commit", "lost")
    mine.do("rollback")


def end_by_operator(gateway, cluster):
    (lock,) = cluster.report("locks")["locks"]
    cluster.unknot("kill", lock["holders"][0]["txn"])


@pytest.mark.parametrize("fault", [lambda gateway, _: gateway.stop(),
                                   lambda gateway, _: gateway.kill(), end_by_operator],
                         ids=["stopped", "killed", "ended-by-operator"])
def test_nobody_gets_the_locks_before_the_promised_time(brief, shell, cleanup, fault):
    gateway, other = cleanup.enter_context(Gateway(brief)), shell(brief)
    mine = gateway.begin()
    mine.do("lock", key="a")
    brief.enqueue(other, "lock a")
    last = mine.do("renew")

    def is_lost():
        nonlocal last
        answer = mine.ask("renew")
        last = answer if answer["status"] == "ok" else last
        return answer["status"] == "lost"

    # The operator's commands may take a lease on a busy machine, so the holder renews meanwhile.
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        inflicted = pool.submit(fault, gateway, brief)
        if fault == end_by_operator:
            wait_until(is_lost)
        inflicted.result()
    other.reply("granted")
    assert time.monotonic() > last.deadline


def test_stopping_ends_the_waits(cluster, shell, cleanup):
    gateway, other = cleanup.enter_context(Gateway(cluster)), shell(cluster)
    other.do("lock a")
    waiting = enqueue(cluster, gateway.begin(), key="a")
    gateway.stop()
    waiting.answer("cancelled")
    assert not cluster.waiters("a")


def test_it_promises_no_more_than_the_cluster_does(make_cluster, cleanup):
    cluster = make_cluster(1, lease="1s")
    gateway = cleanup.enter_context(Gateway(cluster))
    mine = gateway.begin()
    mine.do("lock", key="a")
    cluster[0].kill()
    killed = time.monotonic()
    while (answer := mine.ask("renew"))["status"] == "ok":
        assert answer.deadline <= killed + 1 and answer.sent < killed + 2
        time.sleep(0.05)
    assert answer["status"] == "lost"
    assert gateway.post("/v1/transactions", "error").code == 503
    cluster[0].start()
    gateway.begin()


def test_under_prevention_it_declares_and_takes_some_of_the_keys(make_cluster, cleanup):
    gateway = cleanup.enter_context(Gateway(make_cluster(1, strategy="prevention")))
    mine = gateway.begin()
    assert "declare" in mine.ask("lock", "error", key="a")["message"]
    mine.do("declare", keys=["a", "b"])
    assert len(mine.do("lock", keys=["a", "b"], need=1)["tokens"]) == 1


def test_the_limits_leave_holders_room(cluster, cleanup):
    gateway = cleanup.enter_context(
        Gateway(cluster, "--max-transactions", 5, "--max-connections", 4))
    holder, *others = [gateway.begin() for _ in range(5)]
    full = gateway.post("/v1/transactions", "error")
    assert full.code == 429 and "limit is 5" in full["message"]
    holder.do("lock", key="a")
    waiting = [enqueue(cluster, other, key="a", mode="s") for other in others[:3]]
    assert others[3].ask("lock", "error", key="a").code == 429
    idle = gateway.connect()
    holder.do("commit")
    assert idle.socket.recv(1) == b""
    for other, caller in zip(others, waiting):
        caller.answer("granted")
        other.do("commit")
    gateway.begin()


def test_transfers_with_deadlocks_and_hang_ups_keep_the_total(cluster, gateway):
    seed = int(os.environ.get("UNKNOT_SEED", 1))
    print("seed", seed)
    balances = {f"acct/{number}": 100 for number in range(4)}

    def transfer(chance, mine, source, target):
        for key in (source, target):
            if chance.random() < 0.3:
                mine.send("lock", key=chance.choice(list(balances))).hang_up()
            # The request that was hung up on may not have ended yet.
            while (answer := mine.ask("lock", key=key))["status"] == "error":
                assert "in progress" in answer["message"]
            if answer["status"] == "deadlock":
                return False
            assert answer["status"] == "granted"
        before = balances[source], balances[target]
        mine.do("renew")
        balances[source], balances[target] = before[0] - 1, before[1] + 1
        return True

    def work(number):
        chance = random.Random(seed * 100 + number)
        for _ in range(8):
            pair, mine = chance.sample(list(balances), 2), gateway.begin()
            while not transfer(chance, mine, *pair):
                mine = gateway.begin(retry_of=mine.id)
            mine.do("commit")

    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(8)))
    assert sum(balances.values()) == 400 and not cluster.report("locks")["locks"]
