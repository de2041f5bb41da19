"""Pacing on real daemons. tests/sim/test_pacing.c has its rules."""

import contextlib
import subprocess

from harness import wait_until
from harness.processes import environment, program


@contextlib.contextmanager
def thrashing(cluster):
    words = "bench random --clients 60 --keys 40 --locks 4 --work 1ms --duration 120s".split()
    load = subprocess.Popen([program("unknot"), *words], env=environment(cluster),
                            stdout=subprocess.DEVNULL)
    try:
        yield
    finally:
        load.kill()
        load.wait()


def test_operators_see_who_is_held_back_and_can_turn_it_off(make_cluster):
    cluster = make_cluster(1)
    with thrashing(cluster):
        wait_until(lambda: cluster.metric("unknot_held_back") > 0, "a request to be held back")
        wait_until(lambda: "waits: held back" in cluster.unknot("locks").stdout)
        wait_until(lambda: "Pacing: s1 holds back" in cluster.unknot("status").stdout)

        cluster.settings["pacing"] = "off"
        cluster.write_config()
        cluster[0].reload()
        wait_until(lambda: cluster.metric("unknot_held_back") == 0, "all to be let in")
        paced, victims = (cluster.metric(f"unknot_{name}_total") for name in ("paced", "deadlocks"))
        wait_until(lambda: cluster.metric("unknot_deadlocks_total") > victims + 100, "more victims")
        assert cluster.metric("unknot_paced_total") == paced > 0
