"""A site in trouble says so, and goes on with all that it still can."""

import contextlib
import json
import os
import pty
import socket
import subprocess

import pytest

from harness import environment, free_port, program, run, unknot, wait_until
from harness.authority import Authority
from harness.raw import OK, Session, Wire


def why_unready(site):
    status, body = site.get("/ready")
    assert status == 0 or (status == 200) == json.loads(body)["ready"]
    return json.loads(body)["why"] or "" if status else "no answer"


def revision(etcd):
    return json.loads(etcd.control("get", "x", "-w", "json"))["header"]["revision"]


@pytest.mark.parametrize("odd", ["s1", "s3"], ids=["it dials", "it is dialled"])
def test_a_site_with_the_wrong_lease_stops_a_rollout(make_cluster, odd):
    cluster = make_cluster(3, lease="2s")
    cluster.unknot("status", "--ready")
    wrong = cluster.folder / "wrong.conf"
    wrong.write_text(cluster.config.read_text().replace("lease = 2s", "lease = 1s"))
    cluster[odd].restart(clean=True, config=wrong)

    for site in cluster[odd], cluster["s2"]:
        wait_until(lambda: "the lease differs" in why_unready(site))
        assert site.health() and site.metric("unknot_ready") == 0
        done = unknot("status", "--ready", servers=site, status=69)
        assert f"{site.name} has no link to " in done.stdout and "the lease differs" in done.stdout
        assert f"{site.name} is not ready: it has no link to " in done.stderr
        unknot("status", servers=site)

    cluster[odd].restart(clean=True)
    wait_until(lambda: cluster.unknot("status", "--ready", status=None).returncode == 0)
    assert cluster.metric("unknot_ready") == 3


def test_both_ends_tell_of_a_link_that_tls_refuses(make_cluster, folder):
    certs = Authority("Ours").fill(folder / "ours", ["s2"])
    cluster = make_cluster(2, start=False, tls=certs)
    foreign = Authority("Theirs").fill(folder / "theirs", ["s1"])
    (folder / "other.conf").write_text(cluster.config.read_text().replace(str(certs), str(foreign)))
    cluster[0].start(config=folder / "other.conf")
    cluster[1].start()
    for site in cluster.sites:
        wait_until(lambda: "TLS: " in why_unready(site))


def test_an_etcd_over_its_quota_raises_the_alarm_and_is_still_proof(make_cluster, etcd, shell):
    etcd.kill()
    etcd.start("--quota-backend-bytes=300000")
    cluster = make_cluster(3, coordinator=etcd.url, lease="3s")
    wait_until(lambda: not any(why_unready(site) for site in cluster.sites))
    holder = shell(cluster[0])
    holder.do("lock s1/x")
    with pytest.raises(AssertionError, match="space exceeded"):
        for _ in range(100):
            etcd.control("put", "filler", "x" * 100000)
    wait_until(lambda: cluster.metric("unknot_coordinator_failing") == 3)
    assert "can be read but not written" in why_unready(cluster[0])
    assert "space exceeded" in cluster.unknot("status").stdout

    with Wire(cluster[2]) as wire:
        assert Session(wire.greet()).lock("s1/y").status == OK
        cluster[2].kill()
    # This waits a lease, by when any proof from before the death has long run out.
    holder.do("lock s1/y s2/x")
    assert cluster[0].log().count("not written") == 1

    etcd.control("del", "filler")
    etcd.control("compact", "--physical", str(revision(etcd)))
    etcd.control("defrag")
    etcd.control("alarm", "disarm")
    wait_until(lambda: "s3 gone" in cluster[0].log())
    wait_until(lambda: cluster.metric("unknot_coordinator_failing") == 0)


def test_trying_whether_etcd_takes_writes_changes_nothing_there(make_cluster, etcd):
    def index():
        (member,) = json.loads(etcd.control("endpoint", "status", "-w", "json"))
        return member["Status"]["raftIndex"]

    make_cluster(1, coordinator=etcd.url, lease="1s")
    before, first = revision(etcd), index()
    wait_until(lambda: index() >= first + 2)
    assert revision(etcd) == before


