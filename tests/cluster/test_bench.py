"""unknot bench and the scripts around it. Nothing here judges speed."""

import json
import os
import re
import socketserver
import threading
import xml.etree.ElementTree

import pytest

from faults import network
from harness import BUILD, ROOT, free_port, run, unknot

BRIEFLY = ["--warm-up", "0", "--commits", "40", "--clients", "4"]
ON_PATH = {"PATH": f"{BUILD}/bin:{os.environ['PATH']}", "UNKNOT_BUILD": BUILD}


def results(cluster, *words):
    return {result["workload"]: result for result in cluster.report("bench", *words)["results"]}


def test_every_workload_runs_and_only_disorder_has_victims(cluster):
    names = ["own", "hot", "random", "sorted", "together", "ring", "pipelined", "bulk"]
    found = results(cluster, *names, *BRIEFLY, "--keys", 8, "--locks", 6, "--depth", 4,
                    "--held", 2500, "--idle", 3, "--settle", 0)
    assert list(found) == names
    for name, result in found.items():
        assert result["commits"] == sum(result["shares"]) == 40, name
        assert sum(count for _, count in result["latencies_ns"]) == 40
        assert 0 < result["p50_us"] <= result["p99_us"] <= result["p999_us"] <= result["max_us"]
        assert name == "random" or (result["victims"] > 0) == (name == "ring"), name
    assert found["own"]["detection_messages"] == 0 < found["ring"]["detection_messages"]
    assert cluster.report("locks")["locks"] == []


@pytest.mark.parametrize("shape", ["queue", "upgraders", "writers", "chain", "ring", "tree"])
def test_a_bystander_is_measured_beside_a_whole_crowd(cluster, shape):
    def victims():
        return sum(site["victims"] for site in cluster.report("status")["sites"])

    before = victims()
    results(cluster, "bystander", "--crowd", shape, "--size", 9, "--clients", 1, "--rate", 50,
            "--warm-up", 0, "--duration", "1ms")
    assert victims() - before == {"upgraders": 8, "ring": 1}.get(shape, 0)


def test_readers_share_their_keys(cluster):
    found = results(cluster, "random", *BRIEFLY, "--keys", 6, "--locks", 4, "--skew", 0.5,
                    "--readers", 1, "--work", "1ms")["random"]
    assert found["victims"] == 0 and found["p50_us"] >= 4000


@pytest.mark.parametrize("strategy", ["prevention", "none"])
def test_strategies_that_break_no_deadlock_still_finish(make_cluster, strategy):
    cluster = make_cluster(2, strategy=strategy)
    found = results(cluster, "random", "pipelined", *BRIEFLY, "--keys", 40, "--locks", 4,
                    "--patience", "10ms")
    assert found["random"]["commits"] == 40 and found["random"]["label"] == strategy
    assert "a ring times" in cluster.unknot("bench", "ring", status=64).stderr


def test_a_fixed_rate_counts_from_when_a_transaction_was_due(cluster):
    # All 2,000 are due within 2 us, so the last has waited for nearly the whole run.
    result = results(cluster, "--clients", 1, "--warm-up", 0, "--commits", 2000,
                     "--rate", 10**9)["own"]
    assert result["max_us"] >= result["seconds"] * 1e6 / 2


def test_results_merge_and_plot(cluster, folder):
    files = [folder / "a.json", folder / "b.json"]
    for file in files:
        file.write_text(json.dumps(cluster.report("bench", "hot", *BRIEFLY, "--label", "<a&b>")))
    parts = [json.loads(file.read_text())["results"][0] for file in files]
    merged = results(cluster, "--merge", *files, "--plot", folder / "plot.svg")["hot"]
    assert (merged["clients"], merged["commits"]) == (8, 80)
    assert merged["rate"] == pytest.approx(sum(part["rate"] for part in parts))
    assert merged["max_us"] == max(part["max_us"] for part in parts)
    picture = xml.etree.ElementTree.parse(folder / "plot.svg").getroot()
    assert "Throughput" in "".join(picture.itertext())
    assert "<a&b>" in unknot("bench", "--merge", *files).stdout
    files[1].write_text('{"results": [{"label": "x"}]}')
    assert "b.json\" cannot be merged" in unknot("bench", "--merge", *files, status=65).stderr


