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
from meek.protocol.broker import Broker
from meek.protocol.clock import Clock
from meek.protocol.connection import Received, Session
from meek.protocol.decode import read
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import Assignments, Closures, CoordinatorInfo, Presence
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
        self._phone: EmulatedPhone | None = None
        self._clock = Clock()
        self._coordinator: CoordinatorInfo | None = None
        self._plan: Assignments | None = None
        self._token = ""
        self._dark = self._leaving = False
        self._timer: asyncio.TimerHandle | None = None
        self._returning: asyncio.Task[None] | None = None
        own = [topics.assignments(spec.id), topics.presence(spec.id), topics.coordinator]
        if habits.travel.path:
            own.append(topics.closures)
        session = Session(unique_id("phone"), own, keepalive_s=KEEPALIVE_S)
        self._link = Link(
            broker, session, self._receive, on_change=self._changed, will=self._will, quiet=True
        )

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def enrolled(self) -> bool:
        """The coordinator has answered with a plan."""
        plan, coordinator = self._plan, self._coordinator
        return bool(self._phone and plan and coordinator and plan.epoch == coordinator.epoch)

    async def start(self) -> None:
        await self._link.start()

    async def stop(self, retire: bool = False) -> None:
        """Go offline; or retire, and leave nothing on the broker."""
        self._leaving = True
        for pending in (self._timer, self._returning):
            if pending:
                pending.cancel()
        name, topics = self._spec.id, self._topics
        if retire:
            self._link.publish(Publication(topics.state(name), b"", retain=True))
            self._link.publish(Publication(topics.presence(name), b"", retain=True))
        else:
            self._link.publish(self._presence(online=False))
        await self._link.close(timeout_s=5.0)

    def _will(self) -> Publication:
        self._token = secrets.token_hex(8)
        return self._presence(online=False)

    def _presence(self, online: bool) -> Publication:
        at = self._phone.stamp(self._clock.now()) if online and self._phone else None
        presence = Presence(online=online, connection=self._token, at=at)
        return Publication(self._topics.presence(self._spec.id), presence.encode(), retain=True)

    def _changed(self, connected: bool) -> None:
        if connected:
            self._greet()

    def _greet(self) -> None:
        if self._phone and self._link.connected:
            self._link.publish(self._presence(online=True))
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
            if self._phone:
                self._act(self._phone.reroute(self._habits.travel, self._clock.now()))
        elif not message.retained and self._phone and self._link.connected:
            presence = read(Presence, message.payload)
            if presence and not presence.online:
                # An earlier connection's will has replaced our presence on the broker.
                self._link.publish(self._presence(online=True))

    def _follow(self, info: CoordinatorInfo) -> None:
        if not info.online:
            return
        last, self._coordinator = self._coordinator, info
        clock = info.clock.clock()
        # A retained reading may date from before a step of the wall clock.
        if last and last.clock == info.clock:
            return
        jumped = abs(clock.now() - self._clock.now()) > 5 * clock.scale
        if jumped or clock.scale != self._clock.scale or not self._phone:
            self._clock = clock
        if not self._phone or (jumped and last and last.epoch != info.epoch):
            habits = replace(
                self._habits,
                resend_after_s=_RESEND_AFTER_S * clock.scale,
                report_every_s=max(
                    self._habits.report_every_s, _REPORT_AT_MOST_EVERY_S * clock.scale
                ),
            )
            self._phone = EmulatedPhone(self._spec, habits, self._topics, self._clock.now())
        self._greet()
        self._hear()

    def _hear(self) -> None:
        if self._phone and self._plan and self.enrolled:
            self._act(self._phone.hear(self._plan, self._clock.now()))

    def _wake(self) -> None:
        assert self._phone
        self._act(self._phone.advance(self._clock.now()))

    def _act(self, publications: list[Publication]) -> None:
        assert self._phone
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
