"""The coordinator's own hold on its ledger."""

import asyncio
import contextlib
import json
import secrets
import sqlite3
from collections.abc import AsyncIterator, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import aiosqlite
import filelock
from pydantic import TypeAdapter
from pydantic_core import to_json

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Snapshot, TaskRecord
from meek.coordinator.ledger.reader import check_pages, read_only, unreadable
from meek.coordinator.ledger.schema import (
    APPLICATION_ID,
    MIGRATIONS,
    PHONE,
    TASK,
    VERSION,
    LedgerError,
)
from meek.coordinator.scheduling import history
from meek.protocol.topics import Publication

# A larger ledger is checked while the coordinator runs, so that a restart takes no longer.
CHECKED_AT_START_BYTES = 64 << 20
_BUSY_TIMEOUT_S = 1.0


def new_epoch() -> str:
    return secrets.token_hex(6)


@dataclass(slots=True)
class Meta:
    region: str
    scale: float
    follows_wall: bool
    """Whether its clock is meant to show the real time."""
    wall: float
    time: float
    """At the last commit the clock read `time`, at real time `wall`."""
    epoch: str = field(default_factory=new_epoch)
    commits: int = 0
    plan_revision: int = 0


_META = TypeAdapter(Meta)


class Ledger:
    """Use it from one task at a time: its statements share one connection."""

    def __init__(self, path: Path, db: aiosqlite.Connection, meta: Meta, tally: BinaryIO) -> None:
        self.path, self.meta = path, meta
        self._db, self._tally = db, tally

    async def snapshot(self) -> Snapshot:
        latest = "SELECT record FROM tasks ORDER BY seq DESC LIMIT ?"
        with self._reading():
            phones = await self._db.execute_fetchall("SELECT record FROM phones ORDER BY id")
            (row,) = await self._db.execute_fetchall("SELECT record FROM meta")
            self.meta = _META.validate_json(row[0])
            snapshot = Snapshot(
                self.meta.epoch,
                self.meta.plan_revision,
                [PHONE.validate_json(row[0]) for row in phones],
                await self._tasks(
                    "SELECT record FROM tasks WHERE retained AND finished_at IS NULL"
                ),
                [record.task() for record in reversed(await self._tasks(latest, history.CAPACITY))],
            )
            planned = {(phone.id, task) for phone in snapshot.phones for task in phone.plan}
            if planned != {(record.phone, record.id) for record in snapshot.open_tasks}:
                raise ValueError("its plans and its open tasks disagree")
        return snapshot

    async def find(self, ids: Collection[str]) -> list[TaskRecord]:
        if not ids:
            return []
        return await self._tasks(
            f"SELECT record FROM tasks WHERE id IN ({','.join('?' * len(ids))})", *ids
        )

    async def finished_before(self, when: float, limit: int) -> list[TaskRecord]:
        """Tasks whose status is still on the broker, oldest first."""
        query = "SELECT record FROM tasks WHERE retained AND finished_at < ? ORDER BY finished_at"
        return await self._tasks(f"{query} LIMIT ?", when, limit)

    async def finished_pages(self, size: int) -> AsyncIterator[list[TaskRecord]]:
        """The same, newest first, a page at a time."""
        query = (
            "SELECT finished_at, seq, record FROM tasks WHERE retained "
            "AND (finished_at, seq) < (?, ?) ORDER BY finished_at DESC, seq DESC LIMIT ?"
        )
        after = (float("inf"), 0)
        while True:
            with self._reading():
                rows = list(await self._db.execute_fetchall(query, (*after, size)))
                page = [TASK.validate_json(row[2]) for row in rows]
            if not rows:
                return
            after = (rows[-1][0], rows[-1][1])
            yield page

    async def owed(self) -> list[Publication]:
        """Replies that were committed, and that the broker may never have had."""
        with self._reading():
            rows = await self._db.execute_fetchall("SELECT replies FROM outbox")
            return [Publication(t, text.encode()) for row in rows for t, text in json.loads(row[0])]

    async def commit(
        self,
        changes: Changes,
        wall: float,
        time: float,
        *,
        sent_through: int = 0,
        cleared: Sequence[str] = (),
    ) -> None:
        """All or nothing. Replies up to commit `sent_through` have reached the broker, as has the
        clearing of the statuses of the `cleared` tasks."""
        meta = replace(self.meta, wall=wall, time=time, commits=self.meta.commits + 1)
        meta.plan_revision = max(meta.plan_revision, changes.plan_revision)
        try:
            for statement, rows in _statements(changes, meta, sent_through, cleared):
                if rows:
                    await self._db.executemany(statement, rows)
            await self._db.commit()
        except sqlite3.Error as error:
            with contextlib.suppress(sqlite3.Error):
                await self._db.rollback()
            raise LedgerError(f"cannot write the ledger: {error}") from error
        self.meta = meta
        with contextlib.suppress(OSError):  # a tally that lags does no harm
            self._tally.seek(0)
            self._tally.write(b"%020d" % meta.commits)

    async def check(self) -> None:
        """Read every page of a ledger that was too large to check at the start."""
        if self.path.stat().st_size > CHECKED_AT_START_BYTES:
            with read_only(self.path) as db:
                reading = asyncio.ensure_future(asyncio.to_thread(check_pages, db))
                try:
                    await asyncio.shield(reading)
                finally:
                    while not reading.done():
                        db.interrupt()
                        await asyncio.wait([reading], timeout=0.05)
                    reading.exception()

    async def _tasks(self, query: str, *values: Any) -> list[TaskRecord]:
        with self._reading():
            rows = await self._db.execute_fetchall(query, values)
            return [TASK.validate_json(row[0]) for row in rows]

    @contextlib.contextmanager
    def _reading(self) -> Any:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            raise unreadable(self.path, error) from error


