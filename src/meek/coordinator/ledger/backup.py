"""A verified copy of a ledger, taken while its coordinator runs."""

import contextlib
import json
import os
import sqlite3
import tempfile
from dataclasses import dataclass
from pathlib import Path

from meek.coordinator.ledger.reader import read_only
from meek.coordinator.ledger.schema import PHONE, TASK, VERSION, LedgerError

_COMPANIONS = ("-wal", "-shm", "-journal", ".lock", ".commits")
_WRITE_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")


@dataclass(frozen=True, slots=True)
class Backup:
    region: str
    tasks: int
    open_tasks: int
    phones: int


def back_up(ledger: Path, target: Path) -> Backup:
    """Write one self-contained file, with mode 600. It appears only once it has been verified."""
    if os.path.lexists(target):
        raise _taken(target)
    if str(target.resolve()) in [f"{ledger.resolve()}{suffix}" for suffix in _COMPANIONS]:
        raise LedgerError(f"the ledger itself uses the name {target}; choose another")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".meek-backup-") as folder:
            draft = Path(folder) / "draft.db"
            draft.touch(0o600)
            with read_only(ledger) as source:
                if source.execute("PRAGMA user_version").fetchone() == (0,):
                    raise LedgerError(f"the ledger {ledger} is empty")
                _copy(source, draft)
                # Here, so that damage is laid to the ledger and not to its copy.
                backup = _verify(draft)
            _publish(draft, target)
    except FileExistsError:
        raise _taken(target) from None
    except OSError as error:
        raise LedgerError(f"cannot write the backup {target}: {error.strerror}") from error
    return backup


def _taken(target: Path) -> LedgerError:
    return LedgerError(f"{target} already exists, and a backup never overwrites")


def _copy(source: sqlite3.Connection, draft: Path) -> None:
    try:
        with contextlib.closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(_WRITE_FAULTS):
            raise OSError(0, str(error)) from error
        raise


def _verify(draft: Path) -> Backup:
    """Every page and index, and the records that a coordinator would load."""
    with contextlib.closing(sqlite3.connect(draft)) as db:
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
        ((meta,),) = db.execute("SELECT record FROM meta")
        ((tasks, open_tasks, phones),) = db.execute(
            "SELECT count(*), count(*) - count(finished_at), (SELECT count(*) FROM phones) "
            "FROM tasks"
        )
        # Records of an older format are readable only once a coordinator has upgraded them.
        if db.execute("PRAGMA user_version").fetchone() == (VERSION,):
            for table, adapter in (("tasks", TASK), ("phones", PHONE)):
                for (record,) in db.execute(f"SELECT record FROM {table}"):
                    adapter.validate_json(record)
    return Backup(json.loads(meta)["region"], tasks, open_tasks, phones)


def _publish(draft: Path, target: Path) -> None:
    # A rename would overwrite, and a memory stick has no hard links: claim the name first.
    target.touch(0o600, exist_ok=False)
    draft.replace(target)
    if os.name == "posix":
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
