"""The coordinator's own hold on its ledger."""

import asyncio
import contextlib
import json
import sqlite3
from collections.abc import AsyncIterator, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import aiosqlite
from pydantic_core import to_json

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Snapshot, TaskRecord
from meek.coordinator.ledger.reader import (
    check_pages,
    read_meta,
    read_only,
    read_snapshot,
    unreadable,
)
from meek.coordinator.ledger.schema import META, PHONE, TASK, LedgerError, Meta
from meek.protocol.topics import Publication

# A larger ledger is checked while the coordinator runs, so that a restart takes no longer.
CHECKED_AT_START_BYTES = 64 << 20


class Ledger:
    """Use it from one task at a time: its statements share one connection."""

    def __init__(self, path: Path, db: aiosqlite.Connection, meta: Meta, tally: BinaryIO) -> None:
        self.path, self.meta = path, meta
        self._db, self._tally = db, tally

    async def snapshot(self) -> Snapshot:
        def read() -> tuple[Meta, Snapshot]:
            with read_only(self.path) as db:
                return read_meta(db), read_snapshot(db)

        self.meta, snapshot = await asyncio.to_thread(read)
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
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            raise unreadable(self.path, error) from error


def _statements(
    changes: Changes, meta: Meta, sent_through: int, cleared: Sequence[str]
) -> Iterable[tuple[str, list[tuple[Any, ...]]]]:
    yield "REPLACE INTO meta VALUES (1, ?)", [(META.dump_json(meta).decode(),)]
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
