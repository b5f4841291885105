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

from meek.phone_agent.owntracks.app import Location, Reader
from meek.phone_agent.owntracks.responder import Responder
from meek.phone_agent.owntracks.waypoints import Style
from meek.phone_agent.roster import Person
from meek.protocol.broker import Broker
from meek.protocol.clock import steady_s
from meek.protocol.connection import Received, Session
from meek.protocol.decode import read
from meek.protocol.link import Link
from meek.protocol.messages import Assignments, CoordinatorInfo
from meek.protocol.region_clock import RegionClock
from meek.protocol.topics import Publication, Topics

log = structlog.get_logger()

# After connecting, wait for a lull in what the broker held, but no longer than this.
_LULL_S, _GATHER_S = 0.3, 5.0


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
        self._clock, self._reader = RegionClock(), Reader()
        self._responders: dict[str, Responder] = {}
        """By each of their topics."""
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._held: list[Received] | None = []
        self._gathering: asyncio.Task[None] | None = None
        self._stored: dict[str, Received] = {}
        """The latest message on each of the roster's topics."""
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
        for responder in self._everyone:
            if responder.session.online:
                self._link.publish(responder.session.presence(False, self._clock.now()))
        await self._link.close(timeout_s=5.0)

    def _will(self) -> Publication:
        self._token = secrets.token_hex(16)
        return self._everyone[0].session.will(self._token)

    def _muster(self) -> None:
        clock, topics, style, silence_s = self._clock, self._topics, self._style, self._silence_s
        self._everyone = [
            Responder(p, topics, style, silence_s, clock.at_wall, clock.scale) for p in self._roster
        ]
        for p, responder in zip(self._roster, self._everyone, strict=True):
            app = (p.app_topic, p.event_topic, p.command_topic)
            for topic in (*app, topics.assignments(p.id), topics.presence(p.id)):
                self._responders[topic] = responder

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
        for responder in self._everyone:
            responder.session.connection = self._token
            responder.resume(self._clock.now())
        for message in (*commands, *plans.values(), *reports):
            self._hear(message, stored or message.retained)  # the greeting says what came of it
        self._held = None
        for responder in self._everyone:
            self._act(responder, responder.greet(self._clock.now()))

    def _receive(self, message: Received) -> None:
        if self._held is not None:
            self._held.append(message)
        elif message.topic == self._topics.coordinator:
            if self._follow(message):
                self._catch_up(list(self._stored.values()), stored=True)
        else:
            publications = self._hear(message, message.retained)
            if responder := self._responders.get(message.topic):
                self._act(responder, publications)

    def _follow(self, message: Received) -> bool:
        """Take the coordinator's clock. If it is a different one, start afresh and say so."""
        info = read(CoordinatorInfo, message.payload)
        if jumped := bool(info and info.online and self._clock.follow(info.clock)):
            self._muster()
        return jumped

    def _hear(self, message: Received, retained: bool) -> list[Publication]:
        topic, now = message.topic, self._clock.now()
        if (responder := self._responders.get(topic)) is None:
            self._reader.warn("ignored: not on the roster", topic.removesuffix("/event"))
            return []
        if topic == responder.person.command_topic:
            responder.recall(message.payload)
            if b"setWaypoints" in message.payload:
                self._stored[topic] = message
            return []
        if topic == self._topics.presence(responder.person.id):
            responder.session.hear_presence(message.payload)
            return responder.advance(now)
        if topic.startswith(self._topics.prefix):
            self._stored[topic] = message
            plan = read(Assignments, message.payload)
            return responder.hear_plan(plan, now) if plan else []
        report = self._reader.read(message)
        if isinstance(report, Location) and report.vague:
            self._reader.warn("position too vague to plan from", topic, acc_m=report.acc)
        elif isinstance(report, Location):
            self._stored[topic] = message
        return responder.hear_app(report, now, retained) if report else []

    def _act(self, responder: Responder, publications: list[Publication]) -> None:
        phone, session = responder.person.id, responder.session
        for publication in publications:
            self._link.publish(publication)
            if publication.topic == self._topics.presence(phone):
                log.info("online" if session.online else "offline: its app is silent", phone=phone)
        if timer := self._timers.pop(phone, None):
            timer.cancel()
        if responder.next_wake < math.inf:
            wait_s = self._clock.real_s_until(responder.next_wake)
            loop = asyncio.get_running_loop()
            self._timers[phone] = loop.call_later(wait_s, self._wake, responder)

    def _wake(self, responder: Responder) -> None:
        self._act(responder, responder.advance(self._clock.now()))
