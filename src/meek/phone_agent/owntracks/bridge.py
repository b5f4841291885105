"""A roster's responders on one connection.

One connection has one will. Every phone's presence names its token, and it is marked as shared, so
the coordinator sets them all offline when the bridge is killed or cut off.

It keeps nothing on disk. The broker holds each app's last location, its waypoints and its plan, and
queues what comes while the bridge is away.
"""

import asyncio
import math
import secrets
from collections.abc import Sequence

import structlog

from meek.phone_agent.owntracks.app import Location, read_report
from meek.phone_agent.owntracks.responder import Responder
from meek.phone_agent.owntracks.waypoints import Style
from meek.phone_agent.roster import Person
from meek.protocol.broker import Broker
from meek.protocol.clock import Clock, steady_s
from meek.protocol.connection import Received, Session
from meek.protocol.decode import BadMessage, read
from meek.protocol.link import Link
from meek.protocol.messages import Assignments, ClockReading, CoordinatorInfo, Presence
from meek.protocol.topics import Publication, Topics

log = structlog.get_logger()

# After connecting, wait for a lull in what the broker held, but no longer than this.
_LULL_S, _GATHER_S = 0.3, 5.0
_CLOCK_JUMP_S = 5.0
_REMEMBERED_WARNINGS = 1000


