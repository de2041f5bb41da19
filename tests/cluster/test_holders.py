"""Who holds a key, notes, followers and being wanted, on real daemons."""

import json
import select
import socket
import subprocess

import pytest

from harness import BUILD, PATIENCE, environment
from harness.scenes import quoted


@pytest.fixture
def follow(cleanup):
    """follow(site, key) starts `unknot who --follow`, and gives a reader of each line's notes."""
    def start(site, key):
        process = cleanup.enter_context(subprocess.Popen(
            [BUILD / "bin/unknot", "who", "--follow", "--json", key], env=environment(site),
            stdout=subprocess.PIPE, bufsize=0))
        cleanup.callback(process.kill)

        def next_notes():
            assert select.select([process.stdout], [], [], PATIENCE)[0], "no change was shown"
            return [holder["note"] for holder in json.loads(process.stdout.readline())["holders"]]
        return next_notes
    return start


def holders(cluster, key):
    return json.loads(cluster.unknot("who", "--json", key, status=None).stdout)["holders"]


@pytest.mark.parametrize("strategy", ["probe", "prevention"])
def test_busy_and_timeout_name_a_holder(make_cluster, shell, strategy):
    cluster = make_cluster(2, strategy=strategy)
    holder, other = shell(cluster[0], "--name", "the-leader"), shell(cluster[0])
    holder.do("declare s2/k"), other.do("declare s2/k")
    holder.do("lock s2/k")
    for flag, outcome in [("-n", "busy"), ("-w 0.05", "timeout")]:
        assert f"the-leader[{holder.pid}]" in other.ask(f"lock {flag} s2/k", outcome)


def test_who_lists_each_holder_once(cluster, shell):
    assert cluster.unknot("who", "--json", "k", status=1).stdout == '{"holders": []}\n'
    first, second = shell(cluster[0], "--name", "first"), shell(cluster[1])
    first.do("lock -m is --note here k")
    other = second.do("lock -m is k").token
    token = first.do("lock -m ix k").token
    listed = holders(cluster, "k")
    assert [holder["token"] for holder in listed] == [other, token]
    assert listed[1].items() >= {"client": "first", "host": socket.gethostname(), "mode": "ix",
                                 "pid": first.pid, "note": "here"}.items()
    assert json.loads(second.do("who k")[len("ok "):])["holders"] == listed


def test_a_note_is_replaced_only_by_a_request_that_succeeds(cluster, shell):
    holder, other = shell(cluster[0]), shell(cluster[1])
    other.do("lock taken")
    token = holder.do("lock --note one k").token
    for line, note in [("k", "one"), ("--note two k", "two"), ("-n --note three k taken", "two"),
                       ("--note '' k", "")]:
        holder.ask(f"lock {line}")
        assert [(each["note"], each["token"]) for each in holders(cluster, "k")] == [(note, token)]


def test_a_paths_note_is_not_on_its_ancestors(cluster, shell):
    holder = shell(cluster)
    holder.do("lock --tree --note folder a")
    holder.do("lock --tree --note file a/b/c")
    assert [holders(cluster, key)[0]["note"] for key in ("a", "a/b", "a/b/c")] == [
        "folder", "", "file"]
    holder.do("unlock a")
    assert holders(cluster, "a")[0].items() >= {"note": "", "mode": "ix"}.items()


def test_a_note_is_text_wherever_it_is_shown(cluster, shell):
    note = '{"a": "\\"}\x1b[2J\u202e<script>%s%n' + "é" * 490
    shell(cluster).ask(b"lock --note " + quoted(note) + b" k", "granted")
    assert holders(cluster, "k")[0]["note"] == note
    for flags in [(), ("--json",)]:
        shown = cluster.unknot("who", *flags, "k").stdout
        assert "<script>%s%n" in shown and not set(shown) & {"\x1b", "\u202e"}
    shell(cluster).ask(b"lock --note " + quoted("\udcff") + b" broken", "granted")
    assert holders(cluster, "broken")[0]["note"] == "\\xff"


def test_a_list_that_is_too_long_to_send_is_refused(make_cluster, shell):
    cluster = make_cluster(1, max_output="4KiB")
    for _ in range(5):
        shell(cluster).do(f"lock -s --note {'n' * 1024} k")
    assert "max_output" in cluster.unknot("who", "k", status=69).stderr


def test_a_follower_sees_each_change_and_a_hand_off_as_one(cluster, shell, follow):
    first, second = shell(cluster[0]), shell(cluster[1])
    next_notes = follow(cluster[2], "s1/leader")
    assert next_notes() == []
    for turn in range(10):
        first.send(f"lock --note {turn} s1/leader")
        first.send("commit")
    for turn in range(10):
        first.reply("granted"), first.reply("ok")
        assert (next_notes(), next_notes()) == ([str(turn)], [])
    first.do("lock -s --note first s1/leader")
    first.do("lock s1/leader")
    cluster.enqueue(second, "lock --note second s1/leader")
    first.do("unlock s1/leader")
    assert [next_notes() for _ in range(3)] == [["first"], ["first"], ["second"]]
    second.reply("granted")


def test_notes_followers_and_notices_carry_on(coordinator, make_cluster, shell, follow):
    cluster = make_cluster(3, lease="3s", coordinator=coordinator)
    leader, rival = shell(cluster[1]), shell(cluster[2])
    leader.do("lock --note first s1/other")
    next_notes = follow(cluster[1], "s1/other")
    assert next_notes() == ["first"]
    leader.ask("wanted -n s1/other", "timeout")
    if coordinator:
        cluster[0].kill()
    else:
        cluster[1].restart(wait=False)
        cluster[0].restart(wait=False)
    assert holders(cluster, "s1/other")[0]["note"] == "first"
    rival.send("lock --note second s1/other")
    leader.do("wanted s1/other")
    leader.do("commit")
    rival.reply("granted")
    notes = next_notes()
    assert (notes or next_notes()) == ["second"]


def test_a_holder_is_told_only_of_waiters_that_it_blocks(cluster, shell):
    gentle, strong, waiter = (shell(site) for site in cluster.sites)
    gentle.do("lock -m is s1/k")
    strong.do("lock -m ix s1/k")
    waiter.ask("lock -n s1/k", "busy")
    for holder in (gentle, strong):
        holder.ask("wanted -n s1/k", "timeout")
    strong.send("wanted s1/k")
    waiter.send("lock -s s1/k")
    strong.reply("ok")
    gentle.ask("wanted -w 0.05 s1/k", "timeout")
    strong.do("commit")
    waiter.reply("granted")


@pytest.mark.parametrize("asks_first", [False, True])
def test_a_path_is_wanted_by_whoever_waits_for_its_folder(cluster, shell, asks_first):
    holder, waiter = shell(cluster[0]), shell(cluster[1])
    holder.do("lock --tree a/b/c other/file")
    if asks_first:
        holder.ask("wanted -n a/b/c", "timeout")
    cluster.enqueue(waiter, "lock -s --tree a")
    holder.do("wanted a/b/c")
    holder.ask("wanted -n other/file", "timeout")
    holder.do("unlock a/b/c")
    waiter.reply("granted")


def test_a_holder_that_asks_late_is_told_at_once(cluster, shell):
    holder, waiter = shell(cluster[0]), shell(cluster[1])
    holder.do("lock --limit 1 s3/pool")
    cluster.enqueue(waiter, "lock --limit 1 s3/pool")
    holder.do("wanted -n s3/pool")
    holder.do("commit")
    waiter.reply("granted")
