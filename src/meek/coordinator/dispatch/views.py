"""Records as messages."""

from typing import Any

from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.scheduling.model import Leg
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, ResolvedTask, Status
from meek.protocol.topics import Publication, Topics


def booking_fields(record: TaskRecord) -> dict[str, Any]:
    if record.phone is None:
        return {}
    return {
        "phone": record.phone,
        "booking": record.booking,
        "start": moment(record.start),
        "end": moment(record.end),
        "distance_km": round(record.distance_km, 4),
        "moved_from": record.moved_from,
    }


def reason_fields(record: TaskRecord) -> dict[str, Any]:
    earliest = record.earliest_start
    return {
        "reason": record.reason,
        "detail": record.detail,
        "earliest_start": None if earliest is None else moment(earliest),
    }


def resolved(record: TaskRecord) -> ResolvedTask:
    return ResolvedTask(
        id=record.id,
        lat=record.lat,
        lon=record.lon,
        requires=record.requires,
        duration_s=record.duration_s,
        not_before=moment(record.not_before),
        finish_by=moment(record.finish_by),
        received_at=moment(record.arrival),
        note=record.note,
    )


def status(record: TaskRecord, topics: Topics, epoch: str) -> Publication:
    message = Status(
        id=record.id,
        revision=record.revision,
        state=record.state,
        at=moment(record.changed_at),
        epoch=epoch,
        task=resolved(record),
        **reason_fields(record),
        **booking_fields(record),
    )
    return Publication(topics.status(record.client, record.id), message.encode(), retain=True)


def assignment(record: TaskRecord, leg: Leg) -> Assignment:
    return Assignment(
        task=record.id,
        booking=record.booking,
        lat=record.lat,
        lon=record.lon,
        leave_by=moment(leg.leave_by),
        start=moment(record.start),
        end=moment(record.end),
        note=record.note,
        requires=record.requires,
        state=record.state,
    )
