"""Listening to a region's coordinator before becoming it."""

import asyncio
import contextlib
from typing import Self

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


class Probe:
    def __init__(self, broker: Broker, topics: Topics) -> None:
        self._topics = topics
        filters = [topics.coordinator, topics.heartbeat, topics.ping]
        self.link = Link(
            broker,
            Session(unique_id("probe"), filters),
            self._receive,
            on_change=lambda connected: (self._up.set if connected else self._up.clear)(),
            name="standby",
        )
        self.announced = ("", 0)
        """The epoch and the count of commits that the region last heard of."""
        self._online = self._answered = False
        self._echoes = 0
        self._settled, self._up = asyncio.Event(), asyncio.Event()

    async def __aenter__(self) -> Self:
        await self.link.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.link.close()

    async def connected(self) -> None:
        await self._up.wait()

    async def answered(self) -> bool:
        """Whether a living coordinator has the region.

        A retained `online` proves nothing, since a broker that lost power published no will.
        """
        self._echoes, self._answered = 0, False
        self._settled.clear()
        for _ in range(round(_PATIENCE_S / _PING_EVERY_S)):
            self.link.publish(Publication(self._topics.ping, b"{}", qos=0))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._settled.wait(), _PING_EVERY_S)
                break
        return self._answered

    def _receive(self, message: Received) -> None:
        beat = message.topic == self._topics.heartbeat
        if message.topic == self._topics.ping:
            self._echoes += 1
        elif not (beat and message.retained):
            info = read(CoordinatorInfo, message.payload)
            self._online = bool(info and info.online)
            if info:
                self._answered |= beat
                # A will has the count of the time when its connection was made.
                known = self.announced[1] if info.epoch == self.announced[0] else 0
                self.announced = info.epoch, max(known, info.commits or 0)
        # By the second echo, anything retained has come and a living coordinator has been asked.
        if self._answered or (self._echoes > 1 and not self._online):
            self._settled.set()
