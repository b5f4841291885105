"""The client's connection: it sends each request until it is answered."""

import asyncio
import contextlib
import math
import secrets
from datetime import datetime
from typing import Any, Self

from meek.protocol.broker import DEFAULT_URL, Broker
from meek.protocol.clock import Clock, moment, steady_s
from meek.protocol.connection import Received, Session
from meek.protocol.decode import read, validated
from meek.protocol.errors import MeekError
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import (
    ClockReading,
    CoordinatorInfo,
    Question,
    Reply,
    Status,
    TaskRequest,
)
from meek.protocol.topics import Publication, Topics, checked_name

_FIRST_RESEND_S, _LAST_RESEND_S = 1.0, 8.0
_CLOCK_PATIENCE_S, _PROBE_PATIENCE_S = 1.0, 3.0
# The reply to a quote tells the time. No phone has this capability, so it costs no search.
_PROBE = {"id": "clock", "lat": 0, "lon": 0, "duration_s": 1, "start_within_s": 86_400}
_PROBE["requires"] = ["meek-clock"]
# A clock that is wrong by less is left alone.
_SKEW_S = 1.0
# A broker drops what its queue cannot hold, and Mosquitto's holds 1,000 unless told otherwise.
_UNANSWERED = 500


class NoReply(MeekError):
    """The coordinator did not answer in time. The request may still be queued, and be acted on."""

    def __init__(self, message: str, id: str) -> None:
        super().__init__(message)
        self.id = id


class Requester:
    def __init__(
        self,
        broker: str | Broker = DEFAULT_URL,
        *,
        name: str | None = None,
        region: str = "default",
        timeout_s: float | None = 30.0,
    ) -> None:
        self._broker = Broker(broker) if isinstance(broker, str) else broker
        account = self._broker.username or self._broker.addresses[0].username
        self.name = checked_name("client name", name or account or "cli")
        self._topics, self._timeout_s = Topics(region), timeout_s
        self._clock = Clock()
        self._wall = Clock()
        """The coordinator's real time, which this computer's own clock may not show."""
        self._coordinator: CoordinatorInfo | None = None
        self._has_clock = asyncio.Event()
        self._waiting: dict[str | int | None, asyncio.Future[Reply]] = {}
        self._followers: dict[str, list[asyncio.Queue[Status | None]]] = {}
        self._turns = asyncio.Semaphore(_UNANSWERED)
        self._answered_through = 0
        """Of the link's publications, the number of the newest that has been answered."""
        self._link = self._new_link([self._topics.reply(self.name), self._topics.coordinator])

    def _new_link(self, filters: list[str]) -> Link:
        """The console overrides this to hear more, since an account may hold one connection."""
        return Link(self._broker, Session(unique_id("client"), filters), self._receive, quiet=True)

    async def __aenter__(self) -> Self:
        await self._link.start()
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._has_clock.wait(), _CLOCK_PATIENCE_S)
            if self._coordinator and self._coordinator.online:
                with contextlib.suppress(TimeoutError, NoReply):
                    probe = self._ask("quote", TaskRequest, **_PROBE)
                    await asyncio.wait_for(probe, _PROBE_PATIENCE_S)
        except BaseException:
            self._link.abort()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._link.close()

    def now(self) -> datetime:
        """The time on the region's clock."""
        return moment(self._clock.now())

    def _follow(self, reading: ClockReading) -> None:
        """A stored reading may be of any age, so it shows only a clock that is slow."""
        age_s = self._wall.now() - reading.wall.timestamp()
        self._clock = Clock(reading.time.timestamp() + age_s * reading.scale, reading.scale)
        self._correct(reading.time.timestamp(), math.inf)

    def _correct(self, read: float, at_most_ago_s: float) -> None:
        """Allow for a wrong clock, given that the region's showed `read` a little while ago."""
        scale = self._clock.scale
        ago_s = (self._clock.now() - read) / scale
        if not -_SKEW_S <= ago_s <= at_most_ago_s + _SKEW_S:
            self._wall, self._clock = Clock(self._wall.now() - ago_s), Clock(read, scale)

    async def _ask(self, op: str, model: type[Question], /, **fields: Any) -> Reply:
        token, asked_s = secrets.token_hex(8), steady_s()
        request = validated(model, {**fields, "request": token, "sent_at": self.now()})
        # A coordinator refuses a field that it does not know, so an unused one is left out.
        payload = request.model_dump_json(exclude_defaults=True).encode()
        publication = Publication(self._topics.request(op, self.name), payload)
        answer: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self._waiting[token] = answer
        try:
            async with asyncio.timeout(self._timeout_s) as deadline:
                await self._wait_for_turn(deadline)
                try:
                    await self._send_until(answer, publication)
                finally:
                    self._turns.release()
        except TimeoutError:
            id = fields.get("id", "")
            raise NoReply(self._silence(op, id), id) from None
        finally:
            del self._waiting[token]
        reply = answer.result()
        if reply.at:
            self._correct(reply.at.timestamp(), steady_s() - asked_s)
        return reply

    async def _wait_for_turn(self, deadline: asyncio.Timeout) -> None:
        """Time spent behind this client's own requests does not count against the coordinator."""
        if self._timeout_s is None or not self._turns.locked():
            await self._turns.acquire()
            return
        deadline.reschedule(None)
        await self._turns.acquire()
        deadline.reschedule(asyncio.get_running_loop().time() + self._timeout_s)

    async def _send_until(self, answer: asyncio.Future[Reply], publication: Publication) -> None:
        link, wait_s = self._link, _FIRST_RESEND_S
        first = last = answered = 0
        while not answer.done():
            if not link.connected:
                await asyncio.wait([answer], timeout=0.1)
                continue
            # A copy of what is only waiting its turn would slow a busy coordinator further.
            queued = link.confirmed < last or answered < self._answered_through < last
            if not queued:
                link.publish(publication)
                first, last = first or link.published, link.published
            answered = self._answered_through
            await asyncio.wait([answer], timeout=wait_s)
            wait_s = min(_LAST_RESEND_S, 2 * wait_s)
        self._answered_through = max(self._answered_through, first)

    def _silence(self, op: str, id: str) -> str:
        region = self._topics.region
        if not self._link.connected:
            cause = f"the broker at {self._broker} is gone"
        elif self._coordinator and self._coordinator.online:
            cause = f"the coordinator is busy, or this account may not send as {self.name}"
        else:
            cause = f"no coordinator is online in region {region} (`meek serve` starts one)"
        advice = f". It may yet be booked: send it again as {id}" if op == "submit" else ""
        return f"no reply in {self._timeout_s:g} s: {cause}{advice}"

    def _receive(self, message: Received) -> None:
        if message.topic == self._topics.coordinator:
            self._coordinator = read(CoordinatorInfo, message.payload)
            if self._coordinator:
                self._follow(self._coordinator.clock)
                self._has_clock.set()
        elif message.topic == self._topics.reply(self.name):
            reply = read(Reply, message.payload)
            answer = self._waiting.get(reply.request) if reply else None
            if reply and answer and not answer.done():
                answer.set_result(reply)
        else:
            for queue in self._followers.get(message.topic, ()):
                queue.put_nowait(read(Status, message.payload))
