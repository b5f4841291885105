"""A small async client: send tasks, and follow what becomes of them."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Iterable, Mapping
from datetime import datetime
from typing import Any

from meek.client.requester import NoReply, Requester
from meek.protocol.errors import MeekError
from meek.protocol.messages import (
    END_STATES,
    AmendRequest,
    CloseRequest,
    DutyRequest,
    ListRequest,
    MoveRequest,
    OpenRequest,
    Reply,
    Request,
    Status,
    TaskRequest,
)
from meek.protocol.topics import checked_name

__all__ = ["Client", "NoReply"]

_POLL_S = 15.0


def _listed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The wire takes lists, where a caller may give any iterable, or one capability alone."""
    fields = dict(fields)
    requires, team = fields.get("requires"), fields.get("team")
    if isinstance(requires, Iterable):
        fields["requires"] = [requires] if isinstance(requires, str) else list(requires)
    if isinstance(team, Iterable) and not isinstance(team, str | Mapping):
        fields["team"] = [_listed(one) if isinstance(one, Mapping) else one for one in team]
    return fields


class Client(Requester):
    """Use as `async with Client("mqtt://host", name="desk") as client`.

    Each request is sent again until it is answered, which is safe, or until `timeout_s` (None for
    ever) has passed. A rejection is an ordinary `Reply`; only trouble raises `MeekError`.
    """

    async def submit(
        self,
        id: str | None = None,
        *,
        lat: float,
        lon: float,
        duration_s: float,
        start_within_s: float | None = None,
        finish_by: datetime | None = None,
        not_before: datetime | None = None,
        requires: Iterable[str] = (),
        note: str | None = None,
        priority: str = "routine",
        team: Iterable[Mapping[str, Any]] | None = None,
        together: bool = False,
        flexible: bool = False,
        hard_deadline: bool = False,
        phone: str | None = None,
    ) -> Reply:
        """Give exactly one of `start_within_s` and `finish_by`. With no id, one is made up.

        Each member of a `team` is a dict, which may hold its own `requires`, `duration_s` and
        `finish_by`.
        """
        return await self._ask(
            "submit",
            TaskRequest,
            id=f"t-{secrets.token_hex(5)}" if id is None else id,
            lat=lat,
            lon=lon,
            duration_s=duration_s,
            start_within_s=start_within_s,
            finish_by=finish_by,
            not_before=not_before,
            note=note,
            priority=priority,
            together=together,
            flexible=flexible,
            hard_deadline=hard_deadline,
            phone=phone,
            **_listed({"requires": requires, "team": team}),
        )

    async def quote(self, id: str | None = None, **task: Any) -> Reply:
        """What `submit` would answer, given the same arguments. Nothing is booked."""
        id = "quote" if id is None else id
        return await self._ask("quote", TaskRequest, id=id, **_listed(task))

    async def amend(
        self,
        id: str,
        *,
        lat: float | None = None,
        lon: float | None = None,
        duration_s: float | None = None,
        start_within_s: float | None = None,
        finish_by: datetime | None = None,
        not_before: datetime | None = None,
        requires: Iterable[str] | None = None,
        note: str | None = None,
        priority: str | None = None,
        member: int | None = None,
    ) -> Reply:
        """Change an open task. What is not given stays as it is."""
        return await self._ask(
            "amend",
            AmendRequest,
            id=id,
            lat=lat,
            lon=lon,
            duration_s=duration_s,
            start_within_s=start_within_s,
            finish_by=finish_by,
            not_before=not_before,
            note=note,
            priority=priority,
            member=member,
            **_listed({"requires": requires}),
        )

    async def get(self, id: str) -> Reply:
        return await self._ask("get", Request, id=id)

    async def cancel(self, id: str) -> Reply:
        return await self._ask("cancel", Request, id=id)

    async def explain(self, id: str) -> Reply:
        """The task's history, in the reply's `events`."""
        return await self._ask("explain", Request, id=id)

    async def list(
        self,
        *,
        state: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        text: str | None = None,
        priority: str | None = None,
        phone: str | None = None,
        newest_first: bool = False,
        after: str | None = None,
        limit: int | None = None,
    ) -> Reply:
        """One page, in the reply's `tasks`. Where there are more, pass its `next` as `after`."""
        return await self._ask(
            "list",
            ListRequest,
            state=state,
            since=since,
            until=until,
            text=text,
            priority=priority,
            phone=phone,
            newest_first=newest_first,
            after=after,
            limit=limit,
        )

    async def move(self, id: str, phone: str | None = None, *, member: int | None = None) -> Reply:
        """For supervisors: give a task to that phone, or to whichever other the policy picks."""
        return await self._ask("move", MoveRequest, id=id, phone=phone, member=member)

    async def options(self, id: str, *, member: int | None = None) -> Reply:
        """For supervisors: who else could take a task, in the reply's `options`."""
        return await self._ask("options", MoveRequest, id=id, member=member)

    async def complete(self, id: str) -> Reply:
        """For supervisors: mark a task done."""
        return await self._ask("complete", Request, id=id)

    async def duty(self, phone: str, on_duty: bool, *, until: datetime | None = None) -> Reply:
        """For supervisors: put a phone on or off duty, whatever its own shift says."""
        return await self._ask("duty", DutyRequest, phone=phone, on_duty=on_duty, until=until)

    async def close_roads(
        self,
        id: str,
        *,
        lat: float | None = None,
        lon: float | None = None,
        radius_m: float | None = None,
        polygon: Iterable[Any] | None = None,
        until: datetime | None = None,
        note: str | None = None,
    ) -> Reply:
        """For supervisors: close the roads in a circle, or in a polygon of `(lat, lon)` pairs."""
        return await self._ask(
            "close",
            CloseRequest,
            id=id,
            lat=lat,
            lon=lon,
            radius_m=radius_m,
            polygon=None if polygon is None else [*polygon],
            until=until,
            note=note,
        )

    async def open_roads(self, id: str) -> Reply:
        """For supervisors: lift the closure of that name."""
        return await self._ask("open", OpenRequest, id=id)

    async def follow(self, id: str) -> AsyncIterator[Status]:
        """The status of one of this client's tasks, now and at each change, up to its end state."""
        topic = self._topics.status(self.name, checked_name("task id", id))
        queue: asyncio.Queue[Status | None] = asyncio.Queue()
        self._followers.setdefault(topic, []).append(queue)
        self._link.subscribe(topic)
        try:
            last: Status | None = None
            while last is None or last.state not in END_STATES:
                try:
                    status = await asyncio.wait_for(queue.get(), _POLL_S if last else 1.0)
                except TimeoutError:
                    status = await self._fetch(id)
                if status and (
                    not last or status.epoch != last.epoch or status.revision > last.revision
                ):
                    yield (last := status)
        finally:
            self._followers[topic].remove(queue)
            if not self._followers[topic]:
                del self._followers[topic]
                self._link.unsubscribe(topic)

    async def _fetch(self, id: str) -> Status | None:
        """Ask, in case the status was lost or cleared, or there is no such task."""
        try:
            reply = await self.get(id)
        except NoReply:
            return None
        if reply.outcome != "found":
            raise MeekError(reply.detail or f"task {id} was not found")
        epoch = self._coordinator.epoch if self._coordinator else ""
        return Status(**vars(reply) | {"epoch": epoch, "at": self.now()})
