"""Every file of tests/schedules, under every detecting strategy, on real daemons."""

import contextlib
import itertools
import re
import time

import pytest

from harness import BUILD, ROOT, Cluster, Shell, wait_until

STRATEGIES = ["probe", "generalized", "edge-chasing", "path-pushing", "central", "local-global",
              "continuous", "periodic", "periodic:counter"]
SCHEDULES = sorted((ROOT / "tests" / "schedules").glob("*.txt"))
DETECT_INTERVAL = 0.01


class Stage:
    """A cluster, with idle sessions that one schedule after another borrows."""

    def __init__(self, strategy, stack, builds=()):
        self.strategy, _, walk = strategy.partition(":")
        self.stack = stack
        self.cluster = stack.enter_context(Cluster(
            3, start=False, strategy=self.strategy, walk=walk or None,
            detect_interval=f"{DETECT_INTERVAL}s"))
        for site, build in zip(self.cluster.sites, builds):
            site.build = build
        self.cluster.start()
        self.idle = {site: [] for site in self.cluster.sites}

    @contextlib.contextmanager
    def borrow(self, home):
        shell = self.idle[home].pop() if self.idle[home] else self.stack.enter_context(Shell(home))
        try:
            yield shell
        except BaseException:
            shell.kill()
            raise
        # An empty transaction uses up the rank that a victim keeps.
        for line in ("rollback", "begin", "commit"):
            shell.do(line)
        self.idle[home].append(shell)

    def flush(self, home):
        """Links keep their order, so all that `home` has sent has arrived once this returns."""
        with self.borrow(home) as shell:
            shell.do("lock " + " ".join(f"{site.name}/flush" for site in self.cluster.sites))


class Play:
    def __init__(self, stage, sites, stack, name):
        self.stage, self.stack, self.name = stage, stack, name
        self.next_home = itertools.cycle(sites)
        self.next_owner = itertools.cycle(reversed(sites))
        self.homes, self.shells, self.keys = {}, {}, {}
        self.open, self.refused = set(), set()

    def enter(self, actor, begin=True):
        if actor not in self.shells:
            self.homes[actor] = next(self.next_home)
            self.shells[actor] = self.stack.enter_context(self.stage.borrow(self.homes[actor]))
            if begin:
                self.shells[actor].do("begin")
        self.open.add(actor)
        return self.shells[actor]

    def place(self, word):
        if not word[0].isalpha():
            return word
        if word not in self.keys:
            self.keys[word] = f"{next(self.next_owner).name}/{self.name}/{word}"
        return self.keys[word]

    def act(self, actor, words, expected):
        shell = self.enter(actor, begin=words[:1] != ["begin"])
        if expected == "deadlock":
            self.refused.add(actor)
        if not words:
            shell.reply(expected)
            return
        line = " ".join([words[0], *map(self.place, words[1:])])
        if expected in ("waits", "any"):
            home = self.homes[actor]
            waits = home.metric("unknot_waits_total")
            shell.send(line)
            wait_until(lambda: home.metric("unknot_waits_total") > waits
                       or (expected == "any" and shell.has_reply()), f"{actor} to wait")
            if sum(word in self.keys for word in words) > 1:
                self.stage.flush(home)
        elif expected:
            shell.ask(line, expected)
        else:
            shell.do(line)
        if words[0] in ("commit", "rollback"):
            self.open.remove(actor)
            self.refused.discard(actor)

    def stay_quiet(self):
        # No condition shows that nothing will happen: give the detectors a few rounds.
        time.sleep(3 * DETECT_INTERVAL)
        assert not {actor: shell.reply() for actor, shell in self.shells.items()
                    if shell.has_reply()}

    def end_those_who_can(self):
        for actor in sorted(self.open):
            shell = self.shells[actor]
            if shell.pending and not shell.has_reply():
                continue
            if shell.pending and (outcome := shell.reply().outcome) != "granted":
                assert outcome == "deadlock"
                self.refused.add(actor)
            shell.do("rollback" if actor in self.refused else "commit")
            self.open.remove(actor)
        return not self.open

    def finish(self, expected):
        fewest, most, allowed = re.fullmatch(r"(\d+)(?:-(\d+))?(?: of (.*))?", expected).groups("")
        earlier = set(self.refused)
        wait_until(self.end_those_who_can, "everyone to finish")
        victims, self.refused = self.refused - earlier, set()
        assert int(fewest) <= len(victims) <= int(most or fewest)
        assert victims <= set(allowed.split())

    def step(self, line):
        command, _, expected = (part.strip() for part in line.partition("=>"))
        first, *rest = command.split()
        if first == "begin":
            for actor in rest:
                self.enter(actor)
        elif first == "quiet":
            self.stay_quiet()
        elif first == "finish":
            self.finish(expected)
        else:
            self.act(first, rest, expected)


@pytest.fixture(scope="module")
def stage(request):
    with contextlib.ExitStack() as stack:
        yield Stage(request.param, stack)


def cases(strategies=STRATEGIES):
    assert SCHEDULES
    for strategy, schedule in itertools.product(strategies, SCHEDULES):
        if strategy == "generalized" or " -k " not in schedule.read_text():
            yield pytest.param(strategy, schedule, id=f"{strategy}-{schedule.stem}")


@pytest.mark.parametrize("site_count", [1, 3], ids=["one-site", "spread"])
@pytest.mark.parametrize("stage, schedule", cases(), indirect=["stage"], scope="module")
def test_schedule(stage, schedule, site_count):
    with contextlib.ExitStack() as stack:
        play = Play(stage, stage.cluster.sites[:site_count], stack, f"{schedule.stem}{site_count}")
        for line in schedule.read_text().splitlines():
            if line.strip() and not line.startswith("#"):
                print(line)
                play.step(line)
        play.finish("0")


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("first_is_old", [True, False], ids=["old-new-old", "new-old-new"])
def test_schedules_on_sites_of_two_releases(old_build, cleanup, strategy, first_is_old):
    outer, middle = (old_build, BUILD) if first_is_old else (BUILD, old_build)
    stage = Stage(strategy, cleanup, [outer, middle, outer])
    for case in list(cases([strategy]))[first_is_old::3]:
        test_schedule(stage, case.values[1], 3)
