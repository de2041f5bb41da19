"""Cases for a plain Session."""

import asyncio
import concurrent.futures
import gc
import os
import pickle
import signal
import sys
import threading
import warnings

import unknot
from helpers import await_writer, is_free, main, raises

threads = concurrent.futures.ThreadPoolExecutor()


def case_blocks_release_what_they_added():
    with unknot.connect() as session:
        with session.lock("x") as outer:
            with session.lock("x", b"\xff") as inner:
                assert inner.tokens["x"] == outer.token and not is_free("\udcff")
            assert is_free(b"\xff") and not is_free("x")
        assert is_free("x") and session.lease_left is None

        with raises(KeyError), session.transaction(priority=-3):
            session.declare("x", "y")
            assert session.lock("x").token > outer.token
            with session.lock("y"):
                session.check()
            assert is_free("y") and not is_free("x")
            assert 0 < session.lease_left <= session.lease
            raise KeyError
        assert is_free("x")


def case_a_victim_sees_the_cycle_and_retries():
    both_hold = threading.Barrier(2)
    seen = []

    def work(name, first, second):
        with unknot.connect(name=name) as session:
            def attempt():
                session.lock(first)
                if not seen:
                    both_hold.wait()
                try:
                    session.lock(second)
                except unknot.Deadlock as deadlock:
                    seen.append(deadlock)
                    raise
                return name
            return session.retry(attempt, priority=len(name))

    other = threads.submit(work, "important", "s1/a", "s2/b")
    assert (work("minor", "s2/b", "s1/a"), other.result()) == ("minor", "important")
    (deadlock,) = pickle.loads(pickle.dumps(seen))
    assert [(step.client, step.key, step.pid) for step in deadlock.cycle] == [
        ("minor", "s1/a", os.getpid()), ("important", "s2/b", os.getpid())]
    assert str(deadlock).startswith("deadlock minor[")

    def always_a_victim():
        seen.append(deadlock)
        raise deadlock
    with unknot.connect() as session, raises(unknot.Deadlock):
        session.retry(always_a_victim, attempts=3)
    assert len(seen) == 4


def case_ctrl_c_ends_a_wait_while_other_threads_run():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with unknot.connect() as holder, unknot.connect() as session, session.transaction():
        holder.lock("x", shared=True)
        session.lock("y")
        threads.submit(lambda: (await_writer("x"), os.kill(os.getpid(), signal.SIGINT)))
        with raises(KeyboardInterrupt):
            session.lock("x")
        holder.commit()
        assert is_free("x") and not is_free("y")
        session.lock("x")


def case_another_thread_can_cancel_or_close_but_not_share():
    with unknot.connect() as holder, unknot.connect() as session:
        holder.lock("x", shared=True)
        with raises(TimeoutError):
            session.lock("x", timeout=0.0001)
        for end in session.cancel, session.close:
            waiting = threads.submit(session.lock, "x")
            await_writer("x")
            with raises(unknot.Invalid, "each thread"):
                session.commit()
            end()
            assert isinstance(waiting.exception(), unknot.Cancelled)
        with raises(unknot.Invalid, "closed"):
            session.lock("y")


def case_bad_input_names_the_cause():
    with raises(unknot.Unavailable, "/nonexistent"):
        unknot.connect(["unix:/nonexistent"])
    with raises(unknot.Invalid, "63"):
        unknot.connect(name="n" * 64)
    with unknot.connect() as session, session.lock("x"):
        for words, keys, options in [
                ("NUL", ["a\0b"], {}), ("empty", [""], {}), ("no key", [], {}),
                ("timeout", ["a"], {"timeout": -1}), ("nan", ["a"], {"timeout": float("nan")}),
                ("seconds", ["a"], {"timeout": "5s"}),
                ("need", ["a"], {"need": 0}), ("generalized", ["a", "b"], {"need": 1})]:
            with raises(ValueError, words):
                session.lock(*keys, **options)
        with raises(TypeError, "list"):
            session.lock(["a"])
        with raises(unknot.Invalid, "priority"):
            session.begin(2**31)
        assert not is_free("x")


def case_a_forgotten_session_is_closed_but_not_by_a_child():
    session = unknot.connect()
    session.lock("x")
    if (child := os.fork()) == 0:
        with raises(unknot.Invalid, "fork"):
            session.commit()
        session.close()
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0 and not is_free("x")
    del session
    gc.collect()
    assert is_free("x")


