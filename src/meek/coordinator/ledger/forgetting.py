"""Removing notes and positions from finished tasks. Ids, times and answers stay."""

import json
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger import rows
from meek.coordinator.ledger.reader import Reader
from meek.coordinator.ledger.schema import PHONE
from meek.coordinator.ledger.session import Session
from meek.coordinator.settings import Settings

PAGE = 200
DUE = "WHERE finished_at IS NOT NULL AND NOT purged AND finished_at < $1"
# Distances to named phones go too: whoever knows where it happened could place them.
_PRIVATE_FACTS = ("origin", "nearest")
_PRIVATE_CHANGES = ("lat", "lon", "note")


def purge_page(session: Session, before: float) -> list[TaskRecord]:
    """Purge the oldest few of the tasks that ended before that time, and return them."""
    with session.transaction():
        if not session.rows(f"SELECT 1 FROM tasks {DUE} LIMIT 1", before):
            return []
    with session.transaction(write=True):
        reader = Reader(session)
        oldest = f"{DUE} ORDER BY finished_at LIMIT {PAGE} {session.skipping_locked}"
        records = reader.tasks_where(oldest, before)
        session.each(
            "UPDATE tasks SET purged = true, lat = 0, lon = 0, note = NULL WHERE id = $1",
            [(record.id,) for record in records],
        )
        if records:
            _purge_events(session, [record.id for record in records])
            _purge_replies(reader, {record.id for record in records})
    return [replace(record, purged=True, lat=0.0, lon=0.0, note=None) for record in records]


def purge_phones(session: Session, before: float, now: float) -> None:
    """Remove what phones' records hold of purged tasks.

    A running coordinator may write it back. With `--retain` it forgets it too, in its reviews.
    """
    with session.transaction(write=True):
        reader = Reader(session)
        open_tasks = reader.tasks_where("WHERE finished_at IS NULL")
        booked = {b.phone for record in open_tasks for b in record.bookings if b.open}
        for (text,) in session.rows("SELECT record FROM phones"):
            phone = PHONE.validate_json(text)
            work = phone.unbooked_work
            if work and (record := reader.task(work.task)) and record.purged:
                phone.unbooked_work = None
            useless = phone.position_useless_from(Settings().position_max_age_s) <= now
            if useless and phone.position.at < before and phone.id not in booked:
                phone.forget_position()
            if phone != PHONE.validate_json(text):
                # A coordinator may have written a newer one meanwhile.
                statement = "UPDATE phones SET record = $2 WHERE id = $1 AND record = $3"
                session.rows(statement, *rows.phone_row(phone), text)


def _purge_events(session: Session, ids: list[str]) -> None:
    marks = ", ".join(f"${n + 1}" for n in range(len(ids)))
    query = (
        "SELECT events.seq, id, at, kind, actor, data FROM tasks "
        f"JOIN events ON task = tasks.seq WHERE id IN ({marks})"
    )
    changed = []
    for seq, *row in session.rows(query, *ids):
        event = rows.event_of(*row)
        if (data := _without_private(event.data)) != event.data:
            changed.append((rows.event_row(replace(event, data=data))[-1], seq))
    session.each("UPDATE events SET data = $1 WHERE seq = $2", changed)


def _without_private(data: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in data.items() if name not in _PRIVATE_FACTS}
    if "changes" in data:
        kept["changes"] = {
            name: None if name in _PRIVATE_CHANGES else pair
            for name, pair in data["changes"].items()
        }
    return kept


def _purge_replies(reader: Reader, ids: Collection[str]) -> None:
    """The reply to an amendment shows the task, and is kept until the broker has it."""
    for number, text in reader.outbox():
        replies = rows.replies_of(text)
        for index, reply in enumerate(replies):
            fields = json.loads(reply.payload)
            if fields.get("id") in ids and fields.pop("task", None):
                replies[index] = reply._replace(payload=json.dumps(fields).encode())
        if (purged := rows.replies_text(replies)) != text:
            statement = "UPDATE outbox SET replies = $1 WHERE commit_number = $2"
            reader.session.rows(statement, purged, number)
