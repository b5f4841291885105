"""Taking hold of a ledger, as a region's coordinator."""

import contextlib
from collections.abc import AsyncIterator, Callable

from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.location import Location, PostgresUrl, locate
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.store import Ledger

LEASE_S = 5.0


@contextlib.asynccontextmanager
async def open_ledger(
    where: Location | str,
    fresh: Meta,
    announced: tuple[str, int] = ("", 0),
    *,
    wait: bool = False,
    on_wait: Callable[[], None] = lambda: None,
    lease_s: float = LEASE_S,
) -> AsyncIterator[tuple[Ledger, Snapshot]]:
    """A new ledger starts from `fresh`, and an old one must be of its region and time scale.

    `announced` is the epoch and the count of commits that the region last heard of. A ledger that
    is behind it was restored, and its revisions would repeat, so it gets a new epoch. With `wait`,
    this stands by until no other coordinator holds the ledger, and calls `on_wait` whenever
    the database has said that one still does.
    """
    where = locate(where)
    if isinstance(where, PostgresUrl):
        from meek.coordinator.ledger.postgres.election import take_over

        opening = take_over(where, fresh, announced, on_wait if wait else None, lease_s)
    elif wait:
        raise LedgerError(f"a standby needs a postgresql:// ledger, and {where} is a file")
    else:
        from meek.coordinator.ledger.sqlite.opening import take_hold

        opening = take_hold(where, fresh, announced)
    async with opening as opened:
        yield opened
