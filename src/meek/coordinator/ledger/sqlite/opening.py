"""Taking hold of a file: lock it, judge it without writing, and only then upgrade it."""

import contextlib
import math
from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path

import aiosqlite
import filelock
import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.copying import begin, fill
from meek.coordinator.ledger.errors import LedgerBusy, LedgerError
from meek.coordinator.ledger.reader import Reader, read_ledger
from meek.coordinator.ledger.schema import VERSION, Meta, new_epoch
from meek.coordinator.ledger.sqlite.session import SqliteSession, check_place, companion
from meek.coordinator.ledger.sqlite.store import CHECKED_AT_START_BYTES, SqliteLedger, interruptibly
from meek.coordinator.ledger.store import Ledger


@contextlib.asynccontextmanager
async def take_hold(
    path: Path, fresh: Meta, announced: tuple[str, int]
) -> AsyncIterator[tuple[Ledger, Snapshot]]:
    """The count of commits is also kept in a file beside the ledger, where no backup looks."""
    check_place(path)
    tally_path = companion(path, ".commits")
    async with contextlib.AsyncExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(companion(path, ".lock"), timeout=0))
            if not path.exists():
                tally_path.unlink(missing_ok=True)
            text = tally_path.read_bytes() if tally_path.exists() else b""
            counted = int(text) if text.isdigit() else None
            version, meta, snapshot = _inspect(path, fresh, counted)
            session = stack.enter_context(contextlib.closing(SqliteSession(path, "create")))
            session.rows("PRAGMA journal_mode = WAL")
            if not version:
                with session.transaction(write=True):
                    begin(session, meta)
            elif version < VERSION:
                structlog.get_logger().info("upgrading the ledger", ledger=str(path))
                await interruptibly(session, migrate)
            tally_path.touch()
            tally = stack.enter_context(tally_path.open("r+b", buffering=0))
        except filelock.Timeout:
            raise LedgerBusy(f"another coordinator is using the ledger {path}") from None
        except OSError as error:
            raise LedgerError(f"cannot open the ledger {path}: {error}") from error
        if meta.is_behind(announced) or counted is None or counted > meta.commits:
            meta = replace(meta, epoch=new_epoch())
        threaded = await stack.enter_async_context(aiosqlite.Connection(lambda: session.db, 64))
        ledger = SqliteLedger(session, threaded, meta, tally)
        stack.push_async_callback(ledger.close)
        await ledger.commit(Changes(), meta.wall, meta.time)
        snapshot = snapshot or await ledger.snapshot()
        snapshot.epoch = meta.epoch
        yield ledger, snapshot


def _inspect(path: Path, fresh: Meta, counted: int | None) -> tuple[int, Meta, Snapshot | None]:
    """Its format first. The snapshot is None unless that is today's."""
    if not path.exists():
        return 0, fresh, None
    with contextlib.closing(SqliteSession(path)) as session, session.transaction():
        version = session.version()
        if path.stat().st_size <= CHECKED_AT_START_BYTES:
            session.check_pages()
        if not version and counted:
            raise ValueError(f"it is empty, and once held {counted:,} commits")
        reader = Reader(session)
        meta = reader.meta() if version else fresh
        meta.check_serves(fresh, path)
        return version, meta, reader.snapshot() if version == VERSION else None


def migrate(session: SqliteSession) -> None:
    """To today's format, in one transaction, so that a kill leaves either format, whole."""
    session.rows("PRAGMA journal_mode = WAL")
    # Until the commit, a second connection still sees the tables that the first has dropped.
    with session.transaction(write=True), read_ledger(session.path) as old:
        for table in ("meta", "tasks", "phones", "events", "outbox"):
            session.rows(f"DROP TABLE {table}")
        fill(session, old)
    # This only gives back the space.
    with contextlib.suppress(LedgerError):
        session.scrub(math.inf)
