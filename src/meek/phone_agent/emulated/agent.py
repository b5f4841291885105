"""An emulated phone on its own connection, with its own will."""

import asyncio
import math
import secrets
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import cast

from meek.phone_agent.emulated.behaviour import EmulatedPhone
from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.phone_agent.session import removal
from meek.protocol.broker import Broker
from meek.protocol.connection import Received, Session
from meek.protocol.decode import read
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import Assignments, Closures, CoordinatorInfo
from meek.protocol.region_clock import RegionClock
from meek.protocol.topics import Publication, Topics
from meek.travel.model import Travel

# In real seconds, however fast the clock runs.
_RESEND_AFTER_S = 1.0
_REPORT_AT_MOST_EVERY_S = 0.1
KEEPALIVE_S = 30


@lru_cache(maxsize=1)
def _under(travel: Travel, closures: bytes) -> Travel:
    """Worked out once for a whole fleet."""
    in_force = read(Closures, closures)
    return travel.under(in_force.closures if in_force else ())


class PhoneAgent:
    """It enrols once it has the coordinator's clock, and does nothing before."""

    def __init__(self, spec: PhoneSpec, habits: Habits, broker: Broker, topics: Topics) -> None:
        self._spec, self._habits, self._topics = spec, habits, topics
        self._map = habits.travel
        self._clock = RegionClock()
        self._phone = self._new_phone()
        self._coordinator: CoordinatorInfo | None = None
        self._plan: Assignments | None = None
        self._dark = self._leaving = False
        self._timer: asyncio.TimerHandle | None = None
        self._returning: asyncio.Task[None] | None = None
        own = [topics.assignments(spec.id), topics.presence(spec.id), topics.coordinator]
        if habits.travel.path:
            own.append(topics.closures)
        session = Session(unique_id("phone"), own, keepalive_s=KEEPALIVE_S)
        self._link = Link(
            broker, session, self._receive, on_change=self._greet, will=self._will, quiet=True
        )

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def enrolled(self) -> bool:
        """The coordinator has answered with a plan."""
        plan, coordinator = self._plan, self._coordinator
        return bool(plan and coordinator and plan.epoch == coordinator.epoch)

    async def start(self) -> None:
        await self._link.start()

    async def stop(self, retire: bool = False) -> None:
        """Go offline; or retire, and leave nothing on the broker."""
        self._leaving = True
        for pending in (self._timer, self._returning):
            if pending:
                pending.cancel()
        offline = self._phone.session.presence(False, self._clock.now())
        for publication in removal(self._spec.id, self._topics) if retire else [offline]:
            self._link.publish(publication)
        await self._link.close(timeout_s=5.0)

    def _new_phone(self) -> EmulatedPhone:
        scale = self._clock.scale
        every_s = max(self._habits.report_every_s, _REPORT_AT_MOST_EVERY_S * scale)
        habits = replace(
            self._habits, resend_after_s=_RESEND_AFTER_S * scale, report_every_s=every_s
        )
        return EmulatedPhone(self._spec, habits, self._topics, self._clock.now())

    def _will(self) -> Publication:
        return self._phone.session.will(secrets.token_hex(8))

    def _greet(self, connected: bool) -> None:
        if connected and self._coordinator:
            self._act(self._phone.greet(self._clock.now()))

    def _receive(self, message: Received) -> None:
        if self._leaving:
            return
        if message.topic == self._topics.coordinator:
            if info := read(CoordinatorInfo, message.payload):
                self._follow(info)
        elif message.topic == self._topics.assignments(self._spec.id):
            self._plan = read(Assignments, message.payload)
            self._hear()
        elif message.topic == self._topics.closures:
            self._habits = replace(
                self._habits, travel=_under(cast(Hashable, self._map), message.payload)
            )
            if self._coordinator:
                self._act(self._phone.reroute(self._habits.travel, self._clock.now()))
        elif not message.retained and self._coordinator:
            self._phone.session.hear_presence(message.payload)
            self._wake()

    def _follow(self, info: CoordinatorInfo) -> None:
        if not info.online or info == self._coordinator:
            return
        last, self._coordinator = self._coordinator, info
        jumped = self._clock.follow(info.clock)
        if not last or (jumped and last.epoch != info.epoch):
            connection, self._phone = self._phone.session.connection, self._new_phone()
            self._phone.session.connection = connection
        self._greet(self._link.connected)
        self._hear()

    def _hear(self) -> None:
        if self._plan and self.enrolled:
            self._act(self._phone.hear(self._plan, self._clock.now()))

    def _wake(self) -> None:
        self._act(self._phone.advance(self._clock.now()))

    def _act(self, publications: list[Publication]) -> None:
        if self._link.connected:  # otherwise the next greeting says it all
            for publication in publications:
                self._link.publish(publication)
        if self._dark == self._phone.has_signal:
            self._dark = not self._dark
            if self._dark:
                if self._returning:
                    self._returning.cancel()
                self._link.abort()
            else:
                self._returning = asyncio.create_task(self._link.start(patient=True))
        if self._timer:
            self._timer.cancel()
        if (wake := self._phone.next_wake) < math.inf:
            wait_s = self._clock.real_s_until(wake)
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._wake)
