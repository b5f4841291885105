"""Overruling the dispatcher: ending a task, moving it, asking who could take it, and duty.

All but a cancel are for supervisors only.
"""

import json
import math
from dataclasses import replace

import numpy as np

from meek.coordinator.dispatch import apply, render
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.proposals import propose
from meek.coordinator.dispatch.records import Duty, TaskRecord
from meek.coordinator.dispatch.remedies import in_window, teammates
from meek.coordinator.dispatch.render import Fields
from meek.coordinator.dispatch.shifts import rests_at
from meek.coordinator.dispatch.state import Seat, booked_seats
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.slots import Slot
from meek.coordinator.scheduling.verdicts import VERDICT_NAMES, Verdict
from meek.protocol import limits as bounds
from meek.protocol.decode import BadMessage
from meek.protocol.messages import DutyRequest, MoveRequest, Request
from meek.protocol.text import span

_OPTIONS = 50
_OBSTACLES = {
    Verdict.UNAVAILABLE: "takes no work now (offline, silent, or position too old)",
    Verdict.TOO_FAR: "is too far away",
    Verdict.NO_ROUTE: "has no open road there",
    Verdict.OFF_SHIFT: "is off duty then",
}


def actor_of(step: Step, asked: Incoming) -> str:
    role = "supervisor" if asked.sender in step.settings.supervisors else "client"
    return f"{role}:{asked.sender}"


def unknown_phone(step: Step, name: str | None) -> Fields | None:
    if name is None or (name in step.state.phones and step.state.phones[name].enrolled):
        return None
    return render.invalid("unknown_phone", f"no phone {name} is enrolled")


def named_seat(record: TaskRecord, member: int | None) -> Seat:
    """By default the first that is booked. A lost member may be named too."""
    if member is None:
        return booked_seats(record)[0]
    if member >= len(record.members):
        raise BadMessage(f"field 'member': {record.id} has {len(record.members)}, counted from 0")
    seat = Seat(record, member)
    if seat.booking.state == "done":
        raise BadMessage(f"field 'member': {seat.booking.phone} has already done that part")
    return seat


def cancel(step: Step, request: Request, asked: Incoming) -> Fields:
    record = step.task(request.id)
    if record.finished and record.state != "cancelled":
        return render.already_finished(record)
    if seats := booked_seats(record):
        for seat in seats:
            apply.end(step, seat, "cancelled")
        step.note(record, "cancelled", actor_of(step, asked), **seats[-1].facts)
    return {"outcome": "cancelled"}


def complete(step: Step, request: Request, asked: Incoming) -> Fields:
    record = step.task(request.id)
    if record.finished and record.state != "done":
        return render.already_finished(record)
    for seat in booked_seats(record):
        legs = step.state.scheduler.schedule.legs(step.plan(seat.booking.phone))
        leave_by = next(leg.leave_by for leg in legs if leg.booking.task.id == record.id)
        if seat.booking.started_at is not None or step.now > leave_by:
            apply.finish(step, seat, step.now)
        else:
            apply.end(step, seat, "done")
        step.note(record, "done", actor_of(step, asked), **seat.facts)
    return {"outcome": "completed"}


def move(step: Step, request: MoveRequest, asked: Incoming) -> Fields | None:
    record, key = step.task(request.id), f"move {asked.sender} {json.dumps(request.request)}"
    if key in record.handled:
        return {"outcome": "moved"}
    if record.finished:
        return render.already_finished(record)
    seat, target = named_seat(record, request.member), request.phone
    if target == seat.booking.phone and seat.booking.open:
        return {"outcome": "moved"}
    if refusal := unknown_phone(step, target):
        return refusal
    limits = Limits([*record.refused_by, *teammates(seat), seat.booking.phone])
    if target:
        limits = Limits(teammates(seat), [target])
    for task, allowed, leaving in in_window(seat, limits):
        if proposal := propose(step, task, allowed, leaving=leaving, explain=True):
            break
    if (rejection := proposal.rejection) and step.put_off(asked):
        return None
    if rejection and (late := _past_its_window(step, seat, task)):
        proposal = propose(step, late, replace(limits, soonest=True), leaving=leaving)
    if not proposal:
        assert rejection
        obstacle = _obstacle(step, task, target, limits)
        detail = f"{obstacle}, so it stays with {seat.booking.phone}" if leaving else obstacle
        return {**render.rejected(rejection), "detail": detail, "state": record.state}
    if request.request is not None:
        record.note_handled(key)
    if record.only_phone:
        record.only_phone = proposal.decision.placements[0].slot.phone
    record.refused_by = [name for name in record.refused_by if name != target]
    actor, detail = actor_of(step, asked), f"moved by {asked.sender}"
    apply.book(step, record, proposal, actor, "supervisor", detail)
    return {"outcome": "moved"}


