"""Sites that die and come back, under holders and waiters."""

import concurrent.futures
import random
import threading

import pytest

from harness import wait_until

# Half of it must cover a daemon's start on a busy machine.
LEASE = "2s"
# A home hands a waiter its ticket after 20 ms. Until then, only the site knows the waiter's place.
TICKETED_MS = 40


@pytest.mark.parametrize("sites, home, victim, clean", [
    (2, "s2", "s1", False),
    (2, "s2", "s1", True),
    (2, "s2", "s2", False),
    (1, "s1", "s1", False),
], ids=["owner", "owner-stopped", "home", "only-site"])
def test_holders_and_queues_survive_a_restart(make_cluster, shell, sites, home, victim, clean):
    cluster = make_cluster(sites, lease=LEASE)
    holder, *waiters = (shell(cluster[home]) for _ in range(4))
    token = holder.do("lock s1/x").token
    for waiter in waiters:
        cluster.enqueue(waiter, "lock s1/x")
    wait_until(lambda: cluster.report("locks")["locks"][0]["waiters"][-1]["age_ms"] > TICKETED_MS)

    cluster[victim].restart(clean=clean)
    cluster.wait_ready()
    wait_until(lambda: cluster.waiters("s1/x") == [waiter.pid for waiter in waiters], "the queue")
    assert holder.do("lock s1/x").token == token
    for waiter in waiters:
        assert not waiter.has_reply()
        holder.do("commit")
        holder, earlier, token = waiter, token, waiter.reply().token
        assert token > earlier


def test_a_holder_that_misses_the_restart_is_told_first(make_cluster, shell):
    cluster = make_cluster(1, lease="1s")
    a = shell(cluster)
    token = a.do("lock x").token
    a.pause()
    cluster[0].kill()
    cluster[0].start(wait=False)
    cluster[0].wait_listening()
    assert shell(cluster).do("lock x").token > token
    a.resume()
    a.ask("check", "lost")


def test_a_deadlock_that_closes_across_a_restart_is_broken(make_cluster, shell):
    cluster = make_cluster(2, lease=LEASE)
    a, b = shell(cluster[0]), shell(cluster[0])
    a.do("lock s1/a")
    b.do("lock s2/b")
    cluster.enqueue(a, "lock s2/b")
    cluster[1].kill()
    b.send("lock s1/a")
    cluster[1].start(wait=False)
    b.reply("deadlock")
    b.do("rollback")
    a.reply("granted")


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_sessions_move_to_another_home(make_cluster, shell, fault):
    cluster = make_cluster(2, lease=LEASE)
    holder, waiter, rival = shell(cluster[0]), shell(cluster[0]), shell(cluster[1])
    token = holder.do("lock s2/x").token
    cluster.enqueue(waiter, "lock s2/x")
    getattr(cluster[0], fault)()
    rival.ask("lock -w 2.5 s2/x", "timeout")
    cluster[0].resume() if fault == "pause" else cluster[0].start(wait=False)
    assert holder.do("lock s2/x").token == token
    holder.do("commit")
    assert waiter.reply().token > token


def test_while_an_owner_is_down_only_its_keys_wait(make_cluster, shell):
    cluster = make_cluster(3, lease="1s")
    a, b = shell(cluster[0]), shell(cluster[1])
    cluster[2].kill()
    b.send("lock s3/x")
    for flags in ("-n", "-w 0.1"):
        reply = a.ask(f"lock {flags} s1/x s3/y")
        assert reply.outcome in ("timeout", "error")
        assert "s3" in reply.replace("s3/y", "")
    a.do("lock -n s1/x s2/x")
    a.do("commit")
    assert not b.has_reply()
    cluster[2].start(wait=False)
    b.reply("granted")


class Ledger:
    """Catches two holders of a key, and a token that does not rise."""

    def __init__(self):
        self.holders, self.tokens, self.commits = {}, {}, 0
        self.stopping = threading.Event()

    def work(self, session, seed):
        choose = random.Random(seed)
        keys = [f"s{site}/{number}" for site in (1, 2, 3) for number in range(2)]
        while not self.stopping.wait(0.005):
            held = []
            for key in choose.sample(keys, 2):
                reply = session.ask(f"lock {key}")
                if reply.outcome == "deadlock":
                    break
                assert self.holders.setdefault(key, seed) == seed
                assert reply.token > self.tokens.get(key, 0)
                self.tokens[key] = reply.token
                held.append(key)
            for key in held:
                del self.holders[key]
            session.do("commit" if len(held) == 2 else "rollback")
            self.commits += 1


def test_a_rolling_restart_under_load_costs_nobody_a_lock(make_cluster, shell):
    cluster = make_cluster(3, lease=LEASE)
    keeper, ledger = shell(cluster[0]), Ledger()
    kept = keeper.do("lock s1/kept s2/kept s3/kept").tokens
    sessions = [shell(cluster[seed % 3]) for seed in range(6)]
    for session in sessions:
        session.do("check")  # it has connected before its home goes away

    def await_progress():
        target = ledger.commits + 20
        wait_until(lambda: ledger.commits >= target or any(work.done() for work in works), "work")

    with concurrent.futures.ThreadPoolExecutor(len(sessions)) as pool:
        works = [pool.submit(ledger.work, each, seed) for seed, each in enumerate(sessions)]
        try:
            for site, clean in zip(cluster.sites, (True, False, True)):
                await_progress()
                site.restart(clean=clean)
                cluster.wait_ready()
            await_progress()
        finally:
            ledger.stopping.set()
    for work in works:
        work.result()
    assert keeper.do("lock s1/kept s2/kept s3/kept").tokens == kept
    keeper.do("commit")
