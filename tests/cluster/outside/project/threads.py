"""A thread locks "a" and then "b" through a Client until it has both, and prints each deadlock."""

import concurrent.futures

import unknot


def lock_both() -> str:
    try:
        with client.lock("a"), client.lock("b"):
            return "committed"
    except unknot.Deadlock as deadlock:
        print(deadlock)
        raise


with unknot.Client() as client, concurrent.futures.ThreadPoolExecutor() as threads:
    print(threads.submit(client.retry, lock_both).result())
