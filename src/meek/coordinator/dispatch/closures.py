"""Closing and opening roads, and starting on another map than the one that plans were made on.

Decisions use the new roads at once. Plans are then gone through a few at a time, the most imminent
first, and the usual review deals with whatever is now late or cut off.
"""

import math
from typing import Any

from meek.coordinator.dispatch import replies
from meek.coordinator.dispatch.records import Event, Fix, PhoneRecord
from meek.coordinator.dispatch.region import Region
from meek.coordinator.dispatch.views import Fields
from meek.coordinator.scheduling.model import Plan
from meek.protocol import limits
from meek.protocol.decode import BadMessage
from meek.protocol.messages import CloseRequest, Closure, Closures, OpenRequest
from meek.protocol.text import count, span, suggestion
from meek.protocol.topics import Publication
from meek.travel.model import Travel

_BOOKINGS_AT_ONCE = 20


class RoadChanges:
    def __init__(self, region: Region) -> None:
        self._region, self._record, self._schedule = region, region.roads, region.schedule
        self._unchecked: dict[str, Travel | None] = {}
        """Phones, each with the roads on which its plan was made, if those are known."""
        self._lapses_at = self._next_lapse()

    @property
    def next_due(self) -> float:
        other_map = self._record.map != self._schedule.travel.identity
        return 0.0 if self._unchecked or other_map else self._lapses_at

    def retained(self) -> list[Publication]:
        """Nothing in a region that has no use for it."""
        return [self._listing()] if self._record.map or self._record.closures else []

    def catch_up(self, now: float) -> None:
        """Before any decision."""
        if self._record.map != self._schedule.travel.identity:
            self._adopt_map(now)
        if self._lapses_at <= now:
            lapsed = [closure.id for closure in self._record.closures if _until(closure) <= now]
            for name in lapsed:
                self._note("opened", now, "coordinator", id=name)
            self._enforce([c for c in self._record.closures if c.id not in lapsed])

    def check_some(self, now: float) -> None:
        budget = _BOOKINGS_AT_ONCE
        while self._unchecked and budget > 0:
            before = self._unchecked.pop(name := next(iter(self._unchecked)))
            if (plan := self._schedule.plans.get(name)) and plan.bookings:
                budget -= len(plan.bookings)
                self._check(self._region.phones[name], plan, before, now)

    def answer(self, request: CloseRequest | OpenRequest, now: float, sender: str) -> Fields:
        closures, travel, actor = (
            self._record.closures,
            self._schedule.travel,
            f"supervisor:{sender}",
        )
        others = [closure for closure in closures if closure.id != request.id]
        if isinstance(request, OpenRequest) and others != closures:
            self._note("opened", now, actor, id=request.id)
            self._enforce(others)
            return {"outcome": "noted"}
        if travel.identity is None:
            return replies.invalid("no_map", "the coordinator has no map; start it with --roads")
        if isinstance(request, OpenRequest):
            hint = suggestion(request.id, [closure.id for closure in closures])
            return {"outcome": "noted", "detail": f"no closure is named {request.id}{hint}"}

        closure = Closure(**{name: getattr(request, name) for name in Closure.model_fields})
        if _until(closure) <= now:
            raise BadMessage("field 'until' has passed")
        if now + limits.NOTICE_S < _until(closure) < math.inf:
            raise BadMessage(f"field 'until' is more than {span(limits.NOTICE_S)} ahead")
        if len(others) >= limits.CLOSURES:
            raise BadMessage(f"{limits.CLOSURES} closures are in force, the most; open one first")
        if closure not in closures:
            self._note(
                "closed",
                now,
                actor,
                id=closure.id,
                closure=closure.model_dump(mode="json", exclude_none=True),
            )
            self._enforce([*others, closure])
        detail = None if self._schedule.travel.touches(closure) else "no road lies in that area"
        return {"outcome": "noted", "detail": detail}

    def _enforce(self, closures: list[Closure]) -> None:
        before = self._schedule.travel
        self._schedule.travel = before.under(closures)
        self._record.closures = closures
        self._lapses_at = self._next_lapse()
        self._announce(before)

    def _adopt_map(self, now: float) -> None:
        region, travel, was = self._region, self._schedule.travel, self._record.map
        self._record.map = travel.identity
        self._note("map", now, "coordinator", map=travel.identity, was=was)
        if was or region.tasks:
            old, new = (
                f"map {name}" if name else "straight lines" for name in (was, travel.identity)
            )
            effect = f"{count(len(region.tasks), 'open task')} kept, and timed again"
            if self._record.closures and not travel.identity:
                effect += f"; {count(len(self._record.closures), 'closure')} kept for the next map"
            region.warn("the map has changed", was=old, now=new, effect=effect)
        self._announce(None)

    def _announce(self, before: Travel | None) -> None:
        self._region.changes.roads = self._record
        self._region.changes.retained.append(self._listing())
        booked = [plan for plan in self._schedule.plans.values() if plan.bookings]
        booked.sort(key=lambda plan: (plan.bookings[0].start, plan.phone.id))
        self._unchecked = {p.phone.id: self._unchecked.get(p.phone.id, before) for p in booked}

    def _check(self, phone: PhoneRecord, plan: Plan, before: Travel | None, now: float) -> None:
        region, schedule = self._region, self._schedule
        region.to_review[phone.id] = None
        if before is None:
            region.revise(phone)
            return
        old, new = list(schedule.legs(plan, before)), list(schedule.legs(plan))
        if old == new:
            return
        schedule.put(plan)
        first = region.entries(phone)[0].booking
        if new[0].trip != old[0].trip and first.started_at is None:
            # It cannot have allowed for this any sooner, so its trip is timed from here and now.
            agreed = first.state != "assigned" or not phone.terms.confirms
            place = schedule.whereabouts(plan, now, before) if agreed else phone.position.place
            region.stand(phone, Fix.of(place, now), now)
            first.approach = None
        region.revise(phone)

    def _listing(self) -> Publication:
        listed = Closures(closures=list(self._schedule.travel.closures))
        return Publication(self._region.topics.closures, listed.encode(), retain=True)

    def _next_lapse(self) -> float:
        return min(map(_until, self._record.closures), default=math.inf)

    def _note(self, kind: str, now: float, actor: str, /, **data: Any) -> None:
        self._region.changes.events.append(Event("", now, kind, actor, data))


def _until(closure: Closure) -> float:
    return closure.until.timestamp() if closure.until else math.inf
