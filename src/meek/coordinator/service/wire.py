"""The coordinator's two connections, and what has come in on them.

A broker serves each connection in order. Requests have one of their own, so that phones' reports
never wait behind a burst of them.
"""

import asyncio
import json
import random
import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from meek.coordinator.dispatch.inputs import MODELS, Input
from meek.coordinator.service.setup import Setup
from meek.protocol.clock import steady_s
from meek.protocol.connection import LinkError, Received, Session
from meek.protocol.decode import read
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import CoordinatorInfo
from meek.protocol.topics import REQUEST_OPS, Publication

KEEPALIVE_S = 10
# Where an ACL swallows our own ping, this long a lull shows that the queue is empty.
_LULL_S = 3.0
_START_TRIES = 5


@dataclass(slots=True)
class Delivery:
    message: Received
    input: Input | None
    """None for a message that only needs acknowledging in its turn."""


class Wire:
    def __init__(
        self, setup: Setup, now: Callable[[], float], info: Callable[[bool], CoordinatorInfo]
    ) -> None:
        self._topics, self._now, self._info = setup.topics, now, info
        self._room = 2 * setup.settings.max_backlog + 10_000
        self.reports: deque[Delivery] = deque()
        self.requests: deque[Delivery] = deque()
        self.stirred = asyncio.Event()
        self.connections = 0
        """How often the main link has come up, or come out of a stall."""
        self.rival: CoordinatorInfo | None = None
        self._marker, self._marker_seen, self._last_heard = b"", False, steady_s()
        self._cleared: set[str] = set()

        topics = self._topics
        reports = [topics.state("+"), topics.presence("+"), topics.progress("+"), topics.ping]
        requests = [topics.request(op, "+") for op in REQUEST_OPS]
        self.link = Link(
            setup.broker,
            _session(setup, "coordinator", [*reports, topics.coordinator]),
            self._on_report,
            on_change=self._on_change,
            # As after a new connection, retained state is rebuilt and phones get time to be heard.
            on_stall=lambda: self._on_change(connected=True),
            will=lambda: self._presence(online=False),
        )
        self.request_link = Link(
            setup.broker, _session(setup, "requests", requests), self._on_request, quiet=True
        )

    @property
    def connected(self) -> bool:
        return self.link.connected and self.request_link.connected

    @property
    def caught_up(self) -> bool:
        """Whether all that phones sent before this connection has now been received."""
        return self.link.connected and (self._marker_seen or self._lull())

    async def start(self) -> None:
        await _start(self.request_link)
        await _start(self.link)

    async def close(self) -> None:
        await self.request_link.close()
        if self.connections:
            self.link.publish(self._presence(online=False))
        await self.link.close()

    def announce(self) -> None:
        if self.link.connected:
            self.link.publish(self._presence(online=True))

    def heartbeat(self) -> None:
        if self.link.connected:
            self.link.publish(Publication(self._topics.heartbeat, self._info(True).encode(), qos=0))

    def _presence(self, online: bool) -> Publication:
        return Publication(self._topics.coordinator, self._info(online).encode(), retain=True)

    def _lull(self) -> bool:
        self._marker_seen = steady_s() - self._last_heard > _LULL_S
        return self._marker_seen

    def _on_change(self, connected: bool) -> None:
        self._marker_seen = False
        if connected:
            self.connections += 1
            self._last_heard = steady_s()
            # The broker queues this behind whatever it held for us.
            self._marker = json.dumps({"marker": secrets.token_hex(8)}).encode()
            self.link.publish(Publication(self._topics.ping, self._marker))
            self.announce()
        self.stirred.set()

    def _on_report(self, message: Received) -> None:
        if message.topic == self._topics.ping:
            if message.payload == self._marker:
                self._marker_seen = True
            else:
                self.heartbeat()
        elif message.topic == self._topics.coordinator:
            self._on_coordinator(message)
        self._last_heard = steady_s()
        self._queue(self.reports, message)

    def _on_coordinator(self, message: Received) -> None:
        theirs, ours = read(CoordinatorInfo, message.payload), self._info(True)
        other = theirs and theirs.epoch != ours.epoch and theirs.started and ours.started
        if other and message.retained and self.connections and self.link.confirmed > 1:
            # We have announced ourselves, and yet another's word stands: two started at once,
            # and are evicting each other. The younger gives way.
            assert theirs and theirs.started and ours.started
            self.rival = theirs if theirs.started < ours.started else None
        elif not message.retained and not (theirs and theirs.online):
            self.announce()  # the late will of an earlier connection

    def _on_request(self, message: Received) -> None:
        if not message.payload and message.topic in self._cleared:
            self._cleared.discard(message.topic)
            self._queue(self.requests, message, ignore=True)
            return
        if message.retained:
            self._cleared.add(message.topic)
            self.link.publish(Publication(message.topic, b"", retain=True))
        self._queue(self.requests, message)

    def _queue(self, queue: deque[Delivery], message: Received, ignore: bool = False) -> None:
        route = self._topics.route(message.topic)
        parsed = None
        if route.kind in MODELS and not ignore:
            parsed = Input.parse(route, message.payload, self._now(), message.retained)
        queue.append(Delivery(message, parsed))
        if len(queue) >= self._room:
            message.connection.pause_reading(0.2)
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
