"""A blocking connection to a ledger's file."""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

from meek.coordinator.ledger.errors import LedgerError, damaged
from meek.coordinator.ledger.schema import TABLES, VERSION, check_version
from meek.coordinator.ledger.session import Access

APPLICATION_ID = 0x4D45454B  # "MEEK"
COMPANIONS = ("-wal", "-shm", "-journal", ".lock", ".commits")
PATIENCE_S = 2.0
"""How long anything waits for another's lock."""

_TYPES = {"counter": "INTEGER PRIMARY KEY", "name": "TEXT", "bytes": "BLOB", "then_seq": ""}
_MODES = {"read": "ro", "write": "rw", "create": "rwc"}
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


def companion(path: Path, suffix: str) -> Path:
    return Path(f"{path.resolve()}{suffix}")


def numbered(statement: str) -> str:
    return statement.replace("$", "?")


def fault(path: Path, error: Exception, doing: str) -> LedgerError:
    if getattr(error, "sqlite_errorname", _DAMAGE[0]).startswith(_DAMAGE):
        return damaged(path, error)
    return LedgerError(f"cannot {doing} the ledger {path}: {error}")


class SqliteSession:
    skipping_locked = ""

    def __init__(self, path: Path, access: Access = "read") -> None:
        self.path, self._access = path, access
        self._lock: filelock.BaseFileLock | None = None
        self._new = not path.exists()
        if access != "create" and not path.is_file():
            raise LedgerError(f"there is no ledger at {path}")
        check_place(path)
        with self._faults("open"):
            uri = f"{path.resolve().as_uri()}?mode={_MODES[access]}"
            self.db = sqlite3.connect(
                uri, PATIENCE_S, isolation_level=None, check_same_thread=False, uri=True
            )
            if access != "read":
                # What is overwritten or freed must not stay legible in the file.
                self.db.executescript(
                    "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON"
                )

    def __str__(self) -> str:
        return str(self.path)

    @contextlib.contextmanager
    def transaction(self, write: bool = False) -> Iterator[None]:
        with self._faults("write" if write else "read"):
            self.db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                yield
                self.db.commit()
            finally:
                self.db.rollback()

    def rows(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self.db.execute(numbered(statement), values).fetchall()
        except sqlite3.Error as error:
            raise fault(self.path, error, "read" if self._access == "read" else "use") from error

    def each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        with self._faults("write"):
            self.db.executemany(numbered(statement), rows)

    def version(self) -> int:
        ((application,),) = self.rows("PRAGMA application_id")
        ((version,),) = self.rows("PRAGMA user_version")
        ((tables,),) = self.rows("SELECT count(*) FROM sqlite_master")
        if application != APPLICATION_ID and (application, version, tables) != (0, 0, 0):
            raise LedgerError(f"{self.path} is an SQLite database, but not a Meek ledger")
        check_version(version, self)
        return int(version)

    def create_tables(self) -> None:
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}"
        for statement in f"{TABLES.format_map(_TYPES)}; {marks}".split(";"):
            self.rows(statement)

    def claim(self) -> bool:
        path = companion(self.path, ".lock")
        # A reader makes no file: the folder may be a backup's, and not its to write.
        if self._access == "read" and not path.exists():
            return True
        try:
            self._lock = filelock.FileLock(path, timeout=0, thread_local=False)
            self._lock.acquire()
        except filelock.Timeout:
            return False
        return True

    def check_pages(self) -> None:
        """Read the whole file."""
        ((verdict,),) = self.rows("PRAGMA quick_check(1)")
        if verdict != "ok":
            raise damaged(self, ValueError(verdict))

    def scrub(self, at_most_bytes: float) -> bool:
        # Rows that SQLite moves between pages leave copies that even `secure_delete` misses.
        ((size,),) = self.rows(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        )
        if rewritten := bool(size <= at_most_bytes):
            self.rows("VACUUM")
        ((busy, _, _),) = self.rows("PRAGMA wal_checkpoint(TRUNCATE)")
        if busy:
            raise LedgerError(
                f"another program is reading the ledger {self}, so what was removed is still in "
                "its files; try again"
            )
        return rewritten

    def close(self) -> None:
        self.db.close()
        if self._new and self.path.exists() and not self.path.stat().st_size:
            self.path.unlink()
        if self._lock:
            self._lock.release()

    @contextlib.contextmanager
    def _faults(self, doing: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            raise fault(self.path, error, doing) from error


def check_place(path: Path) -> None:
    if not path.parent.is_dir() or path.is_dir():
        raise LedgerError(f"cannot keep a ledger at {path}: give a file in an existing folder")
