"""A verified copy of a ledger in one SQLite file, taken while its coordinator runs."""

import contextlib
import os
import sqlite3
import tempfile
from pathlib import Path

from meek.coordinator.ledger.copying import Contents, fill
from meek.coordinator.ledger.errors import LedgerError, damaged
from meek.coordinator.ledger.location import Location
from meek.coordinator.ledger.reader import Reader, read_ledger
from meek.coordinator.ledger.sqlite.session import COMPANIONS, SqliteSession, companion

_WRITE_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")


def back_up(ledger: Location, target: Path, region: str | None = None) -> Contents:
    """Write one self-contained file, with mode 600. It appears only once it has been verified."""
    if os.path.lexists(target):
        raise _taken(target)
    if isinstance(ledger, Path) and target.resolve() in [companion(ledger, s) for s in COMPANIONS]:
        raise LedgerError(f"the ledger itself uses the name {target}; choose another")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".meek-backup-") as folder:
            draft = Path(folder) / "draft.db"
            draft.touch(0o600)
            with read_ledger(ledger, region) as source:
                _copy(source, draft)
            contents = _verify(draft, ledger)
            _publish(draft, target)
    except FileExistsError:
        raise _taken(target) from None
    except OSError as error:
        raise LedgerError(f"cannot write the backup {target}: {error.strerror}") from error
    return contents


def _taken(target: Path) -> LedgerError:
    return LedgerError(f"{target} already exists, and a backup never overwrites")


def _copy(source: Reader, draft: Path) -> None:
    with contextlib.closing(SqliteSession(draft, "write")) as copy:
        if not isinstance(source.session, SqliteSession):
            with copy.transaction(write=True):
                fill(copy, source)
            return
        # Page for page, so that it keeps its format and an older release can go back to it.
        try:
            source.session.db.backup(copy.db)
            copy.db.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            if error.sqlite_errorname.startswith(_WRITE_FAULTS):
                raise OSError(0, str(error)) from error
            raise


def _verify(draft: Path, ledger: Location) -> Contents:
    """Every page, index and record."""
    try:
        with read_ledger(draft) as copy:
            ((verdict,),) = copy.session.rows("PRAGMA integrity_check(1)")
            if verdict != "ok":
                raise ValueError(verdict)
            for records in (copy.phones(), copy.tasks(), copy.all_events()):
                for _ in records:
                    pass
            return Contents.of(copy)
    except LedgerError as error:
        # The damage is the ledger's, and not its copy's.
        raise damaged(ledger, error.__cause__ or error) from error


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
