"""A team's handsets on one connection.

A person is never set offline: the service is restarted in a moment, and a booking that nobody
answers moves anyway. Its will tells the desk, on the topic of the alerts.
"""

import asyncio
import contextlib
import math
import time
from urllib.parse import urlsplit

import structlog

from meek.phone_agent.owntracks.app import Location, Reader
from meek.phone_agent.session import removal
from meek.protocol.broker import Broker
from meek.protocol.clock import steady_s
from meek.protocol.connection import LinkError, Received, Session
from meek.protocol.decode import read
from meek.protocol.errors import MeekError
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import AlertService, Assignments, CoordinatorInfo
from meek.protocol.region_clock import RegionClock
from meek.protocol.topics import Publication, Topics, is_name
from meek.responders.handset import Handset
from meek.responders.links import booking_key
from meek.responders.memory import Fix, Source
from meek.responders.settings import Pace
from meek.responders.team import Responder, Team
from meek.travel.geo import Place

log = structlog.get_logger()

# In real seconds.
_TURN_S = 0.5
_GATHER_S = 0.4
_FAREWELL_S = 3.0
_THIS_MACHINE = ("127.0.0.1", "::1", "localhost")


class Service:
    def __init__(self, team: Team, broker: Broker, topics: Topics) -> None:
        self.team, self._topics = team, topics
        self._clock, self.pace = RegionClock(), Pace()
        self._coordinator: CoordinatorInfo | None = None
        account = broker.username or broker.addresses[0].username
        self._own_topic = topics.alerts(account if account and is_name(account) else "responders")
        self._farewell = Publication(self._own_topic, AlertService(online=False).encode(), True)
        self._standing: AlertService | None = None
        self._heard: dict[str, Responder] = {}
        """By each of their topics."""
        self._reader = Reader()
        self._speak_at = math.inf
        self._retiring: dict[str, int] = {}
        self._link = Link(
            broker,
            Session(unique_id("responders"), [topics.coordinator]),
            self._receive,
            on_change=lambda _connected: self._greet(),
            on_stall=self._greet,
            will=lambda: self._farewell,
        )

    def now(self) -> float:
        return self._clock.now()

    @property
    def live(self) -> bool:
        """Whether a change of plan would be heard."""
        return self._link.connected and bool(self._coordinator and self._coordinator.online)

    def faults(self) -> list[str]:
        faults = list(self.team.faults.values())
        if not self._link.connected:
            faults.append("The responders' service cannot reach the broker.")
        troubles = self._standing.troubles if self._standing else []
        if failing := sum(trouble.problem != "no_address" for trouble in troubles):
            faults.append(f"Alerts are not reaching {failing} of the responders.")
        return faults

    async def run(self, stop: asyncio.Event) -> None:
        self._subscribe()
        try:
            await self._link.start()
        except LinkError as error:  # a site's processes start in any order
            log.warning("waiting for the broker", cause=str(error))
            await self._link.start(patient=True)
        self._speak_at = steady_s() + _GATHER_S
        url = self.team.settings.public_url
        log.info("serving", people=len(self.team.responders), url=url)
        if url.startswith("http:") and urlsplit(url).hostname not in _THIS_MACHINE:
            log.warning("without HTTPS, links can be overheard, and the page gets no position")
        reread_at = 0.0
        try:
            while not stop.is_set():
                if steady_s() >= reread_at:
                    reread_at = steady_s() + _TURN_S
                    if self.team.reread(self.now()):
                        self._subscribe()
                self.team.alerted.clear()
                self.turn(list(self.team.responders.values()))
                self._tell_desk()
                self._retire()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_TURN_S):
                        await self.team.alerted.wait()
        finally:
            await self._stop()

    def turn(self, responders: list[Responder]) -> None:
        """Work out what is owed, save it, and only then send it."""
        if steady_s() < self._speak_at:  # the region's clock and the latest plans are on their way
            self._save(responders)
            return
        now, publications, alerts = self.now(), [], []
        for responder in responders:
            responder.handset.pace = self.pace
            publications += self._advance(responder.handset, now)
            alerts += [(responder, *taken) for taken in responder.courier.take()]
        self._save(responders)
        for publication in publications:
            self._link.publish(publication)
        for responder, address, alert in alerts:
            scope = (responder.handset.person.id, alert.task, alert.booking)
            key = booking_key(responder.secret, *scope) if alert.booking else None
            responder.courier.send(address, alert, self.team.settings.public_url, key)

    def locate(self, responder: Responder, place: Place, age_s: float, source: Source) -> None:
        now = self.now()
        at = now - max(0.0, age_s) * self.pace.scale
        responder.handset.see(Fix(lat=place.lat, lon=place.lon, at=max(0, at), source=source), now)

    def _advance(self, handset: Handset, now: float) -> list[Publication]:
        """A fault in one person's memory would come back at every start, and must stop nobody."""
        key = f"handset {handset.person.id}"
        try:
            publications = handset.advance(now, self._link.connected)
        except Exception:
            if key not in self.team.faults:
                log.exception("a responder is not being served", phone=handset.person.id)
            self.team.faults[key] = "A responder is not being served; the log says why."
            return []
        self.team.faults.pop(key, None)
        return publications

    def _save(self, responders: list[Responder]) -> None:
        """On a full disk it is still better to alert than not."""
        try:
            self.team.store.save({r.handset.person.id: r.handset.memory for r in responders})
        except MeekError as error:
            if "store" not in self.team.faults:
                log.error("answers are not being saved", cause=str(error))
            self.team.faults["store"] = "The responders' answers cannot be saved to disk."
        else:
            if len(responders) == len(self.team.responders):
                self.team.faults.pop("store", None)

    async def _stop(self) -> None:
        responders, deadline = list(self.team.responders.values()), steady_s() + _FAREWELL_S
        while any(responder.courier.busy for responder in responders) and steady_s() < deadline:
            await asyncio.sleep(0.02)
        self._save(responders)
        self._link.publish(self._farewell)
        await self._link.close()

    def _subscribe(self) -> None:
        before, self._heard = self._heard, {}
        for name, responder in self.team.responders.items():
            self._heard[self._topics.assignments(name)] = responder
            if responder.handset.person.user:
                self._heard[responder.handset.person.app_topic] = responder
        for topic in before.keys() - self._heard.keys():
            self._link.unsubscribe(topic)
        for topic in self._heard.keys() - before.keys():
            self._link.subscribe(topic)

    def _greet(self) -> None:
        self._standing = None
        for responder in self.team.responders.values():
            responder.handset.greet()

    def _receive(self, message: Received) -> None:
        if message.topic == self._topics.coordinator:
            self._follow(read(CoordinatorInfo, message.payload))
        elif responder := self._heard.get(message.topic):
            if not message.topic.startswith(self._topics.prefix):
                self._hear_app(responder, message)
            elif plan := read(Assignments, message.payload):
                responder.handset.hear_plan(plan, self.now())
            self.turn([responder])

    def _follow(self, info: CoordinatorInfo | None) -> None:
        last, self._coordinator = self._coordinator, info
        if not info or not info.online or info == last:
            return
        self._clock.follow(info.clock)
        self.pace = Pace.of(info)
        for responder in self.team.responders.values():
            responder.handset.memory.rewind(self.now())
        self._greet()

    def _hear_app(self, responder: Responder, message: Received) -> None:
        report = self._reader.read(message)
        if isinstance(report, Location):
            clock, wall = responder.clocks["owntracks"], time.time()
            if not message.retained:
                clock.hear(report.made_at, wall)
            age_s = wall - clock.date(report.there_at)
            # A retained fix from the future is of unknown age.
            if not (report.vague or (message.retained and age_s < 0)):
                self.locate(responder, report.place, age_s, "owntracks")

    def _tell_desk(self) -> None:
        troubles = (responder.courier.trouble() for responder in self.team.responders.values())
        standing = AlertService(
            online=True, phones=list(self.team.responders), troubles=list(filter(None, troubles))
        )
        if standing != self._standing and self._link.connected:
            self._standing = standing
            self._link.publish(Publication(self._own_topic, standing.encode(), retain=True))

    def _retire(self) -> None:
        """They are forgotten only once the broker has the news."""
        self._retiring = {n: self._retiring.get(n, 0) for n in self.team.departed}
        for name, published in self._retiring.items():
            if not published:
                for publication in removal(name, self._topics):
                    self._link.publish(publication)
                self._retiring[name] = self._link.published
            elif self._link.confirmed >= published:
                with contextlib.suppress(MeekError):
                    self.team.store.forget(name)
                    log.info("retired: no longer on the roster", phone=name)
