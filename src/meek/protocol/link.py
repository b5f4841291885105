"""The MQTT link of every program: it reconnects, fails over, and resends what was unconfirmed."""

import asyncio
import contextlib
import random
import secrets
from collections import deque
from collections.abc import Callable
from typing import Protocol

import structlog

from meek.protocol.broker import Broker
from meek.protocol.clock import steady_s
from meek.protocol.connection import Connection, LinkError, Received, Session
from meek.protocol.suspects import Suspects
from meek.protocol.topics import Publication

log = structlog.get_logger()

IN_FLIGHT = 1_000
# While the broker is away, the oldest of more than this many publications are dropped. Every
# sender makes good such a loss: clients resend, and retained state is published anew.
QUEUED = 200_000
# A NATS node that has waited 5 s to store a retained message drops it, and acknowledges it.
_STALL_S = 3.0
_FIRST_BACKOFF_S = 0.1
_LAST_BACKOFF_S = 5.0


def unique_id(role: str) -> str:
    """A client id that can evict no other."""
    return f"meek-{role}-{secrets.token_hex(6)}"


class Permit(Protocol):
    """For a sender that another process may replace, and that must then keep off the broker."""

    @property
    def held(self) -> bool:
        """Asked before anything is sent."""

    async def confirm(self) -> None:
        """Awaited before each connection, which would evict a successor. It returns only if there
        is none."""


class Link:
    def __init__(
        self,
        broker: Broker,
        session: Session,
        on_message: Callable[[Received], object],
        *,
        on_change: Callable[[bool], None] = lambda connected: None,
        on_stall: Callable[[], None] = lambda: None,
        will: Callable[[], Publication | None] = lambda: None,
        permit: Permit | None = None,
        quiet: bool = False,
        name: str | None = None,
    ) -> None:
        """`will` is asked anew for each connection. `on_stall` is called when the broker ends a
        long silence, in which it may have lost what it now confirms. A quiet link logs only what
        it drops. `name` tells a program's links apart in the log."""
        self._session = session
        self._broker, self._addresses = broker, deque(broker.addresses)
        self._on_message, self._on_change, self._will = on_message, on_change, will
        self._on_stall, self._quiet = on_stall, quiet
        self._permit, self._named = permit, {"link": name} if name else {}
        self._suspects = Suspects()
        self._waiting_since = 0.0
        self._added: set[str] = set()
        self._connection: Connection | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._queue: deque[tuple[int, Publication]] = deque(maxlen=QUEUED)
        self._in_flight: dict[int, tuple[int, Publication]] = {}
        self._flushed = asyncio.Event()
        self._flushed.set()
        self.published = 0
        """How many publications this link has been given."""

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.closed.is_set()

    @property
    def confirmed(self) -> int:
        """The broker has acknowledged the first this many. One that an ACL forbids counts too."""
        oldest = next(iter(self._in_flight.values() or self._queue), None)
        return self.published if oldest is None else oldest[0] - 1

    async def start(self, *, patient: bool = False) -> None:
        """Connect to the first address that answers. If none does, raise LinkError; or, when
        `patient`, return and go on trying."""
        for remaining in reversed(range(len(self._addresses))):
            try:
                await self._connect()
                break
            except LinkError:
                if not remaining and not patient:
                    raise
        self._keeper = asyncio.create_task(self._keep_connected())

    def publish(self, publication: Publication) -> None:
        self.published += 1
        self._queue.append((self.published, publication))
        self._flushed.clear()
        self._send()

    def push(self) -> None:
        """Put what has been published on the wire, ahead of whatever the caller does next."""
        if self._connection:
            self._connection.push()

    def subscribe(self, topic: str) -> None:
        """On this connection and later ones."""
        self._added.add(topic)
        if self._connection and self.connected:
            self._connection.subscribe(topic)

    def unsubscribe(self, topic: str) -> None:
        self._added.discard(topic)
        if self._connection and self.connected:
            self._connection.unsubscribe(topic)

    async def flush(self) -> None:
        await self._flushed.wait()

    async def close(self, timeout_s: float = 2.0) -> None:
        """Send what is waiting, and leave without the will."""
        if self._keeper:
            self._keeper.cancel()
        try:
            if self._connection and self.connected:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(timeout_s):
                        await self.flush()
                        self._connection.disconnect()
                        await self._connection.closed.wait()
        finally:
            self.abort()

    def abort(self) -> None:
        """Vanish, so that the will is published. `start` may follow."""
        if self._keeper:
            self._keeper.cancel()
        self._drop()

    async def _connect(self) -> None:
        if self._permit:
            await self._permit.confirm()
        connection = Connection(self._session, self._on_message, self._on_confirmed)
        try:
            await connection.open(self._broker, self._addresses[0], self._will())
        except LinkError:
            self._addresses.rotate(-1)
            raise
        self._connection = connection
        for topic in self._added:
            self.subscribe(topic)
        self._send()
        self._on_change(True)

    def _drop(self) -> None:
        if self._connection:
            self._connection.abort()
        self._connection = None
        self._queue.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()

    async def _keep_connected(self) -> None:
        backoff_s, last_fault = _FIRST_BACKOFF_S, ""
        while True:
            if self._connection:
                since = steady_s()
                await self._connection.closed.wait()
                if refused := self._suspects.note_loss(list(self._in_flight.values())):
                    self._log_dropped(refused, "the broker closes the connection on it; too large?")
                self._drop()
                self._log("lost the broker")
                self._addresses.rotate(-1)
                self._on_change(False)
                # A broker that accepts us and drops us at once gets no quicker retries.
                if steady_s() - since > 1.0:
                    backoff_s = _FIRST_BACKOFF_S
            await asyncio.sleep(backoff_s * random.uniform(0.5, 1.0))
            backoff_s = min(_LAST_BACKOFF_S, backoff_s * 1.6)
            try:
                await self._connect()
            except LinkError as error:
                if str(error) != last_fault:
                    self._log("still without a broker", cause=str(error))
                last_fault = str(error)
            else:
                last_fault = ""
                self._log("regained the broker")

    def _log(self, event: str, **fields: str) -> None:
        if not self._quiet:
            log.warning(event, broker=str(self._addresses[0]), **self._named, **fields)

    def _log_dropped(self, publication: Publication, cause: str) -> None:
        topic, size = publication.topic[:200], len(publication.payload)
        log.error("a message cannot be sent, and is dropped", topic=topic, bytes=size, cause=cause)

    def resume(self) -> None:
        """Send what waited for the permit."""
        self._send()

    def _send(self) -> None:
        while self._queue and len(self._in_flight) < IN_FLIGHT and self.connected:
            assert self._connection
            if self._permit and not self._permit.held:
                return
            if not self._in_flight:
                self._waiting_since = steady_s()
            elif next(iter(self._in_flight.values()))[0] <= self._suspects.through:
                return
            item = self._queue.popleft()
            try:
                if not self._suspects.refused(item[1]):
                    self._in_flight[self._connection.publish(item[1])] = item
            except ValueError as error:  # such as a topic that is too long, or has a wildcard
                self._log_dropped(item[1], str(error))
        if not self._in_flight and not self._queue:
            self._flushed.set()

    def _on_confirmed(self, mid: int) -> None:
        item, now = self._in_flight.pop(mid, None), steady_s()
        if item and item[1].qos:  # at QoS 0 it is the socket that confirms
            waited_s, self._waiting_since = now - self._waiting_since, now
            if waited_s > _STALL_S:
                self._log("the broker stalled")
                self._on_stall()
        self._send()
