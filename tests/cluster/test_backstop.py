"""What an operator sees when the backstop takes over. tests/sim and tests/crowds have the rest."""

import json

from harness import raw, unknot, wait_until
from harness.raw import Session, Wire


def test_the_log_status_and_metrics_say_when_it_is_on(make_cluster, cleanup):
    cluster = make_cluster(2, lease="20s")
    connection = cleanup.enter_context(Wire(cluster[0])).greet()
    chain = [Session(connection) for _ in range(200)]
    for number, session in enumerate(chain):
        assert session.lock(f"k{number}").status == raw.OK
    assert cluster.metric("unknot_backstop") == 0
    assert "backstop" not in unknot("status", servers=cluster).stdout

    for number, session in enumerate(chain[:-1]):
        session.send("LOCK", keys=[f"k{number + 1}".encode()], timeout_us=-1)
    wait_until(lambda: cluster.metric("unknot_backstop") == 2)
    status = json.loads(unknot("status", "--json", servers=cluster).stdout)
    (detector,) = {site["backstop"] for site in status["sites"]}
    assert (f"The backstop has taken over from probe: {detector} looks for deadlocks."
            in unknot("status", servers=cluster).stdout)
    assert "the backstop takes over from probe: a crowd has" in cluster[detector].log()

    refusal = chain[-1].lock("k0")
    assert (refusal.status, len(refusal.cycle)) == (raw.DEADLOCK, len(chain))

    for session in chain:
        session.send("CLOSE")
    wait_until(lambda: cluster.metric("unknot_backstop") == 0)
    assert cluster.metric("unknot_backstop_takeovers_total") == 2
    wait_until(lambda: all("the backstop hands back to probe" in site.log() for site in cluster))