def _statements(
    changes: Changes, meta: Meta, sent_through: int, cleared: Sequence[str]
) -> Iterable[tuple[str, list[tuple[Any, ...]]]]:
    yield "REPLACE INTO meta VALUES (1, ?)", [(_META.dump_json(meta).decode(),)]
    yield (
        "INSERT INTO tasks (id, finished_at, record) VALUES (?, ?, ?) ON CONFLICT (id) "
        "DO UPDATE SET finished_at = excluded.finished_at, record = excluded.record",
        [
            (r.id, r.changed_at if r.finished else None, TASK.dump_json(r).decode())
            for r in changes.tasks.values()
        ],
    )
    phones = changes.phones.items()
    yield (
        "INSERT INTO phones VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET record = excluded.record",
        [(name, PHONE.dump_json(record).decode()) for name, record in phones if record],
    )
    yield "DELETE FROM phones WHERE id = ?", [(name,) for name, record in phones if not record]
    yield (
        "INSERT INTO events (task, at, kind, actor, data) VALUES (?, ?, ?, ?, ?)",
        [(e.task, e.at, e.kind, e.actor, to_json(e.data).decode()) for e in changes.events],
    )
    yield "DELETE FROM outbox WHERE commit_number <= ?", [(sent_through,)] if sent_through else []
    if changes.owed:
        replies = to_json([(reply.topic, reply.payload.decode()) for reply in changes.owed])
        yield "INSERT INTO outbox VALUES (?, ?)", [(meta.commits, replies.decode())]
    yield "UPDATE tasks SET retained = 0 WHERE id = ?", [(task_id,) for task_id in cleared]


@contextlib.asynccontextmanager
async def open_ledger(path: Path, fresh: Meta) -> AsyncIterator[Ledger]:
    """Open, upgrade or create it, as the only writer. One that is refused is left untouched."""
    if not path.parent.is_dir() or path.is_dir():
        raise LedgerError(f"cannot keep a ledger at {path}: give a file in an existing folder")
    real = path.resolve()
    async with contextlib.AsyncExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(f"{real}.lock", timeout=0))
            meta = _inspect(path, fresh) if path.exists() else None
            db = await stack.enter_async_context(aiosqlite.connect(path, timeout=_BUSY_TIMEOUT_S))
            await _upgrade(db, fresh)
            # The count of commits is also kept beside the ledger, where no backup of it looks.
            tally_path = Path(f"{real}.commits")
            tally_path.touch()
            tally = stack.enter_context(tally_path.open("r+b", buffering=0))
        except filelock.Timeout:
            raise LedgerError(f"another coordinator is using the ledger {path}") from None
        except (OSError, sqlite3.Error) as error:
            raise LedgerError(f"cannot open the ledger {path}: {error}") from error
        counted = tally.read(20)
        if meta and (not counted.isdigit() or int(counted) > meta.commits):
            meta.epoch = new_epoch()
        ledger = Ledger(path, db, meta or fresh, tally)
        await ledger.commit(Changes(), ledger.meta.wall, ledger.meta.time)
        yield ledger


def _inspect(path: Path, fresh: Meta) -> Meta | None:
    with read_only(path) as db:
        if path.stat().st_size <= CHECKED_AT_START_BYTES:
            check_pages(db)
        if db.execute("PRAGMA user_version").fetchone() == (0,):
            return None
        (row,) = db.execute("SELECT record FROM meta").fetchall()
        meta = _META.validate_json(row[0])
    if meta.region != fresh.region:
        raise LedgerError(f"the ledger {path} belongs to region {meta.region}, not {fresh.region}")
    if meta.scale != fresh.scale:
        raise LedgerError(
            f"the ledger {path} runs at time scale {meta.scale:g}, not {fresh.scale:g}"
        )
    return meta


async def _upgrade(db: aiosqlite.Connection, fresh: Meta) -> None:
    ((version,),) = await db.execute_fetchall("PRAGMA user_version")
    await db.execute_fetchall("PRAGMA journal_mode = WAL")
    await db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")
    if version < VERSION:
        steps = "".join(MIGRATIONS[version:])
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
        await db.executescript(f"BEGIN IMMEDIATE; {steps} {marks}")
        await db.execute(
            "INSERT OR IGNORE INTO meta VALUES (1, ?)", (_META.dump_json(fresh).decode(),)
        )
        await db.commit()
