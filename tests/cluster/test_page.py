"""The page, in a real browser. UNKNOT_SCREENSHOTS names a folder to keep pictures of it in."""

import itertools
import os
import pathlib

import pytest
from harness import wait_until
from harness.browser import Browser
from harness.scenes import SETTLE, await_waiters, crowd, deadlock, quoted

MARKUP = ["<img src=x onerror=alert(1)>", "</text></svg><script>alert(2)</script>",
          "'><b id=injected>&amp;${alert(3)}"]


@pytest.fixture(scope="module")
def chromium():
    with Browser() as started:
        yield started


@pytest.fixture
def browser(chromium, request):
    chromium.resize(1360)
    yield chromium
    if folder := os.environ.get("UNKNOT_SCREENSHOTS"):
        chromium.screenshot(pathlib.Path(folder, f"{request.node.name}.png"))
    assert not chromium.events_of("Runtime.exceptionThrown")


def assert_no_overlap(browser, selector):
    boxes = browser.each(f"{selector} .node rect", "element.getBoundingClientRect().toJSON()")
    assert boxes
    for a, b in itertools.combinations(boxes, 2):
        assert (a["right"] <= b["left"] or b["right"] <= a["left"]
                or a["bottom"] <= b["top"] or b["bottom"] <= a["top"])


def test_it_follows_the_whole_cluster_and_markup_stays_text(make_cluster, shell, browser):
    cluster = make_cluster(3)
    browser.open(f"http://{cluster[0].http}/")
    browser.await_text("#graph", "Nobody is waiting")
    assert browser.each("#sites .badge") == ["ok"] * 3

    keys = [f"s{number}/{text}" for number, text in enumerate(MARKUP, 1)]
    ring = [shell(site, env={"UNKNOT_NAME": name}) for site, name in zip(cluster.sites, MARKUP)]
    deadlock(ring, keys)
    ring[0].ask(b"lock " + quoted(keys[1]), "granted")
    ring[1].send(b"lock " + quoted(keys[1]))

    browser.await_text("#graph .key title", keys[1])
    assert browser.each("#graph .good title")[0].startswith(f"{MARKUP[0]}[{ring[0].pid}]")
    assert browser.each("#graph .warn title")[0].startswith(f"{MARKUP[1]}[{ring[1].pid}]")
    assert len(browser.each("#graph .edge")) == 2
    assert browser.each("#deadlocks .key title") == keys
    assert browser.each("#deadlocks .victim title")[0].startswith(f"{MARKUP[2]}[{ring[2].pid}]")
    contended = browser.each("#contended code")
    assert contended[0] == keys[1] and sorted(contended) == keys
    assert_no_overlap(browser, "#deadlocks")

    assert not browser.each("main img, main script, #injected")
    assert not browser.events_of("Log.entryAdded")
    requests = browser.events_of("Network.requestWillBeSent")
    assert {sent["request"]["url"].split("/")[2] for sent in requests} == {cluster[0].http}

    cluster[2].kill()
    browser.await_text("#notices", "s3 did not answer")
    cluster[0].kill()
    browser.await_text("#offline:not([hidden])", "does not answer")
    ring[0].kill()


def test_hundreds_of_waiters_stay_readable(make_cluster, cleanup, browser):
    cluster = make_cluster(3, strategy="none", lease="60s")
    chain, pairs = range(400, 600), range(600, 640, 2)
    script = ["exclusive 0 s1/hot", "exclusive 700 s2/left", "exclusive 701 s3/right"]
    script += [f"shared {reader} s3/table" for reader in range(710, 730)]
    script += [f"exclusive {link} link/{link}" for link in [*chain, *pairs]] + [SETTLE]
    script += [f"exclusive {waiter} s1/hot" for waiter in range(1, 301)]
    script += [f"exclusive {link + 1} link/{link}" for link in [*chain, *pairs] if link != 599]
    script += ["exclusive 700 s3/right", "exclusive 701 s2/left", "exclusive 730 s3/table"]
    cleanup.enter_context(crowd(cluster[1], script))
    await_waiters(cluster, 300 + 199 + 20 + 3)

    browser.open(f"http://{cluster[2].http}/")
    browser.await_text("#graph .key", "300 waiting")
    assert len(browser.each("#graph .node")) < 60
    assert len(browser.each("#graph .edge.cycle")) == 4
    assert browser.evaluate("graph.scrollWidth <= graph.clientWidth && graph.clientHeight < 900")
    assert_no_overlap(browser, "#graph")

    # Every waiter is drawn, or counted in a fold.
    folds = [text for text in browser.each("#graph .fold", "element.children[2].textContent + ' '"
                                           " + element.children[3].textContent")]
    folded = sum(int(text.split()[0]) for text in folds if "waiting" in text)
    drawn = len(browser.each("#graph .node:is(.warn, .bad):not(.fold)"))
    (groups,) = browser.each("#graph button")
    assert drawn + folded + int(groups.split()[-2]) == 522

    browser.each("#graph [data-fold='key s1/hot']", "element.dispatchEvent(new Event('click'))")
    wait_until(lambda: len(browser.each("#graph .node:is(.warn, .bad):not(.fold)")) == drawn + 12)

    browser.resize(360)
    wait_until(lambda: browser.evaluate("graph.scrollWidth <= graph.clientWidth"))
    assert len(browser.each("#graph .edge.cycle")) == 4
    assert_no_overlap(browser, "#graph")