@pytest.mark.parametrize("make_ends", [
    pty.openpty, os.pipe, lambda: [end.detach() for end in socket.socketpair()],
], ids=["terminal", "pipe", "socket"])
def test_a_log_that_nobody_reads_holds_nothing_up(make_cluster, cleanup, shell, make_ends):
    site = make_cluster(1, start=False)[0]
    reader, writer = make_ends()
    cleanup.callback(os.close, reader)
    cleanup.callback(os.close, writer)
    site.process = subprocess.Popen([program("unknotd"), "--config", site.cluster.config],
                                    env=environment(), stderr=writer)
    wait_until(site.health)
    first, second = shell(site), shell(site)

    def deadlock():
        """Logs 8 KB, as each of these bytes is shown as four."""
        keys = ["\x01" * 1000, "\x02" * 1000]
        second.do("begin -p -1")
        first.do(f"lock {keys[0]}")
        second.do(f"lock {keys[1]}")
        first.send(f"lock {keys[1]}")
        second.ask(f"lock {keys[0]}", "deadlock")
        second.do("rollback")
        first.reply("granted")
        first.do("commit")

    for _ in range(180):
        deadlock()
    assert os.get_blocking(writer), "others may share it"

    def tells_of_dropped_lines():
        deadlock()
        read = b""
        with contextlib.suppress(BlockingIOError):
            while True:
                read += os.read(reader, 1 << 20)
        return b"lines were dropped" in read

    os.set_blocking(reader, False)
    wait_until(tells_of_dropped_lines)
    for _ in range(30):
        deadlock()
    site.stop()


def test_addresses_may_repeat_and_overlap(make_cluster, folder):
    port = free_port()
    local = f"unix:{folder}/socket"
    listen = f"127.0.0.1:{port}, localhost:{port}, 127.0.0.1:{port}, {local}, {local}"
    make_cluster(1, site_settings={"s1": {"listen": listen}})
    for address in f"127.0.0.1:{port}", local:
        unknot("status", servers=address)


@pytest.mark.parametrize("listen", ["0.0.0.0:1, [::]:1", "[::]:1, 0.0.0.0:1", "[::]:1",
                                    "127.0.0.1:1, [::]:1, [::1]:1, 0.0.0.0:1"])
def test_both_wildcards_are_listened_on_together(folder, listen):
    """In a network of its own, where all addresses are only loopback."""
    if run("unshare", "-rn", "true", status=None).returncode:
        pytest.skip("this user cannot make a network namespace")
    (folder / "conf").write_text(f"[cluster]\ninsecure = yes\n[site s1]\nlisten = {listen}\n")
    script = """ip link set lo up; "$0" --config "$2" & trap "kill $!; wait" EXIT
        until "$1" status --servers 127.0.0.1:1; do kill -0 $! || exit; sleep 0.02; done
        "$1" status --servers [::1]:1"""
    run("unshare", "-rn", "sh", "-c", script, program("unknotd"),
        program("unknot"), folder / "conf")


def test_a_loss_names_the_key_and_its_dead_owner_and_the_log_counts(make_cluster, shell):
    cluster = make_cluster(2, lease="2s")
    holders = [shell(cluster[0]) for _ in range(3)]
    for number, holder in enumerate(holders):
        holder.do(f"lock s1/{number} s2/{number}")
    cluster[1].kill()
    wait_until(lambda: "lost, 3 since the start" in cluster[0].log())
    assert cluster[0].metric("unknot_lost_transactions_total") == 3
    for number, holder in enumerate(holders):
        assert f'"s2/{number}" at site s2, which is unreachable' in holder.ask("commit", "lost")


def test_a_loss_names_the_key_and_its_dead_home(make_cluster, shell):
    site = make_cluster(1, lease="1s")[0]
    holder = shell(site)
    holder.do("lock x")
    site.kill()
    assert '"x" through site s1, which is unreachable' in holder.ask("lock y", "lost")


def test_a_frozen_client_is_logged_with_its_key(make_cluster, shell):
    site = make_cluster(1, lease="1s")[0]
    holder = shell(site, env={"UNKNOT_NAME": "bill\ning"})
    holder.do("lock x")
    holder.pause()
    line = (f'1 transaction was lost, 1 since the start; the last of "bill\\x0aing"[{holder.pid}]: '
            'the session\'s lease ran out; it held "x" at site s1')
    wait_until(lambda: line in site.log())
    holder.resume()
    reason = holder.ask("commit", "lost")
    assert '"x"' in reason and "site s1" in reason
