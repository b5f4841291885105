"""The coordinator's own hold on its ledger."""

import asyncio
import contextlib
import json
import sqlite3
from collections.abc import AsyncIterator, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import aiosqlite

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Snapshot, TaskRecord
from meek.coordinator.ledger.reader import (
    check_pages,
    read_meta,
    read_only,
    read_snapshot,
    unreadable,
)
from meek.coordinator.ledger.schema import TASK, LedgerError, Meta
from meek.coordinator.ledger.writes import statements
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
            for statement, values in statements(changes, meta, sent_through, cleared):
                await self._db.execute_fetchall(statement, values)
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
