"""Real daemons in network namespaces, killed, drained and cut off while tellers move money.

UNKNOT_FAULT_SECONDS sets how long each run lasts, and UNKNOT_SEED which faults come.
"""

import collections
import itertools
import json
import os
import random
import time

import pytest

from faults import history, network
from faults.store import OPENING_BALANCE, Store
from faults.world import ACCOUNTS, World
from harness import wait_until

SECONDS = float(os.environ.get("UNKNOT_FAULT_SECONDS", 10))
SEED = int(os.environ.get("UNKNOT_SEED", 1))
LEASE_S = 1
KINDS = ["kill", "isolate", "pause", "one-way", "kill", "split", "one-link"]
PLANNED = ["restart", "reload", "drain", "kill-in-restart"]
AT_ONCE = 2


def torment(world):
    """The sleeps here are the faults' lengths. Returns how many there were of each kind."""
    groups = [world.sites, world.tellers, world.sites] + [world.etcd] * bool(world.etcd)
    planned = [(kind, world.sites) for kind in PLANNED if world.etcd or kind != "drain"]
    plan = itertools.chain.from_iterable(
        zip(zip(itertools.cycle(KINDS), itertools.cycle(groups)), itertools.cycle(planned)))
    counts, active = collections.Counter(), {}
    stop = time.monotonic() + SECONDS
    while time.monotonic() < stop:
        for victim, (until, undo) in list(active.items()):
            if time.monotonic() >= until:
                undo()
                del active[victim]
        if len(active) < AT_ONCE and world.random.random() < 0.2:
            kind, group = next(plan)
            victim = world.random.choice([each for each in group if each not in active])
            lasts = LEASE_S * world.random.choice([0.1, 0.3, 0.6, 1.1, 2.5])
            active[victim] = time.monotonic() + lasts, world.inflict(kind, victim)
            counts[f"{kind} {victim.host[0]}"] += 1
        time.sleep(LEASE_S / 10)
    for _, undo in active.values():
        undo()
    return counts


def see_everyone_work(world):
    for teller, before in [(teller, teller.transfers()) for teller in world.tellers]:
        wait_until(lambda: teller.transfers() > before, f"{teller.host} to make a transfer", 60)


def is_whole_and_empty(world):
    done = world.unknot("locks", "--json")
    report = json.loads(done.stdout) if done.returncode == 0 else None
    return report and not report["locks"] and not report["unanswered"]


@pytest.mark.parametrize("sites, etcd_members", [(3, 0), (5, 3)], ids=["fixed", "etcd"])
def test_no_fault_gives_two_holders(folder, cleanup, capsys, sites, etcd_members):
    if reason := network.why_not():
        pytest.skip(f"the fault test did not run: {reason}")
    print(f"UNKNOT_SEED={SEED}")
    store = cleanup.enter_context(Store(folder / "store", ACCOUNTS))
    hosts = cleanup.enter_context(network.Network())
    world = cleanup.enter_context(World(folder, hosts, random.Random(SEED), sites, 6, etcd_members,
                                        lease=f"{LEASE_S}s"))
    cleanup.callback(lambda: [print(site.log.read_text()[-2000:]) for site in world.sites])
    for process in world.etcd + world.sites:
        process.start()
    # Each client that is turned away costs a handshake, which a busy machine needs for the links.
    for site in world.sites if world.etcd else []:
        wait_until(lambda: ": serving: " in site.log.read_text(), f"{site.host} to serve", 60)
    for teller in world.tellers:
        teller.start()
    see_everyone_work(world)
    counts = torment(world)
    see_everyone_work(world)
    for teller in world.tellers:
        teller.stop()
    wait_until(lambda: is_whole_and_empty(world), "every site to answer, with no lock left")
    for site in world.sites:
        site.stop()

    faults, outcomes = history.check(
        {teller.host: teller.history.read_text().splitlines() for teller in world.tellers})
    with capsys.disabled():
        print(f"\nseed {SEED}: {counts.total()} faults {dict(sorted(counts.items()))}; "
              f"transactions {dict(outcomes)}; {store.refusals} fenced out")
    assert not faults
    assert sum(store.balances.values()) == ACCOUNTS * OPENING_BALANCE
    assert counts.total() > 0


FIRST = ["ask 0", "grant 10 x exclusive 5", "valid 11 100"]


@pytest.mark.parametrize("first, second, fault", [
    (FIRST + ["end 50 ok"], ["ask 1", "grant 60 x exclusive 6", "valid 61 200"], None),
    (FIRST + ["end 500 lost"], ["ask 1", "grant 101 x exclusive 6", "valid 102 200"], None),
    (FIRST + ["end 500 lost"], ["ask 1", "grant 99 x exclusive 6", "valid 99 200"], "two holders"),
    (FIRST + ["end 50 ok"], ["ask 1", "grant 40 x shared 6", "valid 41 200"], "two holders"),
    (FIRST + ["end 50 ok"], ["ask 1", "grant 60 x exclusive 5", "valid 61 200"], "did not rise"),
    (FIRST + ["end 50 ok"], ["ask 1", "grant 60 x exclusive 4", "end 61 lost"], None),
])
def test_the_checker_tells_right_from_wrong(first, second, fault):
    faults, _ = history.check({"a": first, "b": second})
    assert [fault in found for found in faults] == [True] * bool(fault)
