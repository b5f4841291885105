"""Records as messages.

Statuses, plans and replies are written straight from dictionaries: building and checking their
models took a fifth of a request. The contract's tests hold them to the schemas.
"""

from datetime import datetime
from typing import Any

from pydantic_core import to_json

from meek.coordinator.dispatch.faults import blaming
from meek.coordinator.dispatch.records import MemberRecord, TaskRecord
from meek.coordinator.dispatch.state import State
from meek.coordinator.scheduling.model import Leg
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol import limits
from meek.protocol.clock import moment
from meek.protocol.messages import ALERTS, ListedTask, ResolvedTask
from meek.protocol.topics import Publication, Topics

Fields = dict[str, Any]

# No entry of a plan is larger once it is brief.
_BRIEF_BYTES = 420
_BRIEF: Fields = {"note": None, "requires": [], "brief": True}


def time(seconds: float | None) -> datetime | None:
    return None if seconds is None else moment(seconds)


def present(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if value is not None}


def reply(op: str, task_id: str | None, fields: Fields) -> bytes:
    return to_json({"op": op, "id": task_id, **present(fields)})


def rejected(rejection: Rejection) -> Fields:
    return {
        "outcome": "rejected",
        "reason": rejection.reason,
        "detail": rejection.detail,
        "earliest_start": time(rejection.earliest_start),
    }


def invalid(reason: str, detail: str) -> Fields:
    return {"outcome": "invalid", "reason": reason, "detail": detail}


def already_finished(record: TaskRecord) -> Fields:
    detail = f"{record.id} is already {record.state}"
    return {**invalid("already_finished", detail), "state": record.state}


def off_map(record: TaskRecord) -> Fields:
    return {"off_map": any(booking.off_map for booking in record.bookings) or None}


def alert_of(record: TaskRecord) -> str | None:
    """A task that was done by fewer than were sent keeps saying so."""
    if record.finished and record.state != "done":
        return None
    alerts = {booking.alert for booking in record.bookings if booking.open}
    alerts.update("short_handed" for booking in record.bookings if booking.state == "failed")
    return next((alert for alert in ALERTS if alert in alerts), None)


def booking_fields(record: TaskRecord, expected: bool = True) -> Fields:
    """With what is `expected` of each booking, or only with what was promised."""
    members = [_member_fields(member, expected) for member in record.members]
    if not record.team:
        return members[0]
    team = [
        {
            **present({**fields, "reason": member.booking and member.booking.reason}),
            "alert": fields.get("alert"),
            "state": member.booking.state if member.booking else record.state,
            "requires": member.requires,
            "duration_s": member.duration_s,
        }
        for member, fields in zip(record.members, members, strict=True)
    ]
    overall = {
        name: extreme((m[name] for m in team if name in m), default=None)
        for name, extreme in (("expected_start", min), ("expected_end", max), ("late_s", min))
    }
    return {**members[0], **overall, "alert": alert_of(record), "team": team}


def _member_fields(member: MemberRecord, expected: bool) -> Fields:
    booking = member.booking
    if booking is None:
        return {}
    fields = {
        "phone": booking.phone,
        "booking": booking.number or None,
        "start": moment(booking.start),
        "end": moment(booking.start + member.duration_s),
        "distance_km": round(booking.distance_km, 4),
        "moved_from": booking.moved_from,
    }
    if not expected:
        return fields
    start, end, is_open = booking.started_at, booking.done_at, booking.open
    if start is not None:
        fields["late_s"] = round(max(0.0, start - member.start_by), 1)
    if is_open and booking.delay_s is not None:
        start = booking.start + booking.delay_s if start is None else start
        end = start + member.duration_s + booking.overrun_s
    fields["alert"] = booking.alert if is_open else None
    fields["expected_start"], fields["expected_end"] = time(start), time(end)
    return fields


def standing(record: TaskRecord) -> Fields:
    """What a status and the reply to a get have in common."""
    return {
        "revision": record.revision,
        "state": record.state,
        "reason": record.reason,
        **booking_fields(record),
        "alert_detail": _alert_detail(record),
        "detail": record.detail,
        "earliest_start": time(record.earliest_start),
        "reported_done_at": time(record.reported_done_at),
    }


