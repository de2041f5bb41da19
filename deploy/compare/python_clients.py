"""Threads or tasks that share one Python client, Unknot's or redis-py's, and lock in a loop.

It takes the words that compare.py gives `unknot bench`, and answers alike.
"""

import argparse
import asyncio
import concurrent.futures
import functools
import importlib
import json
import pathlib
import sys
import time
from collections.abc import Callable
from typing import Any

# Redis's locks expire by themselves after this long, as Unknot's do by default.
LEASE_SECONDS = 10


def open_client(arguments: argparse.Namespace) -> Callable[[str], Any]:
    """Returns what makes a `with` block from a key."""
    if arguments.target == "redis":
        redis = importlib.import_module("redis.asyncio" if arguments.tasks else "redis")
        client = redis.Redis.from_url(f"redis://{arguments.servers}")
        return functools.partial(client.lock, timeout=LEASE_SECONDS, sleep=arguments.poll)
    sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2] / "client/python"))
    unknot = importlib.import_module("unknot.aio" if arguments.tasks else "unknot")
    return functools.partial(unknot.Client(arguments.servers, nowait=arguments.nowait).lock)


def in_threads(lock: Callable[[str], Any], keys: list[str], start: float, end: float) -> list[int]:
    def count(key: str) -> int:
        done = 0
        while time.monotonic() < end:
            with lock(key):
                done += start <= time.monotonic() < end
        return done

    with concurrent.futures.ThreadPoolExecutor(len(keys)) as threads:
        return list(threads.map(count, keys))


async def in_tasks(lock: Callable[[str], Any], keys: list[str], start: float,
                   end: float) -> list[int]:
    async def count(key: str) -> int:
        done = 0
        while time.monotonic() < end:
            async with lock(key):
                done += start <= time.monotonic() < end
        return done

    return list(await asyncio.gather(*map(count, keys)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("load", choices=["own", "hot"], help="a key for each, or one for all")
    parser.add_argument("--target", choices=["unknot", "redis"], required=True)
    parser.add_argument("--servers", required=True)
    parser.add_argument("--clients", type=int, default=1, help="threads or tasks")
    parser.add_argument("--tasks", action="store_true", help="on asyncio, not in threads")
    parser.add_argument("--nowait", action="store_true", help="Unknot: do not wait for commits")
    parser.add_argument("--poll", type=float, default=0.1, help="Redis: seconds between tries")
    parser.add_argument("--duration", type=float, default=1)
    parser.add_argument("--warm-up", type=float, default=0.25)
    parser.add_argument("--json", action="store_true", help="as it always does")
    arguments = parser.parse_args()

    lock = open_client(arguments)
    keys = [f"bench/{number if arguments.load == 'own' else 'hot'}"
            for number in range(arguments.clients)]
    start = time.monotonic() + arguments.warm_up
    end = start + arguments.duration
    counts = (asyncio.run(in_tasks(lock, keys, start, end)) if arguments.tasks
              else in_threads(lock, keys, start, end))
    fairness = sum(counts)**2 / (len(counts) * sum(count**2 for count in counts) or 1)
    print(json.dumps({"results": [{"rate": sum(counts) / arguments.duration,
                                   "fairness": fairness}]}))


if __name__ == "__main__":
    main()
