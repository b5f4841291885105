"""The coordinator's two connections, and what has come in on them.

A broker serves each connection in order. Requests have one of their own, so that phones' reports
never wait behind a burst of them.
"""

import asyncio
import contextlib
import json
import random
import secrets
from collections.abc import Callable

import structlog

from meek.coordinator.dispatch.inputs import MODELS, Incoming
from meek.coordinator.service.guard import unhandled
from meek.coordinator.service.inbox import Delivery, Inbox
from meek.coordinator.service.lease import Lease
from meek.coordinator.service.probe import RegionTaken
from meek.coordinator.service.setup import Setup
from meek.coordinator.service.states import Signal
from meek.protocol.clock import steady_s
from meek.protocol.connection import LinkError, Received, Session
from meek.protocol.decode import read
from meek.protocol.link import IN_FLIGHT, Link, unique_id
from meek.protocol.messages import CoordinatorInfo
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Publication

log = structlog.get_logger()

NO_BROKER = "not connected to the broker"
KEEPALIVE_S = 10
# Where an ACL swallows our own ping, this long a lull shows that the queue is empty.
_LULL_S = 3.0
# A broker that does not hand our own message back in this time is holding requests back.
_ECHO_S = 0.1
_READ_AHEAD = 500
_START_TRIES = 5
_FLUSH_S = 2.0


