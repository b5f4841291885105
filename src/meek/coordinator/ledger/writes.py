"""A commit as rows of one INSERT.

Each statement is a trip to aiosqlite's thread, and each row of an `executemany` has to win back
Python's lock from the busy event loop. So a commit's rows all go into one temporary view, whose
triggers sort them into their tables. The file holds no trace of it.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from pydantic_core import to_json

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.ledger.schema import META, PHONE, TASK, Meta

Row = tuple[Any, ...]

_COLUMNS = ("op", "id", "record", "at", "kind", "actor")
_ACTIONS = {
    "meta": "REPLACE INTO meta VALUES (1, new.record)",
    "task": "INSERT INTO tasks (id, finished_at, record) VALUES (new.id, new.at, new.record) "
    "ON CONFLICT (id) DO UPDATE SET finished_at = new.at, record = new.record",
    "phone": "INSERT INTO phones VALUES (new.id, new.record) "
    "ON CONFLICT (id) DO UPDATE SET record = new.record",
    "forgotten": "DELETE FROM phones WHERE id = new.id",
    "event": "INSERT INTO events (task, at, kind, actor, data) "
    "VALUES (new.id, new.at, new.kind, new.actor, new.record)",
    "sent": "DELETE FROM outbox WHERE commit_number <= new.id",
    "owed": "INSERT INTO outbox VALUES (new.id, new.record)",
    "cleared": "UPDATE tasks SET retained = 0 WHERE id = new.id",
}
_NOTHING = (None,) * len(_COLUMNS)
# SQLite allows a statement 32,766 variables; before 3.32, 999.
_ROWS_AT_ONCE = 1_000 if sqlite3.sqlite_version_info >= (3, 32) else 160

SETUP = (
    "PRAGMA temp_store = MEMORY;"
    f"CREATE TEMP VIEW writes AS SELECT {', '.join(f'NULL AS {name}' for name in _COLUMNS)};"
) + "".join(
    f"CREATE TEMP TRIGGER write_{op} INSTEAD OF INSERT ON writes WHEN new.op = '{op}' "
    f"BEGIN {action}; END;"
    for op, action in _ACTIONS.items()
)


def statements(
    changes: Changes, meta: Meta, sent_through: int, cleared: Sequence[str]
) -> list[tuple[str, Row]]:
    """For a connection in autocommit mode: one statement if the rows fit, else a transaction."""
    every = _rows(changes, meta, sent_through, cleared)
    rows = [(row + _NOTHING)[: len(_COLUMNS)] for row in every]
    marks = f"({','.join('?' * len(_COLUMNS))})"
    inserts = [
        (f"INSERT INTO writes VALUES {','.join([marks] * len(part))}", tuple(chain(*part)))
        for part in (rows[i : i + _ROWS_AT_ONCE] for i in range(0, len(rows), _ROWS_AT_ONCE))
    ]
    return inserts if len(inserts) == 1 else [("BEGIN IMMEDIATE", ()), *inserts, ("COMMIT", ())]


def _rows(changes: Changes, meta: Meta, sent_through: int, cleared: Sequence[str]) -> Iterator[Row]:
    yield "meta", None, META.dump_json(meta).decode()
    for task in changes.tasks.values():
        finished_at = task.changed_at if task.finished else None
        yield "task", task.id, TASK.dump_json(task).decode(), finished_at
    for name, phone in changes.phones.items():
        yield ("phone", name, PHONE.dump_json(phone).decode()) if phone else ("forgotten", name)
    for event in changes.events:
        yield "event", event.task, to_json(event.data).decode(), event.at, event.kind, event.actor
    yield from (("cleared", task_id) for task_id in cleared)
    if sent_through:
        yield "sent", sent_through
    if changes.owed:
        replies = [(reply.topic, reply.payload.decode()) for reply in changes.owed]
        yield "owed", meta.commits, to_json(replies).decode()