def _alert_detail(record: TaskRecord) -> str | None:
    alert = alert_of(record)
    if alert == "short_handed":
        return next(booking.detail for booking in record.bookings if booking.state == "failed")
    return alert and next(b.doubt for b in record.bookings if b.open and b.alert == alert)


def task_fields(record: TaskRecord) -> Fields:
    first = record.members[0]
    unusual = {
        "priority": record.priority != "routine" and record.priority,
        "together": record.together,
        "flexible": record.flexible,
        "hard_deadline": record.hard_deadline,
        "team_size": record.team and len(record.members),
        "purged": record.purged,
    }
    return {
        "id": record.id,
        "lat": record.lat,
        "lon": record.lon,
        "requires": first.requires,
        "duration_s": first.duration_s,
        "not_before": moment(record.not_before),
        "finish_by": moment(first.finish_by),
        "received_at": moment(record.arrival),
        "note": record.note,
        **{name: value for name, value in unusual.items() if value},
    }


def resolved(record: TaskRecord) -> ResolvedTask:
    return ResolvedTask(**task_fields(record))


def _status_fields(record: TaskRecord, epoch: str) -> Fields:
    fields = {"id": record.id, **present(standing(record)), "reason": record.reason}
    fields.setdefault("alert", None)
    return {**fields, "at": moment(record.changed_at), "epoch": epoch, "task": task_fields(record)}


def status(record: TaskRecord, topics: Topics, epoch: str) -> Publication:
    payload = to_json(_status_fields(record, epoch))
    return Publication(topics.status(record.client, record.id), payload, retain=True)


def listed(record: TaskRecord, epoch: str) -> ListedTask:
    return ListedTask(**_status_fields(record, epoch), client=record.client)


def plan(state: State, phone: str) -> Publication:
    with blaming(phone):
        return Publication(state.topics.assignments(phone), _plan_payload(state, phone), True)


def _plan_payload(state: State, name: str) -> bytes:
    """Every booking is listed. Where that takes too many bytes, the farthest are brief."""
    phone, schedule = state.phones[name], state.scheduler.schedule
    legs = schedule.legs(schedule.plans[name]) if name in schedule.plans else ()
    entries = [_assignment(state.tasks[leg.booking.task.id], leg) for leg in legs]
    message: Fields = {"revision": phone.revision, "epoch": state.epoch, "assignments": entries}
    if post := phone.post:
        message["post"] = present({"lat": post.lat, "lon": post.lon, "name": post.name})
    if duty := phone.duty:
        message |= present({"on_duty": duty.on, "duty_until": time(duty.until)})
    if len(payload := to_json(message)) <= limits.PLAN_BYTES:
        return payload
    spare = limits.PLAN_BYTES - _BRIEF_BYTES * (len(entries) + 2)
    for entry in entries:
        spare -= len(to_json(entry)) - _BRIEF_BYTES if spare > 0 else 0
        if spare <= 0:
            entry.pop("teammates", None)
            entry |= _BRIEF
    return to_json(message)


def _assignment(record: TaskRecord, leg: Leg) -> Fields:
    member = record.members[leg.booking.task.member]
    booking = member.booking
    assert booking
    # A team that must start together waits for its time.
    opens = booking.start if record.together else max(record.not_before, record.arrival)
    entry = {
        "task": record.id,
        "booking": booking.number,
        "lat": record.lat,
        "lon": record.lon,
        # A phone that has no way there, or a very slow one, should have left long ago.
        "leave_by": moment(max(leg.leave_by, booking.booked_at - limits.WINDOW_S)),
        "start": moment(booking.start),
        "end": moment(booking.start + member.duration_s),
        "note": record.note,
        "requires": member.requires,
        "state": booking.state,
        "not_before": moment(opens),
    }
    if record.priority != "routine":
        entry["priority"] = record.priority
    if record.flexible:
        entry["flexible"] = True
    if booking.started_at is not None:
        entry["expected_end"] = moment(booking.started_at + member.duration_s + booking.overrun_s)
    if record.team:
        entry["teammates"] = [
            {"phone": b.phone, "start": moment(b.start), "state": b.state, "requires": m.requires}
            for m in record.members
            if m is not member and (b := m.booking) and b.state != "failed"
        ]
    return entry