def case_collecting_a_holder_warns():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with unknot.connect().lock("x"):
            assert not is_free("x")
        unknot.connect()
        assert not caught
        unknot.connect().lock("singleton")
    (warning,) = caught
    assert warning.category is ResourceWarning and "'singleton'" in str(warning.message)
    assert is_free("singleton")


def case_a_second_thread_is_never_let_in():
    def refused(call, *arguments, **options):
        error = threads.submit(call, *arguments, **options).exception()
        return isinstance(error, unknot.Invalid) and "Client" in str(error)

    with unknot.connect() as session:
        for shared in False, True:
            with session.lock("x", shared=shared) as lock:
                assert refused(session.lock, "y", "x", shared=shared)
                assert refused(lock.__enter__) and refused(session.unlock, "x")
                assert refused(session.commit) and refused(session.rollback)
                assert refused(session.retry, print)
                assert not is_free("x") and is_free("y")
            with raises(unknot.Invalid, "released"), lock:
                pass
        with session.transaction():
            session.lock("x")
            assert refused(session.lock, "x") and refused(session.commit)
        session.lock("x")
        assert refused(session.lock, "x")


def case_a_second_task_is_never_let_in():
    async def ask(session):
        return await asyncio.to_thread(session.lock, "x")

    async def enter(session):
        with session.lock("x"):
            pass

    async def play(session):
        asyncio.get_running_loop().set_default_executor(concurrent.futures.ThreadPoolExecutor(1))
        lock = await ask(session)
        with raises(unknot.Invalid, "Client"):
            await asyncio.create_task(ask(session))
        with lock, raises(unknot.Invalid, "Client"):
            await asyncio.create_task(enter(session))
        with await ask(session), await asyncio.to_thread(session.lock, "y"):
            assert not is_free("x") and not is_free("y")
        assert is_free("x") and is_free("y")

    with unknot.connect() as session:
        asyncio.run(play(session))


def case_a_session_can_be_handed_from_thread_to_thread():
    with unknot.connect() as session:
        first = threading.Thread(target=session.lock, args=["x"], kwargs={"shared": True})
        first.start()
        first.join()
        session.lock("x")
        threads.submit(session.lock, "y").result()
        threads.submit(session.unlock, "x").result()
        assert is_free("x") and not is_free("y")
        threads.submit(session.commit).result()
        with session.transaction():
            threads.submit(session.lock, "x").result()
        lock = session.lock("x").__enter__()
        threads.submit(lock.__exit__, None, None, None).result()
        assert is_free("x") and is_free("y")


def case_a_thread_is_told_that_it_would_wait_for_itself():
    with unknot.connect() as outer, unknot.connect() as inner, unknot.Client() as client:
        with outer.lock("x"):
            for other in inner, client:
                with raises(unknot.Invalid, "'x' is held by an open block"):
                    other.lock("y", "x", shared=True)
            with raises(unknot.Timeout):
                inner.lock("x", timeout=0.001)
        with client.transaction():
            client.lock("x", shared=True)
            with inner.lock("x", shared=True), raises(unknot.Invalid, "for ever"):
                inner.lock("x")
        assert is_free("x") and is_free("y")


def case_blocks_may_end_in_any_order():
    with unknot.connect() as session:
        first, second = session.lock("x", "y").__enter__(), session.lock("y").__enter__()
        first.__exit__(None, None, None)
        assert is_free("x") and not is_free("y")
        second.__exit__(None, None, None)
        assert is_free("y") and session.lease_left is None


def case_a_victim_three_blocks_deep_rolls_back():
    with unknot.connect() as session, unknot.connect() as rival:
        rival.begin(priority=1)
        rival.lock("z")
        with raises(unknot.Deadlock), session.lock("x", shared=True), session.lock("y"):
            waiting = threads.submit(rival.lock, "x")
            await_writer("x")
            session.lock("z")
        assert waiting.result() and is_free("y")


def shares_a_key_with_another_cluster(servers):
    with unknot.connect() as here, unknot.connect(servers) as there:
        with here.lock("x"), there.lock("x"):
            pass


def loses_its_lock(site_pid):
    told = threading.Event()
    with unknot.connect(on_loss=lambda why: why and told.set()) as session:
        with raises(unknot.Lost), session.lock("x"):
            os.kill(int(site_pid), signal.SIGSTOP)
            told.wait()
            os.kill(int(site_pid), signal.SIGCONT)
        with session.lock("y"):
            pass


if __name__ == "__main__":
    main(globals())
