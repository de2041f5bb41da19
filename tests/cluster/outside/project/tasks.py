"""As threads.py, in a task."""

import asyncio

import unknot.aio


async def main() -> None:
    async def lock_both() -> str:
        try:
            async with client.lock("a"), client.lock("b"):
                return "committed"
        except unknot.Deadlock as deadlock:
            print(deadlock)
            raise

    async with unknot.aio.Client() as client:
        print(await client.retry(lock_both))


asyncio.run(main())
