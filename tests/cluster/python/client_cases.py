"""Cases for unknot.Client among threads and processes."""

import asyncio
import concurrent.futures
import contextlib
import gc
import os
import signal
import threading
import warnings

import unknot
from helpers import await_free, await_writer, is_free, main, raises

threads = concurrent.futures.ThreadPoolExecutor()


def case_each_thread_has_a_transaction_that_its_blocks_join():
    with unknot.Client() as client:
        with client.lock("x") as outer:
            with client.lock("x", "y") as inner:
                assert inner.tokens["x"] == outer.token
            assert is_free("y") and 0 < client.lease_left
            assert isinstance(threads.submit(client.lock, "x", timeout=0).exception(), unknot.Busy)
            threads.submit(client.commit).result()

            client.retry(lambda: client.lock("x", "y"))
            assert is_free("y") and not is_free("x")
            client.lock("z")
        assert is_free("x") and is_free("z") and client.lease_left is None
        with raises(unknot.Lost, "released"):
            outer.check()

        with client.transaction():
            with client.transaction():
                client.lock("x")
            assert not is_free("x")
        client.lock("x")
        client.unlock("x")
        assert client.lease_left is None
        client.lock("x")
    await_free("x")
    with raises(unknot.Invalid, "closed"):
        client.lock("x")


def case_nested_blocks_in_opposite_orders_cost_one_victim():
    both_hold, victims = threading.Barrier(2), []

    def work(first, second):
        while True:
            try:
                with client.lock(first), client.lock(first + "/more"):
                    if not victims:
                        both_hold.wait()
                    return client.retry(lambda: client.lock(second).token)
            except unknot.Deadlock as deadlock:
                victims.append(deadlock)

    with unknot.Client() as client:
        assert all(threads.map(work, ["s1/a", "s2/b"], ["s2/b", "s1/a"]))
    assert [len(deadlock.cycle) for deadlock in victims] == [2]


def case_a_victim_keeps_its_rank_while_others_borrow_sessions():
    with unknot.Client() as client, unknot.connect() as rival:
        def cross():
            client.lock("x", shared=True)
            waiting = threads.submit(lambda: rival.retry(
                lambda: (rival.lock("y"), ready.set(), rival.lock("x")), priority=priority,
                attempts=1))
            ready.wait()
            await_writer("x")
            outcomes.append(waiting)
            client.lock("y")

        outcomes, ready, priority = [], threading.Event(), 9
        with raises(unknot.Deadlock):
            client.retry(cross, priority=5, attempts=1)
        outcomes.pop().result()
        threads.submit(client.retry, lambda: client.lock("z")).result()
        ready, priority = threading.Event(), 1
        client.retry(cross, attempts=1)
        assert isinstance(outcomes.pop().exception(), unknot.Deadlock)


def case_connections_and_sessions_are_reused():
    def work(number):
        with client.lock(f"s1/{number}"):
            pass

    with unknot.Client(os.environ["UNKNOT_SERVERS"].split(",")[0]) as client:
        work(0)
        descriptors = len(os.listdir("/proc/self/fd"))
        with concurrent.futures.ThreadPoolExecutor(8) as eight:
            list(eight.map(work, range(100)))
        assert len(os.listdir("/proc/self/fd")) == descriptors
        assert len(unknot._handle._open_handles) <= 8
    assert not unknot._handle._open_handles


def case_a_forked_child_has_its_own_transactions():
    with unknot.Client() as client, client.lock("x"):
        threads.submit(client.retry, lambda: client.lock("y")).result()
        if (child := os.fork()) == 0:
            with raises(unknot.Busy):
                client.lock("x", timeout=0)
            with client.lock("y"):
                assert not is_free("y")
            client.close()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0 and not is_free("x") and is_free("y")


def case_tasks_that_use_it_by_mistake_still_exclude_each_other():
    async def on_the_loop():
        with client.lock("x"):
            pass

    async def on_a_worker():
        await asyncio.to_thread(client.lock, "x", timeout=0)

    async def play():
        asyncio.get_running_loop().set_default_executor(concurrent.futures.ThreadPoolExecutor(1))
        with await asyncio.to_thread(client.lock, "x"), client.lock("x"):
            with raises(unknot.Invalid, "aio.Client"):
                await asyncio.create_task(on_the_loop())
            with raises(unknot.Busy):
                await asyncio.create_task(on_a_worker())

    with unknot.Client() as client:
        asyncio.run(play())
        assert is_free("x")


def case_a_thread_that_ends_with_a_lock_lets_go_and_warns():
    with unknot.Client() as client, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        thread = threading.Thread(target=client.lock, args=["x"])
        thread.start()
        thread.join()
        await_free("x")
    assert [warning.category for warning in caught] == [ResourceWarning]


def case_ctrl_c_and_close_end_waits():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with unknot.connect() as holder, unknot.Client() as client:
        holder.lock("x", shared=True)
        threads.submit(lambda: (await_writer("x"), os.kill(os.getpid(), signal.SIGINT)))
        with raises(KeyboardInterrupt):
            client.lock("x")
        assert is_free("x", shared=True) and client.lease_left is None
        waiting = threads.submit(client.lock, "x")
        await_writer("x")
        client.close()
        assert isinstance(waiting.exception(), unknot.Cancelled)


def case_a_thread_that_watches_a_lock_never_disturbs_its_holder():
    def watch(lock):
        with contextlib.suppress(unknot.Lost):
            while not lock.wait_wanted(0):
                lock.check()

    with unknot.Client() as client:
        with client.lock("x") as lock:
            watching = threads.submit(watch, lock)
            for _ in range(20):
                with client.lock("y"):
                    pass
        watching.result()


def case_a_forgotten_client_is_closed():
    with unknot.Client().lock("x"):
        gc.collect()
        assert not is_free("x")
    gc.collect()
    assert not unknot._handle._open_handles


def case_commits_need_not_be_waited_for():
    with unknot.Client(nowait=True, routing=False) as client:
        tokens = []
        for _ in range(3):
            with client.lock("x", timeout=0) as lock:
                tokens.append(lock.token)
        client.lock("x", timeout=0)
        client.commit_nowait()
        assert len(set(tokens)) == 3 and client.lease_left is None
        await_free("x")


def case_bad_options_name_the_cause():
    with raises(unknot.Invalid, "63"):
        unknot.Client(name="")
    with raises(unknot.Invalid, "no-port:x"):
        unknot.Client("no-port:x").lock("x")
    with unknot.Client() as client:
        for call in client.unlock, client.declare, client.lock:
            with raises(unknot.Invalid, "empty"):
                call("")
        assert client.lease_left is None


def connects_once_the_site_is_up():
    with unknot.Client() as client:
        with raises(unknot.Unavailable, "refused"):
            client.lock("x")
        input("start\n")
        with client.lock("x"):
            pass


def loses_its_lock():
    told = threading.Event()
    with unknot.Client(on_loss=lambda why: why and told.set()) as client:
        with raises(unknot.Lost), client.lock("x") as lock:
            assert not lock.wait_lost(0)
            input("pause\n")
            assert lock.wait_lost() and told.wait()
            input("resume\n")
        with client.lock("y"):
            pass


if __name__ == "__main__":
    main(globals())