class Links:
    def __init__(
        self,
        setup: Setup,
        lease: Lease,
        now: Callable[[], float],
        info: Callable[[bool], CoordinatorInfo],
        signal: Callable[[Signal], None],
    ) -> None:
        self._setup, self._topics, self._lease = setup, setup.topics, lease
        self._now, self._info, self._signal = now, info, signal
        self._room = 2 * setup.settings.max_backlog + 10_000
        self.reports, self.requests = Inbox(), Inbox()
        self.stirred = asyncio.Event()
        self._has_connected = self._has_rival = self._closing = False
        self._marker, self._marker_seen = b"", False
        self._last_heard = self._last_connected = self._last_request = self._tested_at = steady_s()
        self._backlog_ends = self._early = 0
        self._own_empties: set[str] = set()

        topics = self._topics
        reports = [topics.state("+"), topics.presence("+"), topics.progress("+"), topics.ping]
        requests = [topics.request(op, "+") for op in OPERATIONS]
        self.main = Link(
            setup.broker,
            _session(setup, "coordinator", [*reports, topics.coordinator]),
            self._on_report,
            on_change=self._on_change,
            # As after a new connection, retained state is rebuilt and phones get time to be heard.
            on_stall=lambda: self._on_change(connected=True),
            will=lambda: self._presence(online=False),
            permit=lease,
        )
        self._request_link = Link(
            setup.broker,
            _session(setup, "requests", requests),
            self._on_request,
            permit=lease,
            name="requests",
        )
        lease.on_renewal = self.main.resume

    @property
    def connected(self) -> bool:
        return self.main.connected and self._request_link.connected

    @property
    def caught_up(self) -> bool:
        """Whether all that phones sent while they could not be heard has now been handled."""
        if not self._marker_seen and steady_s() - self._last_heard > _LULL_S:
            self._marker_seen = True
        handled = self._marker_seen and self.reports.acknowledged >= self._backlog_ends
        return handled and self.main.connected

    def note_backlog(self) -> None:
        """The reports received so far must be handled before it has caught up."""
        self._backlog_ends = self.reports.received

    async def read_questions(self, at_most_s: float) -> None:
        """A broker hands over a few requests at a time. While they are questions, which can be
        acknowledged unanswered, keep taking them: an emergency may be behind them."""
        until = steady_s() + at_most_s
        while len(self.requests) > 1 and self._early != self.requests.acknowledged_early:
            self._early = self.requests.acknowledged_early
            await asyncio.sleep(0.002)
            if steady_s() > until:
                return

    def broker_holds_requests(self) -> bool:
        """Whether it will hand over no more until one is acknowledged. No broker says where that
        limit lies, so after a lull an empty request is sent, to see if it comes back."""
        if not self.requests.may_fill_window:
            return False
        if self._tested_at > self._last_request:
            return steady_s() > self._tested_at + _ECHO_S
        if steady_s() > self._last_request + _ECHO_S:
            self._tested_at = steady_s()
            self._send_empty(self._topics.request("get", "coordinator"), retain=False)
        return False

    def _send_empty(self, topic: str, retain: bool) -> None:
        self._own_empties.add(topic)
        self.main.publish(Publication(topic, b"", retain=retain))

    @property
    def has_room(self) -> bool:
        """Whether the broker is keeping up with what we publish."""
        return self.main.published - self.main.confirmed < 2 * IN_FLIGHT

    def check(self) -> None:
        """Raise if another coordinator should have the region."""
        if self._has_rival:
            raise RegionTaken(self._topics)
        if self._setup.standby:
            if self.connected:
                self._last_connected = steady_s()
            elif steady_s() - self._last_connected > self._setup.lease_s:
                raise LinkError(f"{NO_BROKER}, which a standby may be")

    async def start(self) -> None:
        await _start(self._request_link)
        await _start(self.main)

    async def flush(self) -> None:
        if self.main.connected:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.main.flush(), _FLUSH_S)

    async def close(self) -> None:
        """Publish `offline` only while we hold the lease: a standby may have taken over."""
        self._closing = True  # or it would take its own last word for a late will, and deny it
        try:
            if self._lease.held:
                await self._request_link.close()
                if self._has_connected:
                    self.main.publish(self._presence(online=False))
                await self.main.close()
        finally:
            self._request_link.abort()
            self.main.abort()

    def announce(self) -> None:
        if self.main.connected and not self._closing:
            self.main.publish(self._presence(online=True))

    def heartbeat(self) -> None:
        if self.main.connected and not self._closing:
            self.main.publish(Publication(self._topics.heartbeat, self._info(True).encode(), qos=0))

    def _presence(self, online: bool) -> Publication:
        return Publication(self._topics.coordinator, self._info(online).encode(), retain=True)

    def _on_change(self, connected: bool) -> None:
        self._marker_seen = False
        if connected:
            self._has_connected = True
            self._last_heard = steady_s()
            # The broker queues this behind whatever it held for us.
            self._marker = json.dumps({"marker": secrets.token_hex(8)}).encode()
            self.main.publish(Publication(self._topics.ping, self._marker))
            self.announce()
        self._signal(Signal.CONNECTED if connected else Signal.DISCONNECTED)
        self.stirred.set()

    def _on_report(self, message: Received) -> None:
        self._last_heard = steady_s()
        self._queue(self.reports, message)  # first, so that it is acknowledged come what may
        if message.topic == self._topics.ping:
            if message.payload == self._marker:
                self._marker_seen = True
                self.note_backlog()
            else:
                self.heartbeat()
        elif message.topic == self._topics.coordinator:
            self._on_coordinator(message)

    def _on_coordinator(self, message: Received) -> None:
        theirs, ours = read(CoordinatorInfo, message.payload), self._info(True)
        other = theirs and theirs.epoch != ours.epoch and theirs.started and ours.started
        if other and message.retained and self._has_connected and self.main.confirmed > 1:
            # We have announced ourselves, and yet another's word stands: two started at once,
            # and are evicting each other. The younger gives way.
            assert theirs and theirs.started and ours.started
            self._has_rival = theirs.started < ours.started
        elif not message.retained and not (theirs and theirs.online):
            self.announce()  # the late will of an earlier connection

    def _on_request(self, message: Received) -> None:
        self._last_request = steady_s()
        if not message.payload and message.topic in self._own_empties:
            self._own_empties.discard(message.topic)
            self._queue(self.requests, message, ignore=True)
            return
        if message.retained:
            self._send_empty(message.topic, retain=True)
        self._queue(self.requests, message)

    def _queue(self, inbox: Inbox, message: Received, ignore: bool = False) -> None:
        route, parsed = self._topics.route(message.topic), None
        if route.kind in MODELS and not ignore:
            try:
                parsed = Incoming.parse(route, message.payload, self._now(), message.retained)
            except Exception as error:
                log.exception("a message could not be read", topic=message.topic[:200])
                parsed = Incoming(route.kind, route.name, unhandled(error), self._now())
        inbox.add(Delivery(message, parsed))
        if len(inbox) >= self._room:
            message.connection.pause_reading(0.2)
        elif inbox is self.reports and len(inbox) > _READ_AHEAD and self.requests.has_emergency:
            message.connection.pause_reading(0.05)  # reading on would slow the emergency's commit
        self.stirred.set()


async def _start(link: Link) -> None:
    """A rival that starts with us has our client ids, and may evict us in mid-handshake. Only
    once we are connected can we learn of it."""
    for remaining in reversed(range(_START_TRIES)):
        try:
            await link.start()
            return
        except LinkError:
            if not remaining:
                raise
        await asyncio.sleep(random.uniform(0.05, 0.15))


def _session(setup: Setup, role: str, filters: list[str]) -> Session:
    # No name may hold "@", so no account's id can be this one. NATS allows no dot in an id.
    durable_id = f"meek-{role}@{setup.topics.region.replace('.', '~')}"
    client_id = durable_id if setup.durable_session else unique_id(role)
    return Session(
        client_id,
        filters,
        persistent=setup.durable_session,
        manual_ack=True,
        keepalive_s=KEEPALIVE_S,
        unqueued=[setup.topics.coordinator],
    )
