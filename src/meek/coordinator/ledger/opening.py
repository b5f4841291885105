"""Taking hold of a ledger: lock it, judge it without writing, and only then upgrade it."""

import contextlib
import sqlite3
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import aiosqlite
import filelock

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger import schema, writes
from meek.coordinator.ledger.reader import check_pages, read_meta, read_only, read_snapshot
from meek.coordinator.ledger.schema import APPLICATION_ID, META, LedgerError, Meta, new_epoch
from meek.coordinator.ledger.store import CHECKED_AT_START_BYTES, Ledger

# Autocommit. A commit's statement differs with its count of rows, so few are worth caching.
_CONNECTION: dict[str, Any] = {"timeout": 1.0, "isolation_level": None, "cached_statements": 24}


@contextlib.asynccontextmanager
async def open_ledger(
    path: Path, fresh: Meta, announced: tuple[str, int] = ("", 0)
) -> AsyncIterator[tuple[Ledger, Snapshot]]:
    """`announced` is the epoch and the count of commits that the region last heard of.

    That count is also kept in a file beside the ledger, where no backup of it looks. A ledger that
    is behind either was restored, and its revisions would repeat, so it gets a new epoch.
    """
    if not path.parent.is_dir() or path.is_dir():
        raise LedgerError(f"cannot keep a ledger at {path}: give a file in an existing folder")
    real = path.resolve()
    tally_path = Path(f"{real}.commits")
    async with contextlib.AsyncExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(f"{real}.lock", timeout=0))
            if not path.exists():
                tally_path.unlink(missing_ok=True)
            text = tally_path.read_bytes() if tally_path.exists() else b""
            counted = int(text) if text.isdigit() else None
            meta, snapshot = _inspect(path, fresh, counted) if path.exists() else (fresh, None)
            db = await stack.enter_async_context(aiosqlite.connect(path, **_CONNECTION))
            await _upgrade(db, fresh)
            await db.executescript(writes.SETUP)
            tally_path.touch()
            tally = stack.enter_context(tally_path.open("r+b", buffering=0))
        except filelock.Timeout:
            raise LedgerError(f"another coordinator is using the ledger {path}") from None
        except (OSError, sqlite3.Error) as error:
            raise LedgerError(f"cannot open the ledger {path}: {error}") from error
        behind = announced[0] == meta.epoch and announced[1] > meta.commits
        if behind or counted is None or counted > meta.commits:
            meta.epoch = new_epoch()
        ledger = Ledger(path, db, meta, tally)
        await ledger.commit(Changes(), meta.wall, meta.time)
        snapshot = snapshot or await ledger.snapshot()
        snapshot.epoch = meta.epoch
        yield ledger, snapshot


def _inspect(path: Path, fresh: Meta, counted: int | None) -> tuple[Meta, Snapshot | None]:
    """The snapshot is None where the format must be upgraded first."""
    with read_only(path) as db:
        if path.stat().st_size <= CHECKED_AT_START_BYTES:
            check_pages(db)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version == 0 and counted:
            raise ValueError(f"it is empty, and once held {counted:,} commits")
        meta = read_meta(db) if version else fresh
        snapshot = read_snapshot(db) if version == schema.VERSION else None
    if meta.region != fresh.region:
        raise LedgerError(f"the ledger {path} belongs to region {meta.region}, not {fresh.region}")
    if meta.scale != fresh.scale:
        scales = f"{meta.scale:g}, not {fresh.scale:g}"
        raise LedgerError(f"the ledger {path} runs at time scale {scales}")
    return meta, snapshot


async def _upgrade(db: aiosqlite.Connection, fresh: Meta) -> None:
    ((version,),) = await db.execute_fetchall("PRAGMA user_version")
    await db.execute_fetchall("PRAGMA journal_mode = WAL")
    await db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")
    if version < schema.VERSION:
        steps = "".join(schema.MIGRATIONS[version:])
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {schema.VERSION};"
        await db.executescript(f"BEGIN IMMEDIATE; {steps} {marks}")
        record = META.dump_json(fresh).decode()
        await db.execute("INSERT OR IGNORE INTO meta VALUES (1, ?)", (record,))
        await db.commit()
