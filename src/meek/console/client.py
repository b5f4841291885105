"""The console's one MQTT connection: a client that also hears the whole region."""

import asyncio
from collections import deque
from typing import Any, Literal, Self, cast

import structlog

from meek.client.requester import NoReply, Requester
from meek.console.tables import RegionTables
from meek.live.view import RegionView
from meek.protocol.broker import Broker
from meek.protocol.clock import steady_s
from meek.protocol.connection import LinkError, Received, Refused, Session
from meek.protocol.errors import MeekError
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import (
    MODELS,
    Question,
    Reply,
)
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Topics

log = structlog.get_logger()

_KEEPALIVE_S = 10
_TIMEOUT_S, _PROBE_TIMEOUT_S, _PROBE_AGAIN_S = 10.0, 4.0, 20.0
# This many lost connections in so short a time look like two programs on one account.
_FLAPS, _FLAP_WINDOW_S = 4, 20.0
# No phone has this capability, so the quote costs the coordinator no search.
_PROBE = {
    "id": "console-probe",
    "lat": 0,
    "lon": 0,
    "duration_s": 1,
    "start_within_s": 60,
    "requires": ["console-probe"],
}
_FROM_COORDINATOR = ("coordinator", "heartbeat", "reply", "status", "assignments")


class ConsoleClient(Requester):
    def __init__(
        self, broker: Broker, topics: Topics, *, name: str | None = None, read_only: bool = False
    ) -> None:
        self.view = RegionView(topics)
        self.tables = RegionTables(self.view)
        self.sending: Literal["unknown", "allowed", "unanswered", "off"]
        self.sending = "off" if read_only else "unknown"
        self.role: Literal["owner", "supervisor"] | None = None
        """None until a `list` is answered, which an older coordinator or ACL never lets happen."""
        self._role_heard_from: object = None
        self._heard_live = False
        self._losses: deque[float] = deque(maxlen=_FLAPS)
        name = name or broker.username or broker.addresses[0].username or "console"
        super().__init__(broker, name=name, region=topics.region, timeout_s=_TIMEOUT_S)

    async def __aenter__(self) -> Self:
        """A broker that is not up yet is waited for. One that turns us away is an error."""
        try:
            await self._link.start()
        except Refused:
            raise
        except LinkError as error:
            log.warning("waiting for the broker", cause=str(error))
            await self._link.start(patient=True)
        return self

    def condition(self) -> dict[str, Any]:
        """How far the tables can be trusted, and what this console may do."""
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
            "role": self.role,
            "scale": self.view.clock.scale,
        }

    async def request(self, op: str, fields: dict[str, Any]) -> Reply:
        if self.sending == "off":
            raise MeekError("this console was started with --read-only")
        return await self._ask(op, cast(type[Question], MODELS[OPERATIONS[op].message]), **fields)

    async def probe(self) -> None:
        """Find out what this account may do. A broker drops what it forbids without a word."""
        while self.sending != "off":
            if self._reachable() and self.sending != "allowed":
                if not await self._try("quote", _PROBE) and self._reachable():
                    self.sending = "unanswered"
                    await self._until_next_probe()
            elif self._reachable() and self._role_heard_from != (run := self._coordinator_run()):
                reply = await self._try("list", {"limit": 1})
                if reply and reply.outcome == "found":
                    self.role = "supervisor" if reply.supervisor else "owner"
                    self._role_heard_from = run
                else:
                    await self._until_next_probe()
            await asyncio.sleep(0.1)

    def _reachable(self) -> bool:
        return self._link.connected and self.view.coordinator_alive

    def _coordinator_run(self) -> object:
        """Each start of a coordinator may name other supervisors."""
        info = self.view.coordinator
        return info and (info.epoch, info.started)

    async def _try(self, op: str, fields: dict[str, Any]) -> Reply | None:
        try:
            return await asyncio.wait_for(self.request(op, fields), _PROBE_TIMEOUT_S)
        except (TimeoutError, NoReply):
            return None

    async def _until_next_probe(self) -> None:
        due, before = steady_s() + _PROBE_AGAIN_S, (self.sending, self._coordinator_run())
        while (self.sending, self._coordinator_run()) == before and steady_s() < due:
            await asyncio.sleep(0.5)

    def _new_link(self, filters: list[str]) -> Link:
        wanted = list(dict.fromkeys([*filters, *self.view.filters]))
        session = Session(unique_id("console"), wanted, keepalive_s=_KEEPALIVE_S)
        link = Link(self._broker, session, self._receive, on_change=self._on_change)
        # Apart from the rest, since an account that is older than these topics may be refused them.
        for topic in (self._topics.closures, self._topics.alerts("+")):
            link.subscribe(topic)
        return link

    def _on_change(self, connected: bool) -> None:
        if not connected:
            self._losses.append(steady_s())
            self._heard_live = False
            self.tables.hold()
            if self.sending != "off":
                self.sending = "unknown"

    def _receive(self, message: Received) -> None:
        was_alive = self.view.coordinator_alive
        route = self.tables.apply(message)
        super()._receive(message)
        if route and route.kind == "heartbeat" and self.view.coordinator:
            self._follow(self.view.coordinator.clock)
        # The client's allows for this computer's being wrong.
        self.view.clock = self._clock
        if route and route.kind in _FROM_COORDINATOR and not message.retained:
            self._heard_live = True
        if route and route.kind == "reply" and self.sending != "off":
            self.sending = "allowed"
        elif self.sending == "unanswered" and not was_alive:
            self.sending = "unknown"
