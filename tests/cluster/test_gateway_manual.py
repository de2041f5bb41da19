"""The gateway's page, its OpenAPI file and its JavaScript client, as a reader would use them."""

import json
import os
import re
import shutil
import subprocess

import pytest

from harness import BUILD, PATIENCE, ROOT, Cluster, environment, run
from harness.gateway import OPENAPI, Gateway

PAGE = (ROOT / "docs/gateway.md").read_text()


def block(language):
    (text,) = re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.M | re.S)
    return text


@pytest.fixture(scope="module")
def brief():
    with Cluster(1, lease="1s") as cluster:
        yield cluster


@pytest.fixture
def node(folder, cleanup):
    shutil.copy(ROOT / "client/examples/gateway.mjs", folder)

    def node(gateway, source):
        (folder / "main.mjs").write_text(source)
        process = cleanup.enter_context(subprocess.Popen(
            ["node", "main.mjs"], cwd=folder, stdout=subprocess.PIPE, text=True,
            env=environment(GATEWAY=f"http://{gateway.address}")))
        cleanup.callback(process.kill)
        return process
    return node


def test_the_walk_through_prints_what_it_shows(gateway):
    said = run("sh", "-e", "-c", block("sh"),
               env={"GATEWAY": f"http://{gateway.address}", "no_proxy": "*"}).stdout
    shown = "".join(re.findall(r"^# (.*\n)", block("sh"), re.M))
    assert re.sub(r":\d+", ":N", said) == re.sub(r":\d+", ":N", shown)


def test_the_openapi_file_and_the_page_name_each_routes_fields(gateway):
    """The harness holds every answer of every test against the file."""
    mine = gateway.begin()
    for path, item in OPENAPI["paths"].items():
        body = item["post"].get("requestBody")
        fields = list(body["content"]["application/json"]["schema"]["properties"]) if body else []
        refusal = gateway.post(path.format(id=mine.id), "error", surplus=1)["message"]
        assert refusal.endswith("this route takes " + (", ".join(fields) or "none"))
        (row,) = [line for line in PAGE.splitlines()
                  if re.match(rf"\| `[^|]*/{path.rpartition('/')[2]}`", line)]
        assert all(f"`{field}`" in row for field in fields if not field.startswith("key"))
    assert len(OPENAPI["paths"]) == len(re.findall(r"`(?:/v1|\.\.\.)/", PAGE))


def test_the_javascript_example_runs(gateway, node):
    process = node(gateway, block("js"))
    assert re.fullmatch(r"moving money with token \d+\n", process.stdout.read())
    assert process.wait(PATIENCE) == 0


def test_the_javascript_client_recovers_from_a_deadlock(gateway, node):
    process = node(gateway, """
        import { transaction } from "./gateway.mjs";
        let tries = 0, arrived = 0, open;
        const both = new Promise((resolve) => open = resolve);
        const move = (from, to) => transaction(process.env.GATEWAY, async (txn) => {
            tries++;
            await txn.lock([from]);
            if (++arrived === 2) open();
            await both;
            await txn.lock([to]);
            return from;
        });
        console.log(JSON.stringify([await Promise.all([move("a", "b"), move("b", "a")]), tries]));
    """)
    assert json.loads(process.stdout.read()) == [["a", "b"], 3]
    assert process.wait(PATIENCE) == 0


def test_the_javascript_client_renews_and_learns_of_a_loss(brief, shell, cleanup, node):
    gateway, other = cleanup.enter_context(Gateway(brief)), shell(brief)
    process = node(gateway, """
        import { once } from "node:events";
        import { transaction } from "./gateway.mjs";
        await transaction(process.env.GATEWAY, async (txn) => {
            await txn.lock(["a"]);
            console.log("locked");
            await once(txn.signal, "abort");
        }).catch((error) => console.log(error.message));
    """)
    assert process.stdout.readline() == "locked\n"
    other.ask("lock -w 1.5 a", "timeout")
    assert process.poll() is None
    gateway.kill()
    assert process.stdout.read() == "the locks were lost\n"
    other.do("lock a")


def test_the_comparison_with_etcd_runs():
    said = run("/usr/bin/python3", "-B", ROOT / "deploy/compare/gateway.py", "--duration=0.02",
               "--rounds=1", env={"PATH": f"{BUILD}/bin:{os.environ['PATH']}"},
               timeout=4 * PATIENCE).stdout
    assert len(re.findall(r"^\| \d+ caller.*( \| [\d,.-]+){6} \|$", said, re.M)) == 3
