"""The fields of replies that several requests share."""

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.dispatch.views import Fields
from meek.coordinator.scheduling.verdicts import Rejection

_HANDLED = 32


def rejected(rejection: Rejection) -> Fields:
    return {
        "outcome": "rejected",
        "reason": rejection.reason,
        "detail": rejection.detail,
        "earliest_start": views.time(rejection.earliest_start),
    }


def invalid(reason: str, detail: str) -> Fields:
    return {"outcome": "invalid", "reason": reason, "detail": detail}


def already_finished(record: TaskRecord) -> Fields:
    detail = f"{record.id} is already {record.state}"
    return {**invalid("already_finished", detail), "state": record.state}


def off_map(record: TaskRecord) -> Fields:
    return {"off_map": any(booking.off_map for booking in record.bookings) or None}


def note_handled(record: TaskRecord, key: str) -> None:
    record.handled = [*record.handled[1 - _HANDLED :], key]
