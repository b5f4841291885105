"""Submit one task, and follow it to its end. Usage: python submit.py [BROKER]"""

import asyncio
import sys

from meek import Client, MeekError


async def main(broker: str = "mqtt://127.0.0.1:1883") -> None:
    async with Client(broker, name="desk") as client:
        reply = await client.submit(
            lat=47.621,
            lon=-122.33,
            requires=["medic"],
            duration_s=10,
            start_within_s=900,
            note="Fall at the side door",
        )
        if reply.outcome != "accepted":
            sys.exit(f"{reply.outcome}: {reply.detail}")
        print(f"{reply.id}: {reply.phone} starts at {reply.start.astimezone():%H:%M:%S %Z}")
        async for status in client.follow(reply.id):
            alert = f" ({status.alert})" if status.alert else ""
            print(f"{status.id}: {status.state}{alert}")


if __name__ == "__main__":
    try:
        asyncio.run(main(*sys.argv[1:]))
    except MeekError as error:
        sys.exit(str(error))