class GenerousRedis(socketserver.StreamRequestHandler):
    """Says yes to everything."""

    def handle(self):
        while header := self.rfile.readline():
            for _ in range(2 * int(header[1:])):
                self.rfile.readline()
            self.wfile.write(b"+OK\r\n")


def test_two_holders_fail_the_run(cleanup):
    server = cleanup.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), GenerousRedis))
    threading.Thread(target=server.serve_forever, args=(0.05,)).start()
    cleanup.callback(server.shutdown)
    done = unknot("bench", "sorted", "--target", "redis", "--keys", 16, "--duration", 20,
                  "--servers", "127.0.0.1:%d" % server.server_address[1], status=None)
    if "UNKNOT_BENCH_PEERS" in done.stderr:
        pytest.skip("this build has no Redis driver")
    assert done.returncode == 1 and "two holders" in done.stderr


@pytest.mark.parametrize("words, complaint", [
    (["warm"], "choose from own, hot"),
    (["--target", "mysql"], "choose from unknot, echo"),
    (["--clients", "0"], "--clients"),
    (["random", "--keys", "3"], "--locks 16 is more than --keys 3"),
    (["ring", "--clients", "1"], "--clients 2 or more"),
    (["--crowd", "mob"], "choose from queue"),
    (["--skew", "1"], "--skew may be 0.99 at most"),
    (["--target", "echo", "--nowait"], "only for --target unknot"),
    (["--merge"], "needs the files"),
])
def test_bad_options_are_named(words, complaint):
    assert complaint in unknot("bench", *words, status=64).stderr


def test_an_unreachable_cluster_is_named():
    address = f"127.0.0.1:{free_port()}"
    said = unknot("bench", servers=address, status=69).stderr
    assert address in said and "unknot cluster up" in said


def test_the_comparison_drives_every_peer(folder):
    trial = unknot("bench", "--target", "redis", "--servers", "unix:/nonexistent", status=None)
    if "UNKNOT_BENCH_PEERS" in trial.stderr:
        pytest.skip("this build has no drivers for the peers")
    page = folder / "page.md"
    page.write_text("Before\n<!-- own -->\n| old |\n\nAfter\n")
    table = run(ROOT / "deploy/compare.sh", "own", "--rounds", 1, "--seconds", 0.04, "--into", page,
                env=ON_PATH, timeout=120).stdout
    rows = [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in table.split("\n")[2:] if line]
    assert [row[0] for row in rows] == [
        "1 site", "3 sites", "3 sites with TLS", "Redis", "PostgreSQL", "Echo", "*1 site ÷ Redis*",
        "*3 sites ÷ Redis*", "*3 sites ÷ 1 site*", "*1 site ÷ Echo*"]
    for row in rows:
        assert len(row) == 4 and all(re.fullmatch(r"[\d,.]+", cell) for cell in row[1:]), row
    assert page.read_text() == f"Before\n<!-- own -->\n{table}After\n"


def test_namespaces_put_a_delay_between_sites():
    if reason := network.why_not():
        pytest.skip(f"namespaces.sh was not run: {reason}")
    done = run(ROOT / "deploy/namespaces.sh", "-n", 2, "-d", 20, "unknot", "bench", "together",
               "--json", "--clients", 1, "--locks", 64, "--warm-up", 0, "--commits", 1,
               env=ON_PATH, timeout=120)
    # Some of 64 keys are at the other site: a round trip to lock, and one to commit.
    assert json.loads(done.stdout)["results"][0]["p50_us"] >= 70_000