def options(step: Step, request: MoveRequest, _: Incoming) -> Fields:
    record, scheduler = step.task(request.id), step.scheduler
    if record.finished:
        return render.already_finished(record)
    seat = named_seat(record, request.member)
    task = record.member_task(seat.index)
    task = _past_its_window(step, seat, task) or task
    limits = Limits([*teammates(seat), seat.booking.phone])
    verdicts = scheduler.consider(task, step.now, limits).searches[0].verdicts()
    slots = scheduler.consider(replace(task, finish_by=math.inf), step.now, limits).choice.slots
    soonest: dict[str, Slot] = {}
    for index in np.argsort(slots.start)[: 4 * _OPTIONS].tolist():
        soonest.setdefault(scheduler.schedule.phone_ids[slots.rows[index]], slots[index])
    known = {name: km for name, _, km in verdicts.nearest(_OPTIONS) if name not in soonest}
    known = {name: slot.distance_km for name, slot in soonest.items()} | known
    found = [
        {
            "phone": name,
            "verdict": VERDICT_NAMES[verdicts.of(name)],
            "distance_km": round(km, 2),
            **({"start": render.time(soonest[name].start)} if name in soonest else {}),
        }
        for name, km in known.items()
        if name != seat.booking.phone
    ]
    return {"outcome": "found", "options": found[:_OPTIONS]}


def duty(step: Step, request: DutyRequest, _: Incoming) -> Fields:
    if refusal := unknown_phone(step, request.phone):
        return refusal
    phone, now = step.state.phones[request.phone], step.now
    until = request.until.timestamp() if request.until else None
    if until is not None and until > now + bounds.NOTICE_S:
        raise BadMessage(f"field 'until' is more than {span(bounds.NOTICE_S)} ahead")
    sent_at = min(request.sent_at.timestamp(), now) if request.sent_at else now
    if sent_at < phone.duty_sent_at:
        return {"outcome": "noted", "detail": "a later word on this phone's duty stands"}
    word: Duty | None = Duty(request.on_duty, until)
    needless = request.on_duty and until is None and not rests_at(phone.terms, now)
    if needless or (until is not None and until <= now):
        word = None
    phone.duty_sent_at = sent_at
    step.save(phone)
    if word != phone.duty:
        phone.duty = word
        step.replan(phone)
    return {"outcome": "noted"}


def _past_its_window(step: Step, seat: Seat, task: Task) -> Task | None:
    """A task that is late anyway, or in doubt, may be given to someone who would be late too."""
    doubtful = not seat.booking.open or seat.booking.alert in ("late", "silent", "not_started")
    if seat.record.hard_deadline or not doubtful:
        return None
    return replace(task, finish_by=task.finish_by + step.settings.give_up_s)


def _obstacle(step: Step, task: Task, target: str | None, limits: Limits) -> str:
    if not target:
        return "no other phone has a slot for it"
    if not limits.allow(target):
        return f"{target} is already in the team"
    if lacking := sorted(task.requires.difference(step.state.phones[target].terms.capabilities)):
        return f"{target} lacks {' and '.join(lacking)}"
    verdict = step.scheduler.consider(task, step.now, limits).searches[0].verdicts().of(target)
    return f"{target} {_OBSTACLES.get(verdict, 'has no slot for it')}"
