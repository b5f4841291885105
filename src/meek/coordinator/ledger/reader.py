"""Reading a ledger without writing to it, which is safe while a coordinator runs."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from meek.coordinator.dispatch.records import Event, Snapshot, TaskRecord
from meek.coordinator.ledger.schema import (
    APPLICATION_ID,
    META,
    PHONE,
    TASK,
    VERSION,
    LedgerError,
    Meta,
)
from meek.coordinator.scheduling import history


@contextlib.contextmanager
def read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of a ledger that this release can read."""
    if not path.is_file():
        raise LedgerError(f"there is no ledger at {path}")
    try:
        db = sqlite3.connect(
            f"{path.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False
        )
        with contextlib.closing(db):
            db.execute("BEGIN")
            _check_identity(db, path)
            yield db
    except (sqlite3.Error, ValueError) as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: Exception) -> LedgerError:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_READONLY", "SQLITE_IOERR")):
        return LedgerError(f"cannot read the ledger {path}: {error}")
    cause = " ".join(str(error).split())[:200]
    return LedgerError(f"the ledger {path} is damaged ({cause}); restore it from a backup")


def check_pages(db: sqlite3.Connection) -> None:
    """Inside `read_only`: read the whole file."""
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict)


def read_meta(db: sqlite3.Connection) -> Meta:
    ((record,),) = db.execute("SELECT record FROM meta")
    return META.validate_json(record)


def read_snapshot(db: sqlite3.Connection) -> Snapshot:
    def tasks(clause: str) -> list[TaskRecord]:
        return [TASK.validate_json(r) for (r,) in db.execute(f"SELECT record FROM tasks {clause}")]

    meta = read_meta(db)
    phones = [
        PHONE.validate_json(r) for (r,) in db.execute("SELECT record FROM phones ORDER BY id")
    ]
    open_tasks = tasks("WHERE retained AND finished_at IS NULL")
    planned = {(phone.id, task) for phone in phones for task in phone.plan}
    if planned != {(record.phone, record.id) for record in open_tasks}:
        raise ValueError("its plans and its open tasks disagree")
    latest = [record.task() for record in tasks(f"ORDER BY seq DESC LIMIT {history.CAPACITY}")]
    return Snapshot(meta.epoch, meta.plan_revision, phones, open_tasks, latest[::-1])


def read_task(db: sqlite3.Connection, task_id: str) -> TaskRecord | None:
    row = db.execute("SELECT record FROM tasks WHERE id = ?", (task_id,)).fetchone()
    return TASK.validate_json(row[0]) if row else None


def read_events(db: sqlite3.Connection, task_id: str) -> list[Event]:
    query = "SELECT at, kind, actor, data FROM events WHERE task = ? ORDER BY seq"
    rows = db.execute(query, (task_id,))
    return [Event(task_id, at, kind, actor, json.loads(data)) for at, kind, actor, data in rows]


def _check_identity(db: sqlite3.Connection, path: Path) -> None:
    (application,) = db.execute("PRAGMA application_id").fetchone()
    (version,) = db.execute("PRAGMA user_version").fetchone()
    (tables,) = db.execute("SELECT count(*) FROM sqlite_master").fetchone()
    blank = (application, version, tables) == (0, 0, 0)
    if application != APPLICATION_ID and not blank:
        raise LedgerError(f"{path} is an SQLite database, but not a Meek ledger")
    if version > VERSION:
        raise LedgerError(
            f"the ledger {path} has format {version}, from a newer release; this one reads up to "
            f"{VERSION}. Upgrade meek-dispatch"
        )
