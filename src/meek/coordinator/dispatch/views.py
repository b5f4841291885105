"""Records as messages."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from meek.coordinator.dispatch.records import MemberRecord, PhoneRecord, TaskRecord
from meek.coordinator.scheduling.model import Leg
from meek.protocol import limits
from meek.protocol.clock import moment
from meek.protocol.messages import (
    ALERTS,
    Assignment,
    Assignments,
    ListedTask,
    Post,
    ResolvedTask,
    Status,
    Teammate,
    TeamMember,
)
from meek.protocol.topics import Publication, Topics

Fields = dict[str, Any]

# No entry of a plan is larger once it is brief.
_BRIEF_BYTES = 420


def time(seconds: float | None) -> datetime | None:
    return None if seconds is None else moment(seconds)


def alert_of(record: TaskRecord) -> str | None:
    if record.finished:
        return None
    alerts = {"short_handed" if b.state == "failed" else b.alert for b in record.bookings}
    return next((alert for alert in ALERTS if alert in alerts), None)


def booking_fields(record: TaskRecord) -> Fields:
    members = [_member_fields(member) for member in record.members]
    if not record.team:
        return members[0]
    team = [
        TeamMember(
            **fields,
            state=member.booking.state if member.booking else record.state,
            reason=member.booking and member.booking.reason,
            requires=member.requires,
            duration_s=member.duration_s,
        )
        for member, fields in zip(record.members, members, strict=True)
    ]
    overall = {
        name: extreme((m[name] for m in members if m.get(name) is not None), default=None)
        for name, extreme in (("expected_start", min), ("expected_end", max), ("late_s", min))
    }
    return {**members[0], **overall, "alert": alert_of(record), "team": team}


def _member_fields(member: MemberRecord) -> Fields:
    booking = member.booking
    if booking is None:
        return {}
    start, end = booking.started_at, booking.done_at
    if booking.open and booking.delay_s is not None:
        start = booking.start + booking.delay_s if start is None else start
        end = start + member.duration_s + booking.overrun_s
    started_at = booking.started_at
    return {
        "phone": booking.phone,
        "booking": booking.number or None,
        "start": moment(booking.start),
        "end": moment(booking.start + member.duration_s),
        "distance_km": round(booking.distance_km, 4),
        "moved_from": booking.moved_from,
        "alert": booking.alert if booking.open else None,
        "expected_start": time(start),
        "expected_end": time(end),
        "late_s": None if started_at is None else round(max(0.0, started_at - member.start_by), 1),
    }


def standing(record: TaskRecord) -> Fields:
    """What a status and the reply to a get have in common."""
    return {
        "state": record.state,
        "revision": record.revision,
        "reason": record.reason,
        "detail": record.detail,
        "earliest_start": time(record.earliest_start),
        "reported_done_at": time(record.reported_done_at),
        **booking_fields(record),
    }


def resolved(record: TaskRecord) -> ResolvedTask:
    first = record.members[0]
    return ResolvedTask(
        id=record.id,
        lat=record.lat,
        lon=record.lon,
        requires=first.requires,
        duration_s=first.duration_s,
        not_before=moment(record.not_before),
        finish_by=moment(first.finish_by),
        received_at=moment(record.arrival),
        note=record.note,
        priority=_priority(record),
        together=record.together or None,
        flexible=record.flexible or None,
        hard_deadline=record.hard_deadline or None,
        team_size=len(record.members) if record.team else None,
        purged=record.purged or None,
    )


def _status_fields(record: TaskRecord, epoch: str) -> Fields:
    fields = standing(record)
    doubt = next((b.doubt for b in record.bookings if b.open and b.doubt), None)
    return {
        **fields,
        "id": record.id,
        "at": moment(record.changed_at),
        "epoch": epoch,
        "task": resolved(record),
        "alert_detail": doubt,
    }


def status(record: TaskRecord, topics: Topics, epoch: str) -> Publication:
    payload = Status(**_status_fields(record, epoch)).encode()
    return Publication(topics.status(record.client, record.id), payload, retain=True)


def listed(record: TaskRecord, epoch: str) -> ListedTask:
    return ListedTask(**_status_fields(record, epoch), client=record.client)


def assignments(phone: PhoneRecord, legs: Sequence[tuple[TaskRecord, Leg]], epoch: str) -> bytes:
    """Every booking is listed. Where that takes too many bytes, the farthest are brief."""
    post, duty = phone.post, phone.duty
    message = Assignments(
        revision=phone.revision,
        epoch=epoch,
        assignments=[_assignment(record, leg) for record, leg in legs],
        post=post and Post(lat=post.lat, lon=post.lon, name=post.name),
        on_duty=duty and duty.on,
        duty_until=time(duty.until) if duty else None,
    )
    if len(payload := message.encode()) <= limits.PLAN_BYTES:
        return payload
    spare = limits.PLAN_BYTES - _BRIEF_BYTES * (len(legs) + 2)
    for entry in message.assignments:
        spare -= len(entry.encode()) - _BRIEF_BYTES if spare > 0 else 0
        if spare <= 0:
            entry.note, entry.requires, entry.teammates, entry.brief = None, [], None, True
    return message.encode()


def _assignment(record: TaskRecord, leg: Leg) -> Assignment:
    member = record.members[leg.booking.task.member]
    booking = member.booking
    assert booking
    teammates = [
        Teammate(phone=b.phone, start=moment(b.start), state=b.state, requires=other.requires)
        for other in record.members
        if other is not member and (b := other.booking) and b.state != "failed"
    ]
    started_at = booking.started_at
    end = None if started_at is None else started_at + member.duration_s + booking.overrun_s
    return Assignment(
        task=record.id,
        booking=booking.number,
        lat=record.lat,
        lon=record.lon,
        # A phone that has no way there, or a very slow one, should have left long ago.
        leave_by=moment(max(leg.leave_by, booking.booked_at - limits.WINDOW_S)),
        start=moment(booking.start),
        end=moment(booking.start + member.duration_s),
        note=record.note,
        requires=member.requires,
        state=booking.state,
        priority=_priority(record),
        flexible=record.flexible or None,
        # A team that must start together waits for its time.
        not_before=moment(
            booking.start if record.together else max(record.not_before, record.arrival)
        ),
        expected_end=time(end),
        teammates=teammates if record.team else None,
    )


def _priority(record: TaskRecord) -> str | None:
    return None if record.priority == "routine" else record.priority
