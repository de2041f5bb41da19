"""Cases for unknot.aio.Client."""

import asyncio
import contextlib
import functools
import itertools
import threading
import warnings

import unknot
from helpers import is_free, main, raises

# A lock that only the garbage collector releases has been leaked. The warning fails the case.
warnings.simplefilter("always", ResourceWarning)


def on_a_loop(case):
    async def with_client():
        async with unknot.aio.Client() as client:
            await case(client)
    return functools.wraps(case)(lambda: asyncio.run(with_client()))


async def hold(client, *keys, **terms):
    async with client.lock(*keys, **terms) as lock:
        return lock.tokens


async def await_writer(key):
    while is_free(key, shared=True):
        await asyncio.sleep(0)


@on_a_loop
async def case_each_task_has_a_transaction_that_its_blocks_join(client):
    async with client.lock("x") as outer:
        assert (await hold(client, "x", "y"))["x"] == outer.token and is_free("y")
        with raises(unknot.Busy):
            await asyncio.create_task(hold(client, "x", timeout=0))
        waiters = [asyncio.create_task(hold(client, "x")) for _ in range(50)]
        with raises(unknot.Timeout):
            await asyncio.create_task(hold(client, "x", timeout=0.01))
        assert threading.active_count() == 1 and not any(task.done() for task in waiters)
        outer.check()
    assert len({tokens["x"] for tokens in await asyncio.gather(*waiters)}) == 50

    with raises(unknot.Invalid, "async with"):
        await client.lock("x")
    async with client.transaction():
        await client.declare("x", "y")
        await asyncio.wait_for(client.lock("x", "y"), 60)
        await client.unlock("y")
        assert not is_free("x") and is_free("y") and client.lease_left > 0
    assert is_free("x") and client.lease_left is None


@on_a_loop
async def case_a_victim_retries(client):
    holding, attempts = {"s1/a": asyncio.Event(), "s2/b": asyncio.Event()}, []

    async def attempt(first, second):
        attempts.append(first)
        async with client.lock(first):
            holding[first].set()
            await holding[second].wait()
            return await hold(client, second)

    await asyncio.gather(client.retry(lambda: attempt("s1/a", "s2/b"), priority=1),
                         client.retry(lambda: attempt("s2/b", "s1/a")))
    assert sorted(attempts) == ["s1/a", "s2/b", "s2/b"]


@contextlib.contextmanager
def cancelled_at_answer(number, late, twice):
    """Cancels this task as that answer comes in, or as its request goes out."""
    task, answers = asyncio.current_task(), itertools.count(1)
    kind, name = unknot._queued.QueuedHandle, "take_answer" if late else "_submit"
    original = getattr(kind, name)

    def hook(*arguments):
        original(*arguments)
        if next(answers) == number:
            asyncio.get_running_loop().call_soon(task.cancel)
            if twice:
                asyncio.get_running_loop().call_later(0, task.cancel)

    setattr(kind, name, hook)
    try:
        yield
    finally:
        setattr(kind, name, original)


@on_a_loop
async def case_a_cancel_at_any_step_leaves_nothing_held(client):
    async def work(number, late):
        with cancelled_at_answer(number, late, twice=number % 2):
            async with client.transaction(priority=1):
                await client.lock("x", shared=True)
                await hold(client, "x", "y")
            async with client.lock("x"):
                await hold(client, "y")
            await asyncio.sleep(0)

    for late in False, True:
        for number in itertools.count(1):
            (outcome,) = await asyncio.gather(work(number, late), return_exceptions=True)
            assert await hold(client, "x", "y")
            if outcome is None:
                break
            assert isinstance(outcome, asyncio.CancelledError), outcome
        assert number > 8


@on_a_loop
async def case_a_cancelled_request_disturbs_neither_its_block_nor_the_next(client):
    async def work(late):
        async with client.lock("x"):
            with raises(asyncio.CancelledError), cancelled_at_answer(1, late, twice=False):
                await hold(client, "y")
            assert await hold(client, "z") and is_free("y") and not is_free("x")

    with unknot.connect() as holder:
        for late in False, True:
            await asyncio.create_task(work(late))
        holder.lock("y", shared=True)
        waiting = asyncio.create_task(hold(client, "y"))
        await await_writer("y")
        waiting.cancel()
        await asyncio.wait([waiting])
        assert await hold(client, "y", shared=True)


@on_a_loop
async def case_closing_ends_waits_and_tells_holders(client):
    async def keep():
        async with client.lock("x", shared=True) as lock:
            holding.set()
            assert await lock.wait_lost()

    holding = asyncio.Event()
    keeping = asyncio.create_task(keep())
    await holding.wait()
    waiting = asyncio.create_task(hold(client, "x"))
    await await_writer("x")
    await client.close()
    outcomes = await asyncio.gather(keeping, waiting, return_exceptions=True)
    assert [type(outcome) for outcome in outcomes] == [unknot.Invalid, unknot.Cancelled]


@on_a_loop
async def case_a_forgotten_await_warns(client):
    with warnings.catch_warnings(record=True) as caught:
        client.lock("x")
    assert [warning.category for warning in caught] == [RuntimeWarning]


def case_one_client_serves_loop_after_loop():
    client = unknot.aio.Client()
    for _ in range(3):
        assert asyncio.run(hold(client, "x"))
    assert len(unknot._handle._open_handles) == 1


def loses_its_lock():
    async def play():
        told = asyncio.Queue()
        async with unknot.aio.Client(on_loss=told.put_nowait) as client:
            with raises(unknot.Lost):
                async with client.lock("x") as lock:
                    assert not await lock.wait_lost(0)
                    input("pause\n")
                    waiting = asyncio.create_task(hold(client, "z"))
                    await asyncio.sleep(0)
                    waiting.cancel()
                    assert await lock.wait_lost() and await told.get()
                    with raises(unknot.Lost):
                        lock.check()
                    input("resume\n")
            assert await hold(client, "z")
    asyncio.run(play())


if __name__ == "__main__":
    main(globals())
