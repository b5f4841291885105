"""Records as rows, and rows as records.

What a list filters by, and what a purge removes, has a column of its own. The rest of a task is
packed. Fields at their defaults are left out, so a default is part of the format.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json, to_json

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Event, PhoneRecord, TaskRecord
from meek.coordinator.ledger.packing import from_columns, in_columns, pack, unpack
from meek.coordinator.ledger.schema import META, PHONE, ROADS, TASK, Meta
from meek.protocol.topics import Publication

Row = tuple[Any, ...]

_IN_COLUMNS = ("id", "client", "arrival", "state", "priority", "lat", "lon", "purged", "note")
_NOT_PACKED = set(_IN_COLUMNS)
TASK_COLUMNS = ", ".join((*_IN_COLUMNS, "record"))
"""What `task_of` reads."""
WRITTEN_TASK_COLUMNS = f"{TASK_COLUMNS}, finished_at, phones, requires, retained"
# A coordinator may write a task that it read just before a purge.
ON_KNOWN_TASK = """ON CONFLICT (id) DO UPDATE SET
    state = excluded.state, priority = excluded.priority, record = excluded.record,
    finished_at = excluded.finished_at, phones = excluded.phones, requires = excluded.requires,
    lat = CASE WHEN tasks.purged THEN 0 ELSE excluded.lat END,
    lon = CASE WHEN tasks.purged THEN 0 ELSE excluded.lon END,
    note = CASE WHEN tasks.purged THEN NULL ELSE excluded.note END"""
ON_KNOWN_PHONE = "ON CONFLICT (id) DO UPDATE SET record = excluded.record"

# For each field of `Rows`, in order, the statement that writes one of its rows.
WRITES = {
    "meta": "UPDATE meta SET record = $1, roads = coalesce($2, roads)",
    "tasks": f"INSERT INTO tasks ({WRITTEN_TASK_COLUMNS}) VALUES "
    f"($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14) {ON_KNOWN_TASK}",
    "events": "INSERT INTO events (task, at, kind, actor, data) "
    "VALUES ((SELECT seq FROM tasks WHERE id = $1), $2, $3, $4, $5)",
    "phones": f"INSERT INTO phones (id, record) VALUES ($1, $2) {ON_KNOWN_PHONE}",
    "forgotten": "DELETE FROM phones WHERE id = $1",
    "cleared": "UPDATE tasks SET retained = false WHERE id = $1",
    "sent": "DELETE FROM outbox WHERE commit_number <= $1",
    "owed": "INSERT INTO outbox (commit_number, replies) VALUES ($1, $2)",
}


@dataclass(frozen=True, slots=True)
class Rows:
    """One commit."""

    meta: list[Row]
    tasks: list[Row]
    events: list[Row]
    phones: list[Row]
    forgotten: list[Row]
    cleared: list[Row]
    sent: list[Row]
    owed: list[Row]

    @classmethod
    def of(cls, changes: Changes, meta: Meta, sent_through: int, cleared: Sequence[str]) -> "Rows":
        roads = changes.roads and ROADS.dump_json(changes.roads).decode()
        return cls(
            [(META.dump_json(meta).decode(), roads)],
            [task_row(record) for record in changes.tasks.values()],
            [event_row(event) for event in changes.events],
            [phone_row(record) for record in changes.phones.values() if record],
            [(name,) for name, record in changes.phones.items() if record is None],
            [(task_id,) for task_id in cleared],
            [(sent_through,)] if sent_through else [],
            [(meta.commits, replies_text(changes.owed))] if changes.owed else [],
        )

    def filled(self) -> list[tuple[str, list[Row]]]:
        return [(name, rows) for name in WRITES if (rows := getattr(self, name))]


def task_row(record: TaskRecord, retained: bool = True) -> Row:
    members = record.members
    return (
        record.id,
        record.client,
        record.arrival,
        record.state,
        record.priority,
        record.lat,
        record.lon,
        record.purged,
        record.note and _escaped(record.note),
        pack(TASK.dump_json(record, exclude=_NOT_PACKED, exclude_defaults=True)),
        record.changed_at if record.finished else None,
        " ".join([member.booking.phone for member in members if member.booking]),
        _escaped("\n".join({need: None for member in members for need in member.requires})),
        retained,
    )


def task_of(row: Sequence[Any]) -> TaskRecord:
    fields = dict(zip(_IN_COLUMNS, row, strict=False))
    fields["note"] = fields["note"] and unescaped(fields["note"])
    return TASK.validate_python({**_unpacked(row[len(_IN_COLUMNS)]), **fields})


def event_row(event: Event) -> Row:
    data = event.data
    if "nearest" in data:
        data = {**data, "nearest": in_columns(data["nearest"])}
    return event.task, event.at, event.kind, event.actor, pack(to_json(data))


def event_of(task: str | None, at: float, kind: str, actor: str, packed: bytes) -> Event:
    data = _unpacked(packed)
    if "nearest" in data:
        data["nearest"] = from_columns(data["nearest"])
    return Event(task or "", at, kind, actor, data)


def phone_row(record: PhoneRecord) -> Row:
    return record.id, PHONE.dump_json(record, exclude_defaults=True).decode()


def replies_text(replies: Sequence[Publication]) -> str:
    return to_json([(reply.topic, reply.payload.decode()) for reply in replies]).decode()


def replies_of(text: str) -> list[Publication]:
    return [Publication(topic, payload.encode()) for topic, payload in from_json(text)]


def _unpacked(packed: bytes) -> dict[str, Any]:
    value = from_json(unpack(packed))
    if not isinstance(value, dict):
        raise ValueError("a packed value is not an object")
    return value


def _escaped(text: str) -> str:
    """PostgreSQL's text cannot hold U+0000. U+FFFF is no character, so it can mark one."""
    return text.replace("\uffff", "\uffff1").replace("\0", "\uffff0")


def unescaped(text: str) -> str:
    if "\uffff" not in text:
        return text
    return re.sub("\uffff([01])", lambda mark: "\0\uffff"[int(mark[1])], text)
