"""Tellers on this host, as load whose histories can be checked."""

import subprocess

from faults import history
from harness import PATIENCE, assert_no_report, environment, wait_until

ACCOUNTS = 16


class Teller:
    """Moves money between random accounts, and so deadlocks with the others now and then."""

    def __init__(self, build, site, folder, seed, *words):
        self.history = folder / f"teller-{seed}"
        with self.history.open("wb") as output:
            self.process = subprocess.Popen(
                [build / "bin/teller", folder / "store", str(ACCOUNTS), str(seed), *words],
                text=True, env=environment(site), stdin=subprocess.PIPE, stdout=output,
                stderr=subprocess.PIPE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def transfers(self):
        return self.history.read_text().count(" ok\n")

    def stop(self):
        errors = self.process.communicate(timeout=PATIENCE)[1]
        assert_no_report(errors)
        assert self.process.returncode == 0, errors


def see_work(tellers):
    before = sum(teller.transfers() for teller in tellers)
    wait_until(lambda: sum(teller.transfers() for teller in tellers) > before, "a transfer")


def stop_and_check(tellers):
    """No two of them held a key at once, and none lost a lock."""
    for teller in tellers:
        teller.stop()
    faults, outcomes = history.check({teller.history.name: teller.history.read_text().splitlines()
                                      for teller in tellers})
    assert not faults and not outcomes["lost"], (faults, outcomes)
