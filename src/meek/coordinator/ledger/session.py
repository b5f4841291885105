"""A blocking connection to a ledger's tables, whichever database holds them."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal, Protocol

from meek.coordinator.ledger.location import Location, PostgresUrl

Access = Literal["read", "write", "create"]


class Session(Protocol):
    """Statements name their values $1, $2 and so on. `str` gives the ledger's name for errors."""

    skipping_locked: str
    """Ends a SELECT whose rows are about to be changed."""

    def transaction(self, write: bool = False) -> AbstractContextManager[None]:
        """One consistent view, or all of some writes or none. Faults leave it as LedgerError."""

    def rows(self, statement: str, *values: Any) -> Sequence[Sequence[Any]]: ...

    def each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None: ...

    def version(self) -> int:
        """The ledger's format, or 0 where it has no tables yet."""

    def create_tables(self) -> None: ...

    def claim(self) -> bool:
        """Keep coordinators out until `close`. False if one is there."""

    def scrub(self, at_most_bytes: float) -> bool:
        """Drop the database's copies of what was removed.

        The ledger is written anew, and closed to others meanwhile, unless it is larger than that.
        Return whether it was.
        """

    def close(self) -> None: ...


def open_session(where: Location, region: str | None = None, access: Access = "read") -> Session:
    """`region` picks one of a database's. It may be None where there is only one."""
    if isinstance(where, PostgresUrl):
        from meek.coordinator.ledger.postgres.session import PostgresSession

        return PostgresSession(where, region, access)
    from meek.coordinator.ledger.sqlite.session import SqliteSession

    return SqliteSession(where, access)
