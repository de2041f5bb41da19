"""`unknot gateway` with modes, trees, semaphores, notes and followers."""

import socket

import pytest

from harness import wait_until


@pytest.fixture
def pair(gateway, cleanup):
    transactions = gateway.begin(name="first"), gateway.begin(name="second")
    for each in transactions:
        cleanup.callback(each.ask, "rollback")
    return transactions


def test_modes_and_a_downgrade(cluster, pair):
    first, second = pair
    first.do("lock", key="k", mode="ix")
    assert "first[" in second.ask("lock", "busy", key="k", mode="shared", timeout_ms=0)["message"]
    first.do("lock", key="k", mode="exclusive")
    with cluster.one_more_waiter():
        reader = second.send("lock", key="k", mode="s")
    first.do("downgrade", key="k")
    reader.answer("granted")
    first.do("downgrade", key="k", mode="is")
    first.ask("downgrade", "error", key="k", mode="x")
    second.do("lock", key="k", mode="six")


def test_unlocking_one_path_leaves_the_others_protected(pair):
    first, second = pair
    assert first.do("lock", keys=["a/b", "a/c"], tree=True)["tokens"].keys() == {"a/b", "a/c"}
    first.do("unlock", key="a/b")
    second.ask("lock", "busy", key="a", tree=True, timeout_ms=0)
    second.do("lock", key="a/b/d", tree=True)


def test_a_semaphore_gives_each_holder_a_slot(gateway, pair):
    assert [each.do("lock", key="k", limit=2)["slot"] for each in pair] == [1, 2]
    third = gateway.begin()
    third.ask("lock", "busy", key="k", limit=2, timeout_ms=0)
    assert third.ask("lock", "error", key="k", limit=3).code == 400
    pair[0].do("unlock", key="k")
    assert third.do("lock", key="k", limit=2)["slot"] == 1
    holders = gateway.post("/v1/holders", "ok", key="k")["holders"]
    assert sorted(holder["slot"] for holder in holders) == [1, 2]
    third.do("commit")


def test_a_follower_learns_of_each_leader_and_its_note(gateway, pair):
    first, _ = pair
    seen = gateway.post("/v1/holders", "ok", key="leader")
    assert seen["holders"] == []
    following = gateway.connect().send("/v1/holders", key="leader", after=seen["version"])
    note = '<b>"é"\n\x1b[2J'
    token = first.do("lock", key="leader", note=note)["tokens"]["leader"]
    seen = following.answer("ok")
    assert [(each["client"], each["token"], each["note"]) for each in seen["holders"]] == [
        ("first", token, note)]
    gateway.post("/v1/holders", "timeout", key="leader", after=seen["version"], timeout_ms=20)

    following.send("/v1/holders", key="leader", after=seen["version"])
    following.socket.shutdown(socket.SHUT_WR)
    following.answer("cancelled")


def test_a_holder_can_wait_until_it_is_wanted(pair):
    first, second = pair
    first.do("lock", key="k")
    first.ask("wanted", "timeout", key="k", timeout_ms=0)
    displaced = first.send("wanted", key="k")
    wait_until(lambda: first.do("lock", key="other") and displaced.has_answer())
    displaced.answer("cancelled")
    wanted = first.send("wanted", key="k")
    waiting = second.send("lock", key="k")
    wanted.answer("ok")
    first.do("unlock", key="k")
    waiting.answer("granted")
