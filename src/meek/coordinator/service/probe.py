"""Looking for a living coordinator before becoming one."""

import asyncio
import contextlib

from meek.protocol.broker import Broker
from meek.protocol.connection import Received, Session
from meek.protocol.decode import read
from meek.protocol.errors import MeekError
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import CoordinatorInfo
from meek.protocol.topics import Publication, Topics

_PATIENCE_S = 2.0
_PING_EVERY_S = 0.05


class RegionTaken(MeekError):
    def __init__(self, topics: Topics) -> None:
        super().__init__(f"region {topics.region} already has a coordinator; use another --region")


async def last_coordinator(broker: Broker, topics: Topics) -> CoordinatorInfo | None:
    """What the region's previous coordinator last said. Raise RegionTaken if it still answers.

    A retained `online` proves nothing, since a broker that lost power published no will.
    """
    heard: dict[str, CoordinatorInfo | None] = {}
    echoes = 0
    settled = asyncio.Event()

    def receive(message: Received) -> None:
        nonlocal echoes
        if message.topic == topics.ping:
            echoes += 1
        elif not (message.topic == topics.heartbeat and message.retained):
            heard[message.topic] = read(CoordinatorInfo, message.payload)
        last = heard.get(topics.coordinator)
        # By the second echo, anything retained has come and a living coordinator has been asked.
        if heard.get(topics.heartbeat) or (echoes > 1 and not (last and last.online)):
            settled.set()

    filters = [topics.coordinator, topics.heartbeat, topics.ping]
    link = Link(broker, Session(unique_id("probe"), filters), receive)
    await link.start()
    try:
        for _ in range(round(_PATIENCE_S / _PING_EVERY_S)):
            link.publish(Publication(topics.ping, b"{}", qos=0))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(settled.wait(), _PING_EVERY_S)
                break
    finally:
        await link.close()
    if heard.get(topics.heartbeat):
        raise RegionTaken(topics)
    return heard.get(topics.coordinator)
