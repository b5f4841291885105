"""Keep every node's view of retained messages alive through the loss of another node.

A NATS node learns of retained messages through a consumer that has one replica, on a node chosen
at random. If that one dies, the survivor goes on giving old retained messages to new subscribers,
and logs nothing. No setting changes this, and a node makes a new consumer after every start, so
node.sh runs this beside each node. It ends when its node does.

    NATS_URL=nats://127.0.0.1:14221 python3 replicate.py
"""

import asyncio
import contextlib
import json
import os
import sys

import nats

STREAM = "$MQTT_rmsgs"
REPLICAS = 3
EVERY_S = 1.0
STREAM_NOT_FOUND = 10059


async def ask(node: nats.NATS, subject: str, **body: object) -> dict:
    reply = await node.request(f"$JS.API.{subject}", json.dumps(body).encode(), timeout=5)
    answer = json.loads(reply.data)
    # The stream is made when the first MQTT client connects.
    if (error := answer.get("error")) and error.get("err_code") != STREAM_NOT_FOUND:
        raise nats.errors.Error(error["description"])
    return answer


async def replicate(node: nats.NATS) -> None:
    for consumer in (await ask(node, f"CONSUMER.LIST.{STREAM}")).get("consumers") or ():
        name, config = consumer["name"], consumer["config"]
        if config["num_replicas"] < REPLICAS:
            config["num_replicas"] = REPLICAS
            subject = f"CONSUMER.CREATE.{STREAM}.{name}"
            await ask(node, subject, stream_name=STREAM, config=config, action="update")
            say(f"{name} now has {REPLICAS} replicas")


def say(news: str) -> None:
    print(f"replicate.py: {news}", file=sys.stderr)


async def main(url: str) -> None:
    async def quietly(_error: Exception) -> None:
        """The node may not be listening yet."""

    node = nats.NATS()
    for attempts_left in reversed(range(60)):
        try:
            await node.connect(
                url,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                error_cb=quietly,
            )
            break
        except (OSError, nats.errors.Error) as error:
            if not attempts_left:
                sys.exit(f"replicate.py: retained messages are NOT protected: {error}")
            await asyncio.sleep(EVERY_S)
    last_fault = ""
    while not node.is_closed:
        try:
            await replicate(node)
            last_fault = ""
        except nats.errors.Error as error:
            if str(error) != last_fault:
                say(f"will try again: {error}")
            last_fault = str(error)
        await asyncio.sleep(EVERY_S)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(os.environ["NATS_URL"]))
