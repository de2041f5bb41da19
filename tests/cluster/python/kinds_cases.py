"""Cases for modes, trees, semaphores, notes, followers and being wanted."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import os
import queue
import re

import unknot
from helpers import await_writer, is_free, main, raises

threads = concurrent.futures.ThreadPoolExecutor()
MODES = "is", "ix", "s", "six", "x"


def modes_of(key):
    with unknot.connect() as session:
        return [holder.mode for holder in session.holders(key)]


def blocking_lockers():
    for make in unknot.connect, unknot.Client:
        with make(name="tester") as locker:
            yield locker


def case_an_inner_block_returns_a_key_to_the_outer_mode():
    for locker in blocking_lockers():
        for outer, inner in itertools.product(MODES, MODES):
            with locker.lock("k", mode=outer):
                with locker.lock("k", mode=inner):
                    assert modes_of("k") == [unknot._modes.join(outer, inner)]
                assert modes_of("k") == [outer]
        with locker.lock("k", shared=True), raises(KeyError):
            try:
                with locker.lock("k"):
                    raise KeyError
            finally:
                assert modes_of("k") == ["s"]
        with locker.transaction(), locker.lock("k", shared=True):
            with locker.lock("k"):
                pass
            assert modes_of("k") == ["x"]
            locker.downgrade("k")
            assert is_free("k", shared=True) and not is_free("k")


def case_the_table_of_modes_is_the_cluster_s():
    with unknot.connect() as holder, unknot.connect() as other:
        for held, wanted in itertools.product(MODES, MODES):
            fits = wanted in unknot._modes.COMPATIBLE[held]
            with holder.lock("k", mode=held), contextlib.nullcontext() if fits else raises(
                    unknot.Busy), other.lock("k", mode=wanted, timeout=0):
                pass


def case_leaving_one_path_keeps_the_others_whole():
    for locker in blocking_lockers():
        with locker.lock("a/b/c", tree=True, shared=True):
            with locker.lock("a/b/d", "a/e", tree=True) as inner:
                assert list(inner.tokens) == ["a/b/d", "a/e"] and modes_of("a/b") == ["ix"]
            assert modes_of("a") == ["is"] and is_free("a/e")
            with locker.lock("a", tree=True), locker.lock("a/b/c", tree=True):
                assert modes_of("a") == ["x"] and modes_of("a/b") == ["ix"]
            assert modes_of("a") == modes_of("a/b") == ["is"] and modes_of("a/b/c") == ["s"]
        assert is_free("a")


def case_a_session_never_lets_two_into_one_tree():
    with unknot.connect() as session:
        for held, wanted in ("a", "a/b"), ("a/b", "a"):
            with session.lock(held, tree=True):
                error = threads.submit(session.lock, wanted, tree=True).exception()
                assert isinstance(error, unknot.Invalid) and "Client" in str(error)


def case_a_thread_in_its_own_way_is_told_whatever_the_kind():
    first, second = os.environ["UNKNOT_SERVERS"].split(",")[:2]
    with unknot.connect(first) as outer, unknot.connect(second) as inner:
        for held, wanted, terms in [("k", "k", {}), ("a", "a/b", {"tree": True}),
                                    ("a/b", "a", {"tree": True}), ("k", "k", {"limit": 1})]:
            with outer.lock(held, **terms), raises(unknot.Invalid, "for ever"):
                inner.lock(wanted, **terms)
        with outer.lock("k", limit=2) as one, inner.lock("k", limit=2) as two:
            assert {one.slot, two.slot} == {1, 2}


def reads_behind_a_writer_that_waits_for_it():
    with unknot.connect() as outer, unknot.connect() as inner, unknot.Client() as writer:
        with outer.lock("k", shared=True):
            writing = threads.submit(writer.retry, lambda: writer.lock("k"))
            await_writer("k")
            with raises(unknot.Invalid, "a writer in its queue"):
                inner.lock("k", shared=True)
        assert writing.result()


def case_holders_are_named_listed_and_followed():
    note = "10.0.0.2:80 \N{SNOWMAN}\n<b>"
    for locker in blocking_lockers():
        with unknot.Client() as reader:
            changes = reader.follow("k")
            assert next(changes) == []
            with locker.lock("k", limit=3, note=note) as lock:
                (holder,) = locker.holders("k")
                assert (holder.client, holder.pid, holder.token, holder.slot, holder.note) == (
                    "tester", os.getpid(), lock.token, lock.slot, note)
                assert next(changes) == [holder]
            assert next(changes) == []
            with raises(unknot.Timeout):
                list(reader.follow("k", timeout=0.01))
            with locker.lock("k") as lock:
                assert lock.slot is None
                with raises(unknot.Busy, f"tester[{os.getpid()}]"):
                    reader.lock("k", timeout=0)


def case_a_holder_hears_that_it_is_wanted():
    told = queue.Queue()
    for make, tell in itertools.product([unknot.connect, unknot.Client], [True, False]):
        with make(on_wanted=told.put) as locker, unknot.Client() as other:
            with locker.lock("k", tell_wanted=tell) as lock:
                assert not lock.wait_wanted(0.01)
                waiting = threads.submit(other.retry, lambda: other.lock("k"))
                assert lock.wait_wanted() and told.get() == "k"
            assert waiting.result() and not lock.wait_wanted()


def case_bad_terms_name_the_cause_and_change_nothing():
    for locker in blocking_lockers():
        with locker.lock("held", shared=True):
            for words, key, terms in [
                    ("'write'", "k", {"mode": "write"}), ("1,?000", "k", {"limit": 0}),
                    ("1,?000", "k", {"limit": 1001}), ("slots", "k", {"limit": "5"}),
                    ("note", "k", {"note": "n" * 1025}), ("NUL", "k", {"note": "\0"}),
                    ("empty", "a//b", {"tree": True}), ("64", "/".join("a" * 65), {"tree": True}),
                    ("not both", "k", {"shared": True, "mode": "x"}),
                    ("no mode", "k", {"limit": 2, "shared": True}),
                    ("tree", "k", {"limit": 2, "tree": True})]:
                with raises(unknot.Invalid) as caught:
                    locker.lock(key, **terms)
                assert re.search(words, str(caught[0])), caught
            with raises(unknot.Invalid, "not held"):
                locker.downgrade("k")
            with raises(unknot.Invalid, "cannot be downgraded"):
                locker.downgrade("held", "x")
            assert modes_of("held") == ["s"] and is_free("k")


def case_tasks_have_every_kind():
    async def take(key, **terms):
        async with client.lock(key, **terms) as lock:
            return lock.slot

    async def play():
        changes = client.follow("a")
        assert await changes.__anext__() == []
        async with client.lock("a/b", tree=True, mode="s", note="mine") as lock:
            assert [holder.mode for holder in await changes.__anext__()] == ["is"]
            await take("a/b", tree=True)
            assert [(each.mode, each.note) for each in await client.holders("a/b")] == [
                ("s", "mine")]
            watching = asyncio.create_task(lock.wait_wanted())
            writing = asyncio.create_task(take("a/b", tree=True))
            assert await watching and not writing.done()
        await writing
        async with client.lock("k"):
            await client.downgrade("k")
            assert await asyncio.create_task(take("k", shared=True)) is None
        async with client.lock("k", limit=2) as lock:
            assert {lock.slot, await asyncio.create_task(take("k", limit=2))} == {1, 2}

        quiet = client.follow("quiet")
        await quiet.__anext__()
        with raises(asyncio.TimeoutError):
            await asyncio.wait_for(quiet.__anext__(), 0.01)
        assert await take("quiet") is None

    client = unknot.aio.Client()
    asyncio.run(play())


def meets_an_old_site():
    for locker in blocking_lockers():
        with locker.lock("k", shared=True):
            with locker.lock("k"):
                pass
            assert not is_free("k", shared=True)
            for call in lambda: locker.lock("j", limit=2), lambda: locker.holders("k"):
                with raises(unknot.Invalid, "site s1"):
                    call()
        assert is_free("k")


if __name__ == "__main__":
    main(globals())
