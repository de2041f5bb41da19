"""bank.py threads|tasks|greenlets SEED: a crowd moves money through one client, in any order.

Once it is under way it asks for a restart, and goes on until that is over and more has been moved.
"""

import sys

if sys.argv[1] == "greenlets":
    import gevent.monkey
    gevent.monkey.patch_all()

import asyncio
import collections
import concurrent.futures
import contextlib
import random
import select
import time
import warnings

import unknot

ACCOUNTS, OPENING_BALANCE, MOVES = 2000 if sys.argv[1] == "tasks" else 100, 100, 300
SETBACKS = unknot.Lost, unknot.Unavailable

warnings.simplefilter("always", ResourceWarning)  # of a leak, whose output fails the test
chance = random.Random(int(sys.argv[2]))
balances = {f"acct/{number}": OPENING_BALANCE for number in range(ACCOUNTS)}
names = list(balances)
inside = {}
counts = collections.Counter()


@contextlib.contextmanager
def moving(source, target, lock):
    """Reads, lets others run and writes, so that two at once would make or destroy money."""
    for account in source, target:
        with contextlib.suppress(unknot.Lost):
            if other := inside.get(account):
                other.check()
                raise AssertionError(f"two inside {account}")
        inside[account] = lock
    before = balances[source], balances[target]
    yield
    lock.check()
    balances[source], balances[target] = before[0] - 1, before[1] + 1
    counts["moves"] += 1


def phases(has_failed):
    """Yields while the work is to go on."""
    while counts["moves"] < MOVES and not has_failed():
        yield
    print("restart", flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        yield
    goal = counts["moves"] + MOVES
    while counts["moves"] < goal and not has_failed():
        yield
    counts["done"] = 1


def assert_all_is_well(client):
    assert sum(balances.values()) == ACCOUNTS * OPENING_BALANCE
    assert client.lease_left is None
    with unknot.connect() as session:  # while the client is open, whose closing would free them
        session.lock(*names)


def with_blocking_callers(count):
    def transfer(source, target):
        with client.lock(source), client.lock(target) as lock, moving(source, target, lock):
            time.sleep(0.001)

    def teller():
        while not counts["done"]:
            pair = chance.sample(names, 2)
            with contextlib.suppress(*SETBACKS):
                client.retry(lambda: transfer(*pair))
            time.sleep(0.05)

    with unknot.Client() as client, concurrent.futures.ThreadPoolExecutor(count) as callers:
        tellers = [callers.submit(teller) for _ in range(count)]
        for _ in phases(lambda: any(each.done() for each in tellers)):
            time.sleep(0.01)
        for each in tellers:
            each.result()
        assert_all_is_well(client)


async def with_tasks(count):
    async def transfer(source, target):
        async with client.lock(source), client.lock(target) as lock:
            with moving(source, target, lock):
                await asyncio.sleep(0.001)

    async def teller():
        while not counts["done"]:
            pair = chance.sample(names, 2)
            task = asyncio.create_task(client.retry(lambda: transfer(*pair)))
            for _ in range(chance.choice([0, 0, 1, 2])):
                await asyncio.sleep(chance.choice([0, 0.002, 0.02, 0.2]) * chance.random())
                counts["cancelled"] += task.cancel()
            with contextlib.suppress(asyncio.CancelledError, *SETBACKS):
                await task
            await asyncio.sleep(chance.random())

    async with unknot.aio.Client() as client:
        tellers = asyncio.gather(*(teller() for _ in range(count)))
        for _ in phases(tellers.done):
            await asyncio.sleep(0.01)
        await tellers
        assert counts["cancelled"]
        await asyncio.to_thread(assert_all_is_well, client)


if sys.argv[1] == "tasks":
    asyncio.run(with_tasks(1000))
else:
    with_blocking_callers({"threads": 64, "greenlets": 100}[sys.argv[1]])
