"""Writing all of one ledger into another: to move it, to back it up, or to change its format."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from meek.coordinator.ledger.errors import LedgerBusy, LedgerError, damaged
from meek.coordinator.ledger.location import Location
from meek.coordinator.ledger.reader import Reader, view
from meek.coordinator.ledger.rows import WRITES, Row, event_row, phone_row, task_row
from meek.coordinator.ledger.schema import META, ROADS, Meta
from meek.coordinator.ledger.session import Session, open_session

_AT_ONCE = 500


@dataclass(frozen=True, slots=True)
class Contents:
    region: str
    tasks: int
    open_tasks: int
    phones: int

    @classmethod
    def of(cls, reader: Reader) -> "Contents":
        ((tasks, finished, phones),) = reader.session.rows(
            "SELECT count(*), count(finished_at), (SELECT count(*) FROM phones) FROM tasks"
        )
        return cls(reader.meta().region, tasks, tasks - finished, phones)

    def __str__(self) -> str:
        counts = f"tasks {self.tasks:,}, open {self.open_tasks:,}, phones {self.phones:,}"
        return f"region {self.region}, {counts}"


def begin(target: Session, meta: Meta) -> None:
    """Inside a transaction: make an empty ledger."""
    target.create_tables()
    target.rows("INSERT INTO meta (record, roads) VALUES ($1, '{}')", META.dump_json(meta).decode())


def fill(target: Session, source: Reader) -> None:
    """Inside a transaction of each: make `target` a ledger that holds what `source` does."""

    def write(name: str, rows: Iterable[Row]) -> None:
        rest = iter(rows)
        while page := list(islice(rest, _AT_ONCE)):
            target.each(WRITES[name], page)

    try:
        begin(target, source.meta())
        target.rows("UPDATE meta SET roads = $1", ROADS.dump_json(source.roads()).decode())
        write("tasks", (task_row(*pair) for pair in source.tasks_and_retention()))
        write("events", map(event_row, source.all_events()))
        write("phones", map(phone_row, source.phones()))
        write("owed", map(tuple, source.outbox()))
        # What no coordinator could start from must not be committed.
        Reader(target).snapshot()
    except ValueError as error:
        raise damaged(source, error) from error


def copy_ledger(source: Location, target: Location, region: str | None = None) -> Contents:
    """All or nothing. Neither ledger may be in use, and `target` must not have the region yet."""
    with contextlib.closing(open_session(source, region)) as old:
        if not old.claim():
            raise LedgerBusy(
                f"a coordinator is using the ledger {old}; stop it first, or the copy would lack "
                "its later promises"
            )
        with (
            view(old) as reader,
            contextlib.closing(open_session(target, reader.meta().region, "create")) as new,
        ):
            reader.check_region(region)
            free = new.claim()
            with new.transaction(write=True):
                if not free or new.version():
                    raise LedgerError(f"the ledger {new} exists, and a copy never overwrites")
                fill(new, reader)
                return Contents.of(Reader(new))