def test_status_the_page_and_the_metrics_show_the_view_and_a_move(etcd, make_cluster, browser):
    cluster = make_cluster(3, coordinator=etcd.url, lease="8s")
    before = wait_until(lambda: not (status := cluster.report("status"))["moving"] and status)
    assert before["view"] > 0 and "Move" not in cluster.unknot("status").stdout

    cluster.unknot("cluster", "drain", "s3")
    after = wait_until(lambda: (status := cluster.report("status"))["moving"] == ["s3"] and status)
    assert after["view"] > before["view"]
    assert [site["state"] for site in after["sites"]] == ["owning", "owning", "draining"]
    table = cluster.unknot("status").stdout
    assert f"view {after['view']} from etcd" in table and "Move under way: s3 is leaving" in table
    assert cluster[0].metric("unknot_view_number") == after["view"]
    assert cluster[0].metric('unknot_view_sites{state="draining"}') == 1

    browser.open(f"http://{cluster[0].http}/")
    browser.await_text("#notices", "Move under way: s3 is leaving")
    browser.await_text("#cluster", f"view {after['view']}")


@pytest.mark.parametrize("width", [360, 1360])
def test_it_fits_and_shows_who_waits_for_a_dead_site(make_cluster, cleanup, shell, browser, width):
    cluster = make_cluster(3, lease="60s")
    deadlock([shell(site) for site in cluster.sites[::-1]], ["s3/c", "s2/b", "s1/a"])
    cluster[2].kill()
    script = [f"exclusive {number} s1/{number}" for number in range(4)] + [SETTLE]
    script += [f"exclusive {number + 1} s1/{number}" for number in range(3)]
    script += ["exclusive 0 s3/away", "exclusive 4 s1/0", f"exclusive 5 s3/{'long' * 200}"]
    cleanup.enter_context(crowd(cluster[1], script))
    await_waiters(cluster, 4)

    browser.resize(width)
    browser.open(f"http://{cluster[0].http}/")
    wait_until(lambda: browser.each("#unqueued .badge") == ["owner unreachable"] * 2)
    assert "s3/away" in browser.each("#unqueued code")
    assert browser.each("#graph .silent text + text") == ["s3 is silent · 1 waiting"] * 2
    labels = browser.each("#graph .warn text:first-of-type")
    assert len(labels) == len(set(labels)) >= 5, "all are sessions of one process"
    assert_no_overlap(browser, "#graph")
    assert not any(browser.each("html, .scroll", "element.scrollWidth > element.clientWidth"))


def test_locks_lists_who_waits_for_a_dead_site(make_cluster, shell):
    cluster = make_cluster(3, lease="60s")
    shell(cluster[0]).do("lock s3/x")
    first, second = shell(cluster[1]), shell(cluster[0])
    cluster.enqueue(first, "lock s3/x")
    cluster[2].kill()
    second.send("lock -s s3/x s2/free")
    wait_until(lambda: cluster.waiters("s3/x") == [first.pid, second.pid])
    (lock,) = cluster.report("locks", "s3/")["locks"]
    assert lock["site"] == "s3" and lock["waiters"][1]["mode"] == "shared"
    assert cluster.unknot("locks", "--waiting").stdout.count("waits: owner unreachable") == 2
    assert not cluster.report("locks", "s1/")["locks"]
