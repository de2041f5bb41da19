"""Cases for unknot.Client among greenlets, where gevent has patched nothing."""

import os

import gevent
import gevent.event

import unknot
from helpers import is_free, main, raises


def hold(client, *keys, **terms):
    with client.lock(*keys, **terms) as lock:
        return lock.token


def await_writer(key):
    while is_free(key, shared=True):
        gevent.sleep(0.001)


def case_a_waiting_greenlet_lets_the_others_run():
    with unknot.Client() as client:
        with client.lock("x", shared=True):
            waiters = [gevent.spawn(hold, client, "x") for _ in range(20)]
            await_writer("x")
            waiters.pop().kill()
            assert hold(client, "y")
        assert len({waiter.get() for waiter in waiters}) == 19
        assert gevent.wait(timeout=20)


def case_a_timeout_ends_the_wait_and_nothing_else():
    with unknot.Client() as client, unknot.connect() as holder, client.lock("y"):
        holder.lock("x")
        with raises(gevent.Timeout), gevent.Timeout(0.01):
            client.lock("x")
        holder.commit()
        assert hold(client, "z") and is_free("x") and not is_free("y")


def case_a_session_that_would_stall_the_holder_says_so():
    def keep():
        with unknot.connect() as session, session.lock("x"):
            done.wait()

    done = gevent.event.Event()
    keeper = gevent.spawn(keep)
    gevent.sleep()
    with unknot.connect() as session, raises(unknot.Invalid, "Client"):
        session.lock("x")
    done.set()
    keeper.get()


def case_a_greenlet_that_ends_with_a_lock_lets_go():
    with unknot.Client() as client:
        greenlet = gevent.spawn(lambda: client.lock("x").token)
        assert greenlet.get() < hold(client, "x")


def case_a_forked_child_has_its_own_transactions():
    with unknot.Client() as client, client.lock("x"):
        if (child := gevent.fork()) == 0:
            with raises(unknot.Busy):
                client.lock("x", timeout=0)
            os._exit(0 if gevent.spawn(hold, client, "y").get() else 1)
        assert os.waitpid(child, 0)[1] == 0 and hold(client, "y") and not is_free("x")


def loses_its_lock():
    told = gevent.event.Event()
    with unknot.Client(on_loss=lambda why: (gevent.sleep(), told.set())) as client:
        with raises(unknot.Lost), client.lock("x") as lock:
            input("pause\n")
            assert lock.wait_lost() and told.wait(60)
            input("resume\n")


if __name__ == "__main__":
    main(globals())