class Bridge:
    def __init__(
        self,
        roster: Sequence[Person],
        broker: Broker,
        topics: Topics,
        style: Style,
        silence_s: float,
    ) -> None:
        self._roster, self._topics, self._style, self._silence_s = roster, topics, style, silence_s
        self._clock = Clock()
        self._reading = ClockReading.of(self._clock)
        self._responders: dict[str, Responder] = {}
        """By each of their topics."""
        self._timers: dict[Responder, asyncio.TimerHandle] = {}
        self._held: list[Received] | None = []
        self._gathering: asyncio.Task[None] | None = None
        self._stored: dict[str, Received] = {}
        """The latest message on each of the roster's topics."""
        self._warned: dict[tuple[str, str], None] = {}
        self._token = ""
        self._muster()
        # The apps' topics are heard whole, so that a misspelt device shows in the log.
        filters = [topics.coordinator, "owntracks/+/+", "owntracks/+/+/event"]
        filters += [t for m in roster for t in (m.command_topic, topics.assignments(m.id))]
        filters += [topics.presence(person.id) for person in roster]
        account = broker.username or broker.addresses[0].username or ""
        client_id = f"meek-owntracks@{topics.region}@{account}".replace(".", "~")
        session = Session(client_id, filters, persistent=True)
        self._link = Link(broker, session, self._receive, on_change=self._changed, will=self._will)

    async def start(self) -> None:
        await self._link.start()

    async def stop(self) -> None:
        self._pause()
        for responder in self._everyone():
            for publication in responder.farewell(self._clock.now()):
                self._link.publish(publication)
        await self._link.close(timeout_s=5.0)

    def _will(self) -> Publication:
        self._token = secrets.token_hex(16)
        will = Presence(online=False, connection=self._token, shared=True)
        return Publication(self._topics.presence(self._roster[0].id), will.encode(), retain=True)

    def _everyone(self) -> list[Responder]:
        return [self._responders[person.app_topic] for person in self._roster]

    def _muster(self) -> None:
        silence_s = self._silence_s * self._clock.scale
        for person in self._roster:
            responder = Responder(person, self._topics, self._style, silence_s, self._region_time)
            plans = self._topics.assignments(person.id)
            for topic in (person.app_topic, person.event_topic, person.command_topic, plans):
                self._responders[topic] = responder

    def _region_time(self, wall: float) -> float:
        reading = self._reading
        return reading.time.timestamp() + (wall - reading.wall.timestamp()) * reading.scale

    def _pause(self) -> None:
        """No app can be heard, so none falls silent."""
        self._held = self._held or []
        for pending in (self._gathering, *self._timers.values()):
            if pending:
                pending.cancel()

    def _changed(self, connected: bool) -> None:
        self._pause()
        if connected:
            self._gathering = asyncio.create_task(self._gather())

    async def _gather(self) -> None:
        """Queued reports come ahead of the retained plans and waypoints that give them meaning."""
        held, count, deadline = self._held or [], -1, steady_s() + _GATHER_S
        self._held = held
        while count < len(held) and steady_s() < deadline:
            count = len(held)
            await asyncio.sleep(_LULL_S)
        for message in held:
            if message.topic == self._topics.coordinator:
                self._follow(message)
        self._catch_up([m for m in held if m.topic != self._topics.coordinator])
        log.info("bridging", phones=len(self._roster))

    def _catch_up(self, messages: list[Received], stored: bool = False) -> None:
        commands = [message for message in messages if message.topic.endswith("/cmd")]
        plans = {m.topic: m for m in messages if m.topic.startswith(self._topics.prefix)}
        reports = [m for m in messages if m.topic not in plans and not m.topic.endswith("/cmd")]
        for responder in self._everyone():
            responder.connection = self._token
            responder.resume(self._clock.now())
        for message in (*commands, *plans.values(), *reports):
            self._hear(message, stored or message.retained)  # the greeting says what came of it
        self._held = None
        for responder in self._everyone():
            self._act(responder, responder.greet(self._clock.now()))

    def _receive(self, message: Received) -> None:
        if (route := self._topics.route(message.topic)).kind == "presence":
            self._mend_presence(route.name, message)
        elif self._held is not None:
            self._held.append(message)
        elif message.topic == self._topics.coordinator:
            if self._follow(message):
                self._catch_up(list(self._stored.values()), stored=True)
        else:
            publications = self._hear(message, message.retained)
            if responder := self._responders.get(message.topic):
                self._act(responder, publications)

    def _mend_presence(self, phone: str, message: Received) -> None:
        presence = read(Presence, message.payload)
        responder = self._responders.get(self._topics.assignments(phone))
        outdated = presence and not presence.online and presence.connection != self._token
        if responder and outdated and self._held is None:
            self._act(responder, responder.restate(self._clock.now()))

    def _follow(self, message: Received) -> bool:
        """Take the coordinator's clock. If it is a different one, start afresh and say so."""
        info = read(CoordinatorInfo, message.payload)
        if not info or not info.online or info.clock == self._reading:
            return False
        old, self._clock, self._reading = self._clock, info.clock.clock(), info.clock
        jump_s = abs(self._clock.now() - old.now()) / old.scale
        if jump_s <= _CLOCK_JUMP_S and self._clock.scale == old.scale:
            return False
        for timer in self._timers.values():
            timer.cancel()
        self._muster()
        return True

    def _hear(self, message: Received, retained: bool) -> list[Publication]:
        topic, now = message.topic, self._clock.now()
        if (responder := self._responders.get(topic)) is None:
            self._warn("ignored: not on the roster", topic.removesuffix("/event"))
            return []
        if topic == responder.person.command_topic:
            responder.recall(message.payload)
            if b"setWaypoints" in message.payload:
                self._stored[topic] = message
            return []
        if topic.startswith(self._topics.prefix):
            self._stored[topic] = message
            plan = read(Assignments, message.payload)
            return responder.hear_plan(plan, now) if plan else []
        try:
            report = read_report(message.payload)
        except BadMessage as error:
            self._warn("ignored: unreadable", topic, detail=str(error))
            return []
        if isinstance(report, Location) and report.vague:
            self._warn("position too vague to plan from", topic, acc_m=report.acc)
        elif isinstance(report, Location):
            self._stored[topic] = message
        return responder.hear_app(report, now, retained) if report else []

    def _act(self, responder: Responder, publications: list[Publication]) -> None:
        phone = responder.person.id
        for publication in publications:
            self._link.publish(publication)
            if publication.topic == self._topics.presence(phone):
                log.info(
                    "online" if responder.online else "offline: its app is silent", phone=phone
                )
        if timer := self._timers.pop(responder, None):
            timer.cancel()
        if responder.next_wake < math.inf:
            wait_s = self._clock.real_s_until(responder.next_wake)
            loop = asyncio.get_running_loop()
            self._timers[responder] = loop.call_later(wait_s, self._wake, responder)

    def _wake(self, responder: Responder) -> None:
        self._act(responder, responder.advance(self._clock.now()))

    def _warn(self, event: str, topic: str, **fields: object) -> None:
        """Once for each topic: an app may report every few seconds."""
        if (event, topic) not in self._warned:
            self._warned[event, topic] = None
            log.warning(event, topic=topic, **fields)
            if len(self._warned) > _REMEMBERED_WARNINGS:
                del self._warned[next(iter(self._warned))]
