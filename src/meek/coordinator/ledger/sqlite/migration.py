"""Bringing a file to today's format."""

import contextlib
import math

from meek.coordinator.ledger.copying import fill
from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.reader import read_ledger
from meek.coordinator.ledger.sqlite.session import SqliteSession

_OLD_TABLES = ("meta", "tasks", "phones", "events", "outbox")


def migrate(session: SqliteSession) -> None:
    """In one transaction, so that a kill at any moment leaves either format, whole."""
    session.rows("PRAGMA journal_mode = WAL")
    # Until the commit, a second connection still sees the tables that the first has dropped.
    with session.transaction(write=True), read_ledger(session.path) as old:
        for table in _OLD_TABLES:
            session.rows(f"DROP TABLE {table}")
        fill(session, old)
    # This only gives back the space.
    with contextlib.suppress(LedgerError):
        session.scrub(math.inf)
