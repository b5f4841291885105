"""Changing an open task: all of an amendment is taken, or none of it."""

import copy
import hashlib
from dataclasses import replace
from itertools import dropwhile, islice
from typing import Any

from meek.coordinator.dispatch import apply, render, tracking
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.operations import submit
from meek.coordinator.dispatch.operations.supervise import actor_of, named_seat
from meek.coordinator.dispatch.proposals import Proposal, propose
from meek.coordinator.dispatch.records import MemberRecord, TaskRecord
from meek.coordinator.dispatch.render import Fields
from meek.coordinator.dispatch.state import Seat, booked_seats
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling import timeline
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.teams import Held
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol import limits
from meek.protocol.decode import BadMessage
from meek.protocol.fields import PRIORITIES
from meek.protocol.messages import AmendRequest
from meek.travel.geo import distance_km

_OWN_FIELDS = ("lat", "lon", "note", "not_before", "priority")
# Fields that state one thing, so that a newer amendment of one outdates an older of the other.
_SAME_AS = {"lon": "lat", "start_within_s": "finish_by"}
_OF_A_MEMBER = ("requires", "duration_s")


def amend(step: Step, request: AmendRequest, asked: Incoming) -> Fields | None:
    record, actor = step.task(request.id), actor_of(step, asked)
    key = "amend " + hashlib.blake2b(actor.encode() + request.encode(), digest_size=8).hexdigest()
    # With nothing to tell it by, only the very last amendment can be known for a repeat.
    marked = request.request is not None or request.sent_at is not None
    if key in (record.handled if marked else record.handled[-1:]):
        return {"outcome": "amended"}
    if record.finished:
        return render.already_finished(record)
    if request.member is not None:
        named_seat(record, request.member)

    sent_at = submit.sent_at(request, min(step.now, asked.received_at))
    wanted = {
        name: value
        for name, value in vars(request).items()
        if value is not None and name not in ("id", "request", "sent_at", "member")
        if record.amended_at.get(_stamp(name, request), sent_at) <= sent_at
    }
    draft = _drafted(record, wanted, request.member, sent_at, step.now)
    changes = _differences(record, draft)
    if changes and (rejection := _carry_out(step, record, draft, changes, actor)):
        refusal = {**render.rejected(rejection), "state": record.state}
        return None if step.put_off(asked) else refusal
    record.amended_at |= {_stamp(name, request): sent_at for name in wanted}
    record.note_handled(key)
    step.changes.tasks[record.id] = record
    return {"outcome": "amended"}


def _stamp(name: str, request: AmendRequest) -> str:
    if name in _OF_A_MEMBER and request.member is not None:
        return f"{name} {request.member}"
    return _SAME_AS.get(name, name)


def _drafted(
    record: TaskRecord, wanted: dict[str, Any], only: int | None, sent_at: float, now: float
) -> TaskRecord:
    """The task as it would be. It shares its bookings with the record."""
    draft = replace(record, members=[copy.copy(member) for member in record.members])
    draft.lat, draft.lon = wanted.get("lat", record.lat), wanted.get("lon", record.lon)
    draft.note = wanted.get("note", record.note) or None if "note" in wanted else record.note
    draft.priority = wanted.get("priority", record.priority)
    if "not_before" in wanted:
        draft.not_before = wanted["not_before"].timestamp()
    if "finish_by" in wanted or "start_within_s" in wanted:
        draft.limits_start = "start_within_s" in wanted
    postponed_s = max(draft.not_before, record.arrival) - max(record.not_before, record.arrival)
    for name in _OF_A_MEMBER:
        for member in _concerned(draft, name, only) if name in wanted else ():
            setattr(member, name, wanted[name])
            member.own = sorted({*member.own, name}) if only is not None else member.own
    for old, member in zip(record.members, draft.members, strict=True):
        waits = bool(old.booking and old.booking.open and old.booking.started_at is None)
        lost = bool(old.booking and old.booking.state == "failed")
        if "finish_by" in wanted:
            member.finish_by = wanted["finish_by"].timestamp()
        elif "start_within_s" in wanted:
            start_by = max(draft.not_before, sent_at) + wanted["start_within_s"]
            member.finish_by = start_by + member.duration_s
        elif draft.limits_start or not (waits or lost):
            member.finish_by += member.duration_s - old.duration_s
            member.finish_by += postponed_s if draft.limits_start else 0.0
        field = "start_within_s" if draft.limits_start else "finish_by"
        if not waits and member != old:
            # Its own duration is a fact, however long. The window must still fit the calendar.
            submit.check_window(draft.not_before, member.start_by, now, field)
            if member.start_by < min(old.start_by, record.arrival - limits.WINDOW_S):
                raise BadMessage(f"field {field!r} is long before the task was sent")
        elif waits and (member != old or postponed_s):
            submit.check_window(draft.not_before, member.finish_by, now, field)
            if member.start_by < draft.not_before - TIME_TOLERANCE_S:
                raise BadMessage("'not_before' and 'finish_by' would leave too little time for it")
    submit.check_window(draft.not_before, now, now, "not_before")
    return draft


