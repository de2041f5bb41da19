"""What one client, a slow link or a changed cluster file must not do to others' locks."""

from harness import raw


def test_a_grant_on_its_way_does_not_fit_a_reopened_session(make_cluster, shell, cleanup):
    cluster = make_cluster(2)
    assert shell(cluster[0]).ask("lock s2/taken").outcome == "granted"
    wire = cleanup.enter_context(raw.Wire(cluster[0])).greet()
    session = raw.Session(wire)
    wire.send(session.request("LOCK", keys=[b"s2/free"], timeout_us=-1) + session.request("CLOSE") +
              session.request("OPEN") + session.request("LOCK", keys=[b"s2/taken"], timeout_us=0))
    while (reply := session.reply()).id != session.last_id:
        pass
    assert reply.status == raw.BUSY


def test_a_key_that_the_file_has_moved_waits_for_its_old_holder(make_cluster, shell):
    cluster = make_cluster(2, lease="10m", site_settings={"s1": {"owns": "x"}})
    holder = shell(cluster[0])
    assert holder.ask("lock x").outcome == "granted"
    holder.pause()
    for site in cluster.sites:
        site.stop()
    cluster[0].settings["owns"], cluster[1].settings["owns"] = None, "x"
    cluster.write_config()
    cluster[1].start(wait=False)
    cluster[1].wait_listening()
    assert shell(cluster[1]).ask("lock -w 1 x").outcome == "timeout"
    holder.kill()


def test_a_timeout_ends_though_the_home_is_frozen(make_cluster, shell):
    cluster = make_cluster(1, lease="24h")
    session = shell(cluster[0])
    assert session.ask("begin") == "ok"
    cluster[0].pause()
    reply = session.ask("lock -w 0.1 x")
    cluster[0].resume()
    assert reply.outcome == "timeout" and "s1" in reply


def test_large_requests_are_refused_before_they_clog_a_link(make_cluster, cleanup):
    cluster = make_cluster(2, lease="10m")
    wire = cleanup.enter_context(raw.Wire(cluster[0])).greet()
    sessions = [raw.Session(wire) for _ in range(60)]
    keys = [b"s2/%04d" % number + b"k" * 1000 for number in range(1000)]
    cluster[1].pause()
    for session in sessions:
        session.send("LOCK", keys=keys, timeout_us=-1)
    reply = wire.skip_to(raw.REPLY)
    assert reply.status == raw.LIMIT and b"congested" in reply.text
