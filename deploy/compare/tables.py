"""What is compared: each table of the manual's page on performance."""

import dataclasses
import os

MILLION = 1000000
STRATEGIES = ["probe", "generalized", "edge-chasing", "path-pushing", "central", "local-global",
              "continuous", "periodic", "prevention", "none"]


@dataclasses.dataclass
class Table:
    """Every load is run against every side, and gives one `figure`.

    A load is the words for `program`. A side is a server's name, perhaps followed by a
    colon and more words.
    """

    title: str
    figure: str
    loads: dict[str, str]
    sides: dict[str, str]
    ratios: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    base_load: str = ""  # also give each side's figures as shares of its figure for this load
    warm_up: float = 0.25  # as a share of the measured time
    is_steady: bool = False  # one round is enough
    program: tuple[str, ...] = ("unknot", "bench")


def named(*servers: str) -> dict[str, str]:
    return {server: server for server in servers}


HASTY = "PostgreSQL at 1 ms"
PIPELINED = "pipelined --clients 2 --depth 256"
CROWD = "bystander --clients 6 --rate 600 --stay --size 10000 --crowd"
# Debian's own interpreter, which is the one that finds its python3-redis.
PYTHON = "/usr/bin/python3", "-B", os.path.join(os.path.dirname(__file__), "python_clients.py")

TABLES = {
    "own": Table(
        "Locks and commits a second", "rate",
        {"1 client": "own --clients 1", "32 clients": "own --clients 32", "Pipelined": PIPELINED},
        named("1 site", "3 sites", "3 sites with TLS", "Redis", "PostgreSQL", "Echo"),
        [("1 site", "Redis"), ("3 sites", "Redis"), ("3 sites", "1 site"), ("1 site", "Echo")],
        warm_up=1),
    "nowait": Table(
        "Locks and commits a second", "rate",
        {"1 client": "own --clients 1", "32 clients": "own --clients 32"},
        {"Waiting": "1 site", "Not waiting": "1 site: --nowait"},
        [("Not waiting", "Waiting")]),
    "distance": Table(
        "A lock and its commit", "p50_us",
        {"The same key each time": "own --clients 3",
         "Any key of 5,000": "together --locks 1 --clients 3"},
        {"3 sites": "3 distant sites", "3 sites, not waiting": "3 distant sites: --nowait",
         "3 sites, each client given one": "3 distant sites: --stay", "Echo": "Distant echo"},
        [("3 sites", "Echo")], is_steady=True),
    "contended": Table(
        "Commits a second", "rate",
        {"32 clients, one key": "hot --clients 32",
         "200 clients, 16 keys in order": "sorted --clients 200",
         "The same in one request": "together --clients 200"},
        named("1 site", "3 sites", "Redis", "PostgreSQL")),
    "python": Table(
        "Python: blocks a second, on one client", "rate",
        {"1 thread": "own", "16 threads, one key": "hot --clients 16",
         "1 task": "own --tasks", "16 tasks, one key": "hot --clients 16 --tasks"},
        {"1 site": "1 site", "3 sites": "3 sites", "redis-py's Lock": "Redis"},
        [("1 site", "redis-py's Lock"), ("3 sites", "redis-py's Lock")], program=PYTHON),
    "curve": Table(
        "Commits a second", "rate",
        {f"{count:,} clients": f"random --clients {count}" for count in (10, 30, 100, 200, 1000)},
        named("1 site", "3 sites", HASTY),
        [("1 site", HASTY), ("3 sites", HASTY)], base_load="30 clients", warm_up=1),
    "pacing": Table(
        "Commits a second, 200 clients on 3 sites", "rate",
        {"Plain": "random --clients 200",
         "Skewed keys": "random --clients 200 --skew 0.5",
         "80% readers": "random --clients 200 --readers 0.8",
         "1 ms under each lock": "random --clients 200 --work 1ms"},
        {"Paced": "3 sites", "Not paced": "3 sites without pacing"},
        [("Paced", "Not paced")], warm_up=1),
    "rings": Table(
        "From a ring's closing to its victim's answer", "p50_us",
        {"Ring of 2": "ring --clients 2", "Ring of 10": "ring --clients 10"},
        named("3 sites", HASTY), is_steady=True),
    "crowds": Table(
        "A bystander's longest wait", "max_us",
        {"Queue": f"{CROWD} queue", "Upgraders": f"{CROWD} upgraders",
         "Writers behind readers": f"{CROWD} writers", "Chain": f"{CROWD} chain",
         "Ring": f"{CROWD} ring", "Tree": f"{CROWD} tree", "Semaphore": f"{CROWD} semaphore",
         "A million locks": f"bulk --clients 1 --held {MILLION}"},
        named("3 sites"), warm_up=0),
    "memory": Table(
        "Bytes a lock", "bytes",
        {"A million locks with 16-byte keys": f"own --clients 1 --held {MILLION}"},
        named("1 site", "Redis"), is_steady=True),
}

# These take long or look for a small difference, so they run only when they are named.
EXTRA_TABLES = {
    "overhead": Table(
        "Locks and commits a second", "rate", {"32 clients": "own --clients 32"},
        named("3 sites", "3 sites under none", "3 sites on etcd"),
        [("3 sites", "3 sites under none"), ("3 sites", "3 sites on etcd")]),
    "ballast": Table(
        "Locks and commits a second", "rate", {"Pipelined": PIPELINED},
        {"Alone": "1 site", "Beside a million locks": f"1 site: --held {MILLION}",
         "Beside 10,000 sessions": "1 site: --idle 10000"},
        [("Beside a million locks", "Alone"), ("Beside 10,000 sessions", "Alone")]),
    "strategies": Table(
        "Commits a second on 3 sites", "rate",
        {"50 clients": "random --clients 50", "200 clients": "random --clients 200"},
        {f"`{name}`": f"3 sites under {name}" for name in STRATEGIES}, warm_up=0.5),
    "idle": Table("Percent of a core", "cpu", {"No clients": ""}, named("3 sites", "Redis")),
}
