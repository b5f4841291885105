"""Purging a ledger from outside, whether or not a coordinator is running."""

import contextlib
import math
import time
from dataclasses import dataclass

from meek.coordinator.ledger.errors import LedgerBusy
from meek.coordinator.ledger.forgetting import DUE, purge_page, purge_phones
from meek.coordinator.ledger.location import Location
from meek.coordinator.ledger.reader import view
from meek.coordinator.ledger.schema import VERSION
from meek.coordinator.ledger.session import Access, open_session
from meek.coordinator.ledger.sqlite.opening import migrate
from meek.coordinator.ledger.sqlite.session import SqliteSession

# Even a slow disk writes this much before a coordinator's commit would give up waiting.
_SCRUBBED_IN_USE_BYTES = 8 << 20
_PAUSE_S = 0.02


@dataclass(frozen=True, slots=True)
class Purged:
    before: float
    tasks: int
    on_broker: int
    """How many of them still have a status there."""
    rewritten: bool
    """Whether the tables were written anew, which leaves no trace in their unused space."""
    upgraded: bool
    """Whether the file had to be brought to today's format first."""


def purge_ledger(where: Location, region: str | None, retain_s: float, dry_run: bool) -> Purged:
    access: Access = "read" if dry_run else "write"
    with contextlib.closing(open_session(where, region, access)) as session:
        with view(session) as reader:
            reader.check_region(region)
            before, old = reader.meta().now() - retain_s, session.version() < VERSION
            due = "WHERE finished_at < $1" if old else DUE
            ((tasks, on_broker),) = session.rows(
                f"SELECT count(*), count(*) FILTER (WHERE retained) FROM tasks {due}", before
            )
        if dry_run:
            return Purged(before, tasks, on_broker, rewritten=False, upgraded=False)

        alone = session.claim()
        if old and isinstance(session, SqliteSession):
            if not alone:
                raise LedgerBusy(f"an older release is using the ledger {where}; stop it first")
            migrate(session)
        tasks = 0
        while page := purge_page(session, before):
            tasks += len(page)
            # SQLite's lock has no queue, so leave the coordinator a turn.
            time.sleep(0 if alone else _PAUSE_S)
        purge_phones(session, before, before + retain_s)
        rewritten = session.scrub(math.inf if alone else _SCRUBBED_IN_USE_BYTES)
    return Purged(before, tasks, on_broker, rewritten, upgraded=old)