def _concerned(draft: TaskRecord, name: str, only: int | None) -> list[MemberRecord]:
    """A member that was given a value of its own keeps it when the task's changes. One that has
    been lost changes like any other, since its place may yet be filled."""
    if only is not None or len(draft.members) == 1:
        return [draft.members[only or 0]]
    unfinished = [m for m in draft.members if not (m.booking and m.booking.state == "done")]
    if taking := [member for member in unfinished if name not in member.own]:
        return taking
    if name == "duration_s":
        return unfinished  # the task's own duration is nobody's, so this can only mean all
    raise BadMessage(f"each member has its own {name!r}, so say which 'member' to change")


def _differences(record: TaskRecord, draft: TaskRecord) -> dict[str, Any]:
    def terms(task: TaskRecord) -> list[dict[str, Any]]:
        return [
            {"requires": m.requires, "duration_s": m.duration_s, "finish_by": m.finish_by}
            for m in task.members
        ]

    pairs = {name: [getattr(record, name), getattr(draft, name)] for name in _OWN_FIELDS}
    pairs["members"] = [terms(record), terms(draft)]
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _carry_out(
    step: Step, record: TaskRecord, draft: TaskRecord, changes: dict[str, Any], actor: str
) -> Rejection | None:
    seats = booked_seats(record)
    for seat in seats:
        has = step.state.phones[seat.booking.phone].terms.capabilities
        added = set(draft.members[seat.index].requires).difference(seat.member.requires)
        if seat.booking.started_at is not None and (lacking := sorted(added.difference(has))):
            detail = f"{seat.booking.phone} has started, and lacks {' and '.join(lacking)}"
            return Rejection("no_capable_phone", f"{detail}; send another task")

    waiting = [seat for seat in seats if seat.booking.started_at is None]
    needy = [seat for seat in waiting if not _still_holds(step, seat, draft)]
    moved = draft.place != record.place
    hurried = PRIORITIES.index(draft.priority) > PRIORITIES.index(record.priority)
    again = waiting if moved or hurried or (needy and record.together) else needy
    proposal = _rebooked(step, draft, again) if again else None
    if needy and proposal is not None and proposal.rejection:
        return proposal.rejection
    if proposal and not (moved or needy) and not _is_sooner(proposal, again):
        proposal = None

    before, moved_km = record.members, distance_km(record.place, draft.place)
    for name in (*_OWN_FIELDS, "limits_start", "members"):
        setattr(record, name, getattr(draft, name))
    for seat in seats:
        booking = replace(seat.booking)
        if seat.member.duration_s != before[seat.index].duration_s:
            booking.extended_until, booking.overrun_s = None, 0.0
        if moved:
            tracking.start_over(booking, moved_km)
        apply.write(step, seat, booking)
    step.note(record, "amended", actor, changes=changes)
    # A new place that nobody can reach in time is a fact all the same. The usual rules then apply.
    if proposal:
        detail = f"amended by {actor.partition(':')[2]}"
        apply.book(step, record, proposal, actor, "amended", detail)
    for seat in booked_seats(record):
        step.touch(step.state.phones[seat.booking.phone], freed=True)
    return None


def _still_holds(step: Step, seat: Seat, draft: TaskRecord) -> bool:
    """Whether the booking meets the new terms as it stands, the place apart."""
    old, new, start = seat.member, draft.members[seat.index], seat.booking.start
    has = step.state.phones[seat.booking.phone].terms.capabilities
    # One that is past its window anyway is not refused more time for that.
    late = start + (seat.booking.delay_s or 0.0) > old.start_by and new.finish_by >= old.finish_by
    return (
        set(new.requires) <= set(has)
        and (new.duration_s <= old.duration_s or _has_time(step, seat, new.duration_s))
        and start >= draft.not_before - TIME_TOLERANCE_S
        and (start <= new.start_by + TIME_TOLERANCE_S or new.start_by >= old.start_by or late)
    )


def _has_time(step: Step, seat: Seat, duration_s: float) -> bool:
    """Whether its phone could stay that long, from when it is now expected."""
    plan = step.plan(seat.booking.phone)
    start = seat.booking.start + max(0.0, seat.booking.delay_s or 0.0)
    legs = step.state.scheduler.schedule.legs(plan)
    later = islice(dropwhile(lambda leg: leg.booking.task.id != seat.record.id, legs), 1, 2)
    leaves_at = min([plan.phone.available_until, *(leg.leave_by for leg in later)])
    end = start + duration_s
    return timeline.fits(end, leaves_at) and not timeline.meets_a_break(plan.phone, start, end)


def _rebooked(step: Step, draft: TaskRecord, seats: list[Seat]) -> Proposal:
    worth_s, own = step.settings.late_tolerance_s, {s.booking.phone for s in seats}
    staying = [b.phone for b in draft.bookings if b.phone not in own and b.state != "failed"]
    allowed = Limits(
        without=[*draft.refused_by, *staying],
        only=None if draft.only_phone is None else [draft.only_phone],
        held={s.index: Held(s.booking.phone, s.booking.start, worth_s) for s in seats},
    )
    task = Task.of_members([draft.member_task(seat.index) for seat in seats])
    return propose(step, task, allowed, leaving=seats, explain=True)


def _is_sooner(proposal: Proposal, seats: list[Seat]) -> bool:
    pairs = zip(proposal.decision.placements, seats, strict=True)
    gains_s = [s.booking.start + (s.booking.delay_s or 0.0) - p.slot.start for p, s in pairs]
    return sum(gains_s) > 1.0
