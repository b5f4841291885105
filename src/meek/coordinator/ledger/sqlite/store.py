"""A coordinator's connection to its file.

Whatever waits for the disk goes through aiosqlite. A commit's rows, and a look-up by id, touch
pages that are in memory, and run on the event loop: a thread would have to win back Python's lock
from the busy loop after every row.
"""

import asyncio
import contextlib
import sqlite3
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, BinaryIO

import aiosqlite

from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.rows import TASK_COLUMNS, WRITES, Rows
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.sqlite.session import PATIENCE_S, SqliteSession, fault, numbered
from meek.coordinator.ledger.store import Ledger

# A larger ledger is checked while the coordinator runs, so that a restart takes no longer.
CHECKED_AT_START_BYTES = 64 << 20

_WRITES = {name: numbered(statement) for name, statement in WRITES.items()}
_FIND = f"SELECT {TASK_COLUMNS} FROM tasks WHERE id = $1"


class SqliteLedger(Ledger):
    _scrubbed_bytes = 32 << 20

    def __init__(
        self, session: SqliteSession, threaded: aiosqlite.Connection, meta: Meta, tally: BinaryIO
    ) -> None:
        """`threaded` wraps the session's own connection."""
        super().__init__(session.path, meta)
        self._own, self._db, self._tally = session, session.db, tally
        self._threaded = threaded
        self._writing = asyncio.Lock()
        session.rows("PRAGMA busy_timeout = 0")

    async def purge(self, before: float) -> list[TaskRecord]:
        # A commit waits here for as long as that takes, where SQLite's lock would fail it.
        async with self._writing:
            return await super().purge(before)

    async def check(self) -> None:
        if self._own.path.stat().st_size > CHECKED_AT_START_BYTES:
            with contextlib.closing(SqliteSession(self._own.path)) as session:
                await interruptibly(session, SqliteSession.check_pages)

    async def _fetch(self, query: str, *values: Any) -> Sequence[Sequence[Any]]:
        try:
            return [*await self._threaded.execute_fetchall(numbered(query), values)]
        except sqlite3.Error as error:
            raise fault(self._own.path, error, "read") from error

    async def _find(self, ids: Collection[str]) -> Sequence[Sequence[Any]]:
        return [row for task_id in ids for row in self._own.rows(_FIND, task_id)]

    async def _write(self, rows: Rows, number: int) -> None:
        async with self._writing:
            try:
                await self._begin()
                for name, values in rows.filled():
                    self._db.executemany(_WRITES[name], values)
                await self._threaded.commit()
            except Exception as error:
                with contextlib.suppress(sqlite3.Error):
                    self._db.rollback()
                if isinstance(error, sqlite3.IntegrityError | sqlite3.DataError):
                    raise ValueError(f"a value has no form in the ledger: {error}") from error
                if isinstance(error, sqlite3.Error):
                    raise LedgerError(f"cannot write the ledger: {error}") from error
                raise
        with contextlib.suppress(OSError):  # a tally that lags does no harm
            self._tally.seek(0)
            self._tally.write(b"%020d" % number)

    async def _begin(self) -> None:
        """SQLite's own wait for another program's lock would hold up the event loop."""
        give_up_at = time.monotonic() + PATIENCE_S
        while True:
            try:
                self._db.execute("BEGIN IMMEDIATE")
                return
            except sqlite3.OperationalError as error:
                busy = error.sqlite_errorname.startswith("SQLITE_BUSY")
                if not busy or time.monotonic() > give_up_at:
                    raise
            await asyncio.sleep(0.002)


async def interruptibly(session: SqliteSession, work: Callable[[SqliteSession], None]) -> None:
    """Long work in a thread, which has ended by the time that a cancellation goes on."""
    working = asyncio.ensure_future(asyncio.to_thread(work, session))
    try:
        await asyncio.shield(working)
    finally:
        while not working.done():
            session.db.interrupt()
            await asyncio.wait([working], timeout=0.01)
        working.exception()
