"""Closing and opening roads, and starting on another map than the one that plans were made on.

Decisions use the new roads at once. Plans are then gone through a few at a time, the most imminent
first. Until that is done no request is rejected, and no booking moves or fails. The usual review
then deals with whatever is late or cut off.
"""

import math
from typing import Any

from meek.coordinator.dispatch import tracking
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.records import Event, Fix, PhoneRecord
from meek.coordinator.dispatch.render import Fields, invalid
from meek.coordinator.dispatch.state import State
from meek.coordinator.dispatch.step import Step
from meek.protocol import limits
from meek.protocol.decode import BadMessage
from meek.protocol.messages import CloseRequest, Closure, Closures, OpenRequest
from meek.protocol.text import count, span, suggestion
from meek.protocol.topics import Publication
from meek.travel.model import Travel

_BOOKINGS_AT_ONCE = 20
_NO_MAP = invalid("no_map", "the coordinator has no map; start it with --roads")


def close_roads(step: Step, request: CloseRequest, asked: Incoming) -> Fields:
    if step.travel.identity is None:
        return _NO_MAP
    closure = Closure(**{name: getattr(request, name) for name in Closure.model_fields})
    others = [other for other in step.state.roads.closures if other.id != request.id]
    if _until(closure) <= step.now:
        raise BadMessage("field 'until' has passed")
    if step.now + limits.NOTICE_S < _until(closure) < math.inf:
        raise BadMessage(f"field 'until' is more than {span(limits.NOTICE_S)} ahead")
    if len(others) >= limits.CLOSURES:
        raise BadMessage(f"{limits.CLOSURES} closures are in force, the most; open one first")
    if closure not in step.state.roads.closures:
        fields = closure.model_dump(mode="json", exclude_none=True)
        _note(step, "closed", f"supervisor:{asked.sender}", id=closure.id, closure=fields)
        _enforce(step, [*others, closure])
    detail = None if step.travel.touches(closure) else "no road lies in that area"
    return {"outcome": "noted", "detail": detail}


def open_roads(step: Step, request: OpenRequest, asked: Incoming) -> Fields:
    closures = step.state.roads.closures
    if request.id in (names := [closure.id for closure in closures]):
        _note(step, "opened", f"supervisor:{asked.sender}", id=request.id)
        _enforce(step, [closure for closure in closures if closure.id != request.id])
        return {"outcome": "noted"}
    if step.travel.identity is None:
        return _NO_MAP
    hint = suggestion(request.id, names)
    return {"outcome": "noted", "detail": f"no closure is named {request.id}{hint}"}


def next_due(state: State) -> float:
    if state.earlier_roads or state.roads.map != state.scheduler.schedule.travel.identity:
        return 0.0
    return min(map(_until, state.roads.closures)) if state.roads.closures else math.inf


def catch_up(step: Step) -> None:
    """Before any decision: take up a new map, and lift the closures that have lapsed."""
    if next_due(step.state) > step.now:
        return
    if step.state.roads.map != step.travel.identity:
        _adopt_map(step)
    closures = step.state.roads.closures
    if lapsed := [closure.id for closure in closures if _until(closure) <= step.now]:
        for name in lapsed:
            _note(step, "opened", "coordinator", id=name)
        _enforce(step, [closure for closure in closures if closure.id not in lapsed])


def check_some(step: Step) -> None:
    """Go through a few of the plans that were made on other roads."""
    state, budget = step.state, _BOOKINGS_AT_ONCE
    while state.earlier_roads and budget > 0:
        before = state.earlier_roads.pop(name := next(iter(state.earlier_roads)))
        if seats := state.seats.get(name):
            budget -= len(seats)
            _check(step, state.phones[name], before)


def listing(state: State) -> Publication:
    listed = Closures(closures=list(state.scheduler.schedule.travel.closures))
    return Publication(state.topics.closures, listed.encode(), retain=True)


def _enforce(step: Step, closures: list[Closure]) -> None:
    before = step.travel
    step.state.scheduler.schedule.travel = before.under(closures)
    step.state.roads.closures = closures
    _announce(step, before)


def _adopt_map(step: Step) -> None:
    state, identity, was = step.state, step.travel.identity, step.state.roads.map
    state.roads.map = identity
    _note(step, "map", "coordinator", map=identity, was=was)
    if was or state.tasks:
        old, new = (f"map {name}" if name else "straight lines" for name in (was, identity))
        effect = f"{count(len(state.tasks), 'open task')} kept, and timed again"
        if state.roads.closures and not identity:
            effect += f"; {count(len(state.roads.closures), 'closure')} kept for the next map"
        step.warn("the map has changed", was=old, now=new, effect=effect)
    _announce(step, None)


def _announce(step: Step, before: Travel | None) -> None:
    state = step.state
    step.changes.roads = state.roads
    step.changes.retained.append(listing(state))
    # Making room would time every trip of many plans anew, so each waits for its check.
    state.scheduler.schedule.flexible.clear()
    firsts = [(state.seats_of(name)[0].booking.start, name) for name, s in state.seats.items() if s]
    state.earlier_roads = {
        name: state.earlier_roads.get(name, before) for _, name in sorted(firsts)
    }


def _check(step: Step, phone: PhoneRecord, before: Travel | None) -> None:
    schedule, plan = step.state.scheduler.schedule, step.plan(phone.id)
    schedule.put(plan)  # its gaps depend on which bookings are cut off
    if before is None:
        step.replan(phone)
        return
    old, new = list(schedule.legs(plan, before)), list(schedule.legs(plan))
    if old == new:
        step.touch(phone)
        return
    first = step.state.seats_of(phone.id)[0].booking
    if new[0].trip != old[0].trip and first.started_at is None:
        # The phone cannot have allowed for this any sooner, so its trip is timed from here and now.
        place = phone.position.place
        if tracking.has_agreed(phone, first):
            place = schedule.whereabouts(plan, step.now, before)
        phone.origin = Fix.of(place, step.now)
        tracking.start_over(first)
    step.replan(phone)


def _note(step: Step, kind: str, actor: str, /, **data: Any) -> None:
    step.changes.events.append(Event("", step.now, kind, actor, data))


def _until(closure: Closure) -> float:
    return closure.until.timestamp() if closure.until else math.inf
