"""The console's one MQTT connection: a client that also hears the whole region."""

import asyncio
from collections import deque
from typing import Any, Literal, Self

import structlog

from meek.client import Client, NoReply
from meek.console.picture import Picture
from meek.live.view import RegionView
from meek.protocol.broker import Broker
from meek.protocol.clock import steady_s
from meek.protocol.connection import LinkError, Received, Session
from meek.protocol.link import Link, unique_id
from meek.protocol.topics import Topics

log = structlog.get_logger()

_KEEPALIVE_S = 10
_TIMEOUT_S, _PROBE_TIMEOUT_S, _PROBE_AGAIN_S = 10.0, 4.0, 20.0
# This many lost connections in so short a time look like two programs on one account.
_FLAPS, _FLAP_WINDOW_S = 4, 20.0
# No phone has this capability, so the quote costs the coordinator no search.
_PROBE = {"lat": 0, "lon": 0, "duration_s": 1, "start_within_s": 60, "requires": "console-probe"}
_FROM_COORDINATOR = ("coordinator", "heartbeat", "reply", "status", "assignments")


class Desk(Client):
    def __init__(
        self, broker: Broker, topics: Topics, *, name: str | None = None, read_only: bool = False
    ) -> None:
        self.view = RegionView(topics)
        self.picture = Picture(self.view)
        self.sending: Literal["unknown", "allowed", "unanswered", "off"]
        self.sending = "off" if read_only else "unknown"
        self._heard_live = False
        self._losses: deque[float] = deque(maxlen=_FLAPS)
        name = name or broker.username or broker.addresses[0].username or "console"
        super().__init__(broker, name=name, region=topics.region, timeout_s=_TIMEOUT_S)

    async def __aenter__(self) -> Self:
        """A broker that is not up yet is waited for. One that turns us away is an error."""
        try:
            await self._link.start()
        except LinkError as error:
            if "it refused" in str(error):
                raise
            log.warning("waiting for the broker", cause=str(error))
            await self._link.start(patient=True)
        return self

    def condition(self) -> dict[str, Any]:
        """How far the picture can be trusted, and what this console may do."""
        info, losses = self.view.coordinator, self._losses
        if len(losses) == _FLAPS and steady_s() - losses[0] < _FLAP_WINDOW_S:
            health = "flapping"
        elif not self._link.connected:
            health = "no_broker"
        elif not self.view.coordinator_alive:
            health = "no_coordinator"
        else:
            # A broker may have stored the word of a coordinator that has since died.
            health = "live" if self._heard_live else "checking"
        return {
            "health": health,
            "problem": info and info.problem,
            "policy": info and info.policy,
            "region": self._topics.region,
            "client": self.name,
            "sending": self.sending,
            "scale": self.view.clock.scale,
        }

    async def probe(self) -> None:
        """Find out whether this account may send. A broker drops what it forbids without a word."""
        while self.sending != "off":
            if self.sending != "allowed" and self._link.connected and self.view.coordinator_alive:
                try:
                    await asyncio.wait_for(self.quote("console-probe", **_PROBE), _PROBE_TIMEOUT_S)
                except (TimeoutError, NoReply):
                    if self._link.connected and self.view.coordinator_alive:
                        self.sending = "unanswered"
                        await self._until_next_probe()
            await asyncio.sleep(0.1)

    async def _until_next_probe(self) -> None:
        due = steady_s() + _PROBE_AGAIN_S
        while self.sending == "unanswered" and steady_s() < due:
            await asyncio.sleep(0.5)

    def _new_link(self, filters: list[str]) -> Link:
        wanted = list(dict.fromkeys([*filters, *self.view.filters]))
        session = Session(unique_id("console"), wanted, keepalive_s=_KEEPALIVE_S)
        return Link(self._broker, session, self._receive, on_change=self._on_change)

    def _on_change(self, connected: bool) -> None:
        if not connected:
            self._losses.append(steady_s())
            self._heard_live = False
            self.picture.hold()
            if self.sending != "off":
                self.sending = "unknown"

    def _receive(self, message: Received) -> None:
        was_alive = self.view.coordinator_alive
        route = self.picture.apply(message)
        super()._receive(message)
        self._clock = self.view.clock
        if route and route.kind in _FROM_COORDINATOR and not message.retained:
            self._heard_live = True
        if route and route.kind == "reply" and self.sending != "off":
            self.sending = "allowed"
        elif self.sending == "unanswered" and not was_alive:
            self.sending = "unknown"
