"""Planned changes wait for no lease, and a site in trouble harms nobody else.

Most clusters here have a lease of ten minutes, so whatever waits for even a tenth of it fails.
"""

import pytest

from harness import BUILD, wait_until

LONG = "10m"


def keys_everywhere(cluster, name):
    return " ".join(f"{site.name}/{name}" for site in cluster.sites)


def take_and_release(session, keys):
    session.do(f"lock {keys}")
    session.do("commit")


@pytest.mark.parametrize("sites", [1, 3])
def test_clean_restarts_at_full_speed_close_no_key(make_cluster, shell, coordinator, sites):
    cluster = make_cluster(sites, lease=LONG, coordinator=coordinator)
    holders, other = [shell(site) for site in cluster.sites], shell(cluster)
    locks = [f"lock {keys_everywhere(cluster, holder.pid)}" for holder in holders]
    tokens = [holder.do(lock).tokens for holder, lock in zip(holders, locks)]
    waiter, wanted = shell(cluster[0]), f"s1/{holders[0].pid}"
    cluster.enqueue(waiter, f"lock {wanted}")
    other.do("check")
    for site in 2 * cluster.sites:
        site.restart(clean=True)
        take_and_release(other, keys_everywhere(cluster, "free"))
    assert [holder.do(lock).tokens for holder, lock in zip(holders, locks)] == tokens
    assert not waiter.has_reply()
    holders[0].do("commit")
    assert waiter.reply("granted").token > tokens[0][wanted]


def test_on_etcd_a_stopped_sites_keys_are_served_while_it_is_down(make_cluster, etcd, shell):
    cluster = make_cluster(3, lease=LONG, coordinator=etcd.url)
    holder, other = shell(cluster["s1"]), shell(cluster["s3"])
    holder.do("lock s1/held s2/held")
    cluster["s1"].stop()
    cluster.unknot("cluster", "drain", "s2")
    cluster["s2"].kill()
    take_and_release(other, "s1/free s2/free")
    other.ask("lock -n s1/held", "busy")
    holder.do("commit")


def test_a_paused_client_is_waited_for_across_restarts(make_cluster, shell):
    site = make_cluster(1, lease=LONG)[0]
    holder = shell(site)
    token = holder.do("lock x").token
    holder.pause()
    for _ in range(2):
        site.stop()
        site.start(wait=False)
        wait_until(lambda: "reclaim" in site.get("/health")[1], "the site to listen")
    other = shell(site)
    other.ask("lock -w 0.2 x", "timeout")
    holder.resume()
    other.do("lock y")
    other.ask("lock -n x", "busy")
    assert holder.do("lock x").token == token


def test_a_transaction_that_ends_while_its_old_home_is_down_is_not_waited_for(make_cluster, shell):
    cluster = make_cluster(2, lease=LONG)
    holder = shell(cluster["s1"])
    holder.do("lock s1/x s2/x")
    holder.pause()
    cluster["s1"].stop()
    holder.resume()
    holder.do("commit")
    holder.close()
    cluster["s1"].start()
    take_and_release(shell(cluster), "s1/x s2/x")


@pytest.mark.parametrize("peer", ["stalls", "restarts"])
def test_a_lost_state_file_gives_no_second_holder(make_cluster, shell, peer):
    cluster = make_cluster(2, lease=LONG)
    holder = shell(cluster["s1"])
    holder.do("lock s1/x")
    holder.pause()
    cluster["s1"].kill()
    cluster["s1"].state_path.unlink()
    if peer == "stalls":
        cluster["s2"].pause()
    else:
        cluster["s2"].restart(clean=True)
    cluster["s1"].start(wait=False)
    cluster["s1"].wait_listening()
    shell(cluster["s1"]).ask("lock -w 0.8 s1/x", "timeout")
    cluster["s2"].resume()
    wait_until(lambda: "remembers a run" in cluster["s1"].log())
    assert not cluster["s1"].health()
    holder.kill()


def test_a_diskless_site_waits_a_lease_though_nobody_remembers_it(make_cluster, shell):
    site = make_cluster(1, lease="1s", diskless="yes")[0]
    holder = shell(site)
    holder.do("lock x")
    holder.pause()
    site.kill()
    site.state_path.unlink()
    site.start()
    shell(site).do("lock x")
    holder.resume()
    holder.ask("check", "lost")


def test_a_site_that_cannot_promise_sends_its_clients_elsewhere(make_cluster, shell):
    cluster = make_cluster(3, lease=LONG)
    sick, holders = cluster["s1"], [shell(cluster["s2"]) for _ in range(3)]
    for holder in holders:
        holder.do(f"lock s3/{holder.pid}")
    sick.stop()
    unwritable = sick.state_path.with_suffix(".state.new")
    unwritable.symlink_to("/dev/full")
    sick.start(wait=False)
    wait_until(lambda: '"unlinked":[]' in sick.get("/health")[1], "its links")
    cluster["s2"].restart(clean=True)
    for _ in range(4):
        take_and_release(shell(cluster), "s2/x s3/x")
    assert sick.metric("unknot_sessions") == 0
    for holder in holders:
        holder.do("commit")
    unwritable.unlink()
    sick.stop()


def test_a_shorter_lease_does_not_cut_short_what_was_promised(make_cluster, shell, coordinator):
    cluster = make_cluster(2, lease=LONG, coordinator=coordinator)
    holder = shell(cluster["s1"])
    holder.do("lock s2/x")
    for site in cluster.sites:
        site.stop()
    cluster.settings["lease"] = "1s"
    cluster.write_config()
    cluster.start()
    holder.pause()
    shell(cluster).ask("lock -w 1.5 s2/x", "timeout")
    holder.resume()
    holder.do("commit")


def test_planned_changes_lose_nothing_beside_the_last_release(old_build, make_cluster, shell,
                                                              coordinator):
    cluster = make_cluster(3, start=False, lease="3s", coordinator=coordinator)
    cluster["s3"].build = old_build
    cluster.start()
    holders = [shell(site, build=build) for site in cluster.sites for build in (old_build, BUILD)]
    locks = ["lock " + " ".join(f"{holder.pid}/{n}" for n in range(20)) for holder in holders]
    tokens = [holder.do(lock).tokens for holder, lock in zip(holders, locks)]
    if coordinator:
        cluster.unknot("cluster", "drain", "s1")
    for site in cluster.sites[:2]:
        site.restart(clean=True)
    take_and_release(shell(cluster), keys_everywhere(cluster, "free"))
    assert [holder.do(lock).tokens for holder, lock in zip(holders, locks)] == tokens


def test_a_site_can_go_back_to_the_last_release(old_build, make_cluster, shell, coordinator):
    cluster = make_cluster(2, lease="2s", coordinator=coordinator)
    holder = shell(cluster["s1"])
    token = holder.do("lock s1/x").token
    cluster["s1"].build = old_build
    cluster["s1"].restart(clean=True)
    shell(cluster).ask("lock -n s1/x", "busy")
    holder.do("commit")
    assert holder.do("lock s1/x").token > token
