"""The routine jobs of docs/operations.md, run from the page itself while clients work."""

import os
import re
import subprocess

from faults.store import OPENING_BALANCE, Store
from faults.teller import ACCOUNTS, Teller, see_work, stop_and_check
from harness import BUILD, PATIENCE, ROOT, environment, wait_until

# Half of it must cover a start of every daemon on a busy machine.
LEASE = "4s"
PAGE = (ROOT / "docs/operations.md").read_text()
JOBS = dict(re.findall(r"^### ([^\n]*)\n(?:(?!^#).)*?^```sh\n(.*?)^```$", PAGE, re.M | re.S))

# The page's `ssh` comes back to us as a line, and gets its exit status as a line.
PRELUDE = 'ssh() { echo "ssh $*"; read -r status; return "$status"; }\n'


def obey(site, command):
    """What the command would do on the site's host. Returns whether it succeeds."""
    if command == "curl -fs 127.0.0.1:7467/ready":
        return site.get("/ready")[0] == 200
    verb = re.fullmatch(r"systemctl (.*) unknot", command)[1]
    assert verb in ("start", "stop", "restart", "reload", "enable --now", "disable --now")
    if verb == "reload":
        site.reload()
    if verb in ("stop", "restart", "disable --now"):
        site.stop()
    if verb in ("start", "restart", "enable --now"):
        site.start(wait=False)
        site.wait_listening()
    return True


def follow(job, cluster):
    variables = environment(cluster, PATH=f"{BUILD}/bin:{os.environ['PATH']}")
    with subprocess.Popen(["timeout", str(2 * PATIENCE), "bash", "-ec", PRELUDE + JOBS[job]],
                          env=variables, text=True, stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as script:
        for line in script.stdout:
            if asked := re.fullmatch(r"ssh (\S+) (.*)\n", line):
                print(int(not obey(cluster[asked[1]], asked[2])), file=script.stdin, flush=True)
    assert script.returncode == 0, job


class Load:
    """Tellers, and at each site a holder of 20 keys with a waiter behind it."""

    def __init__(self, cluster, shell, folder, cleanup):
        self.cluster = cluster
        self.store = cleanup.enter_context(Store(folder / "store", ACCOUNTS))
        self.tellers = [cleanup.enter_context(Teller(BUILD, cluster, folder, seed, "brisk"))
                        for seed in range(3)]
        self.pairs = []
        for site in cluster.sites:
            holder, waiter = shell(site), shell(site)
            tokens = holder.do("lock " + " ".join(f"{n}/{site.name}" for n in range(20))).tokens
            waiter.send(f"lock 0/{site.name}")
            wait_until(lambda: cluster.waiters(f"0/{site.name}"), "a waiter")
            self.pairs.append((holder, waiter, tokens))
        see_work(self.tellers)

    def follow(self, job):
        follow(job, self.cluster)
        see_work(self.tellers)
        for holder, waiter, tokens in self.pairs:
            assert holder.do("lock " + " ".join(tokens)).tokens == tokens, job
            assert not waiter.has_reply(), job

    def finish(self):
        for holder, waiter, _ in self.pairs:
            holder.do("commit")
            waiter.reply("granted")
        stop_and_check(self.tellers)
        assert sum(self.store.balances.values()) == ACCOUNTS * OPENING_BALANCE


def change(load, **settings):
    load.cluster.settings.update(settings)
    load.cluster.write_config()
    load.follow("Changing the lease, the strategy or the placement")
    load.cluster.wait_ready()


def test_no_routine_job_costs_a_lock(coordinator, make_cluster, shell, folder, cleanup):
    cluster = make_cluster(3, lease=LEASE, coordinator=coordinator)
    load = Load(cluster, shell, folder, cleanup)
    load.follow("Renewing certificates, or changing a limit")
    load.follow("Restarting or upgrading")
    change(load, lease="6s", strategy="edge-chasing")
    change(load, lease="4s")
    assert "edge-chasing, lease 4.0s" in cluster.unknot("status").stdout
    if coordinator:
        cluster.add_site()
        load.follow("Adding a site")
        assert cluster["s4"].metric("unknot_held_locks") > 0
        load.follow("Removing a site")
    else:
        cluster["s1"].settings["owns"] = "s1/, 1"
        change(load)

    cluster["s2"].kill()
    cluster["s2"].state_path.unlink()
    load.follow("Replacing a dead host")
    load.finish()


def test_every_job_in_the_table_has_its_procedure():
    listed = re.findall(r"^\| \[.*\]\(#(.*?)\)", PAGE, re.M)
    assert set(listed) == {re.sub(r"[^\w ]", "", job.lower()).replace(" ", "-") for job in JOBS}
    assert len(JOBS) == 6
