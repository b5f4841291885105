"""Reading a ledger of any format without writing to it, which is safe while a coordinator runs."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from meek.coordinator.dispatch.records import Event, PhoneRecord, RoadsRecord, Snapshot, TaskRecord
from meek.coordinator.ledger import format1
from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.location import Location, locate
from meek.coordinator.ledger.rows import TASK_COLUMNS, event_of, task_of
from meek.coordinator.ledger.schema import META, PHONE, ROADS, Meta
from meek.coordinator.ledger.session import Session, open_session
from meek.coordinator.scheduling import history

_PAGE = 500


class Reader:
    """Use it inside a transaction of its session."""

    _task_columns = TASK_COLUMNS
    _event_columns = "(SELECT id FROM tasks WHERE tasks.seq = task), at, kind, actor, data"
    _of_task = "task = (SELECT seq FROM tasks WHERE id = $1)"

    def __init__(self, session: Session) -> None:
        self.session = session

    def __str__(self) -> str:
        return str(self.session)

    def meta(self) -> Meta:
        ((record,),) = self.session.rows("SELECT record FROM meta")
        return META.validate_json(record)

    def check_region(self, region: str | None) -> None:
        """A file holds one region, so naming another must not pass for choosing it."""
        if region not in (None, own := self.meta().region):
            raise LedgerError(f"the ledger {self} belongs to region {own}, not {region}")

    def roads(self) -> RoadsRecord:
        ((record,),) = self.session.rows("SELECT roads FROM meta")
        return ROADS.validate_json(record)

    def phones(self) -> list[PhoneRecord]:
        return [
            self._phone(r) for (r,) in self.session.rows("SELECT record FROM phones ORDER BY id")
        ]

    def task(self, task_id: str) -> TaskRecord | None:
        return next(iter(self.tasks_where("WHERE id = $1", task_id)), None)

    def tasks(self) -> Iterator[TaskRecord]:
        """In the order in which they were answered, a few in memory at a time."""
        return (record for record, _ in self.tasks_and_retention())

    def tasks_and_retention(self) -> Iterator[tuple[TaskRecord, bool]]:
        """With each, whether its status is still on the broker."""
        for retained, *row in self._all("tasks", f"retained, {self._task_columns}"):
            yield self._task(row), bool(retained)

    def tasks_where(self, clause: str, *values: Any) -> list[TaskRecord]:
        query = f"SELECT {self._task_columns} FROM tasks {clause}"
        return [self._task(row) for row in self.session.rows(query, *values)]

    def events(self, task_id: str) -> list[Event]:
        query = f"SELECT at, kind, actor, data FROM events WHERE {self._of_task} ORDER BY seq"
        return [self._event((task_id, *row)) for row in self.session.rows(query, task_id)]

    def all_events(self) -> Iterator[Event]:
        """In order. Those of the whole region, such as a road's closure, have the task ""."""
        return map(self._event, self._all("events", self._event_columns))

    def outbox(self) -> Sequence[Sequence[Any]]:
        return self.session.rows("SELECT commit_number, replies FROM outbox ORDER BY 1")

    def snapshot(self) -> Snapshot:
        meta, phones = self.meta(), self.phones()
        open_tasks = self.tasks_where("WHERE finished_at IS NULL ORDER BY arrival, seq")
        booked = {b.phone for record in open_tasks for b in record.bookings if b.open}
        if unknown := booked.difference(phone.id for phone in phones):
            raise ValueError(f"an open task is booked with {min(unknown)}, which it does not know")
        # A purged task has no place to learn from.
        latest = self.tasks_where(f"ORDER BY seq DESC LIMIT {history.CAPACITY}")
        recent = [record.task() for record in reversed(latest) if not record.purged]
        return Snapshot(meta.epoch, meta.plan_revision, phones, open_tasks, recent, self.roads())

    def _all(self, table: str, columns: str) -> Iterator[Sequence[Any]]:
        query = f"SELECT seq, {columns} FROM {table} WHERE seq > $1 ORDER BY seq LIMIT {_PAGE}"
        after = 0
        while rows := self.session.rows(query, after):
            after = rows[-1][0]
            yield from (row[1:] for row in rows)

    def _task(self, row: Sequence[Any]) -> TaskRecord:
        return task_of(row)

    def _phone(self, record: str) -> PhoneRecord:
        return PHONE.validate_json(record)

    def _event(self, row: Sequence[Any]) -> Event:
        return event_of(*row)


class _Format1Reader(Reader):
    _task_columns = "id, record"
    _event_columns = "task, at, kind, actor, data"
    _of_task = "task = $1"

    def roads(self) -> RoadsRecord:
        return RoadsRecord()

    def _task(self, row: Sequence[Any]) -> TaskRecord:
        return format1.task(row[1], self.events(row[0]))

    def _phone(self, record: str) -> PhoneRecord:
        return format1.phone(record)

    def _event(self, row: Sequence[Any]) -> Event:
        return format1.event(*row)


@contextlib.contextmanager
def view(session: Session) -> Iterator[Reader]:
    """The ledger as it stands at one moment."""
    with session.transaction():
        if not (version := session.version()):
            raise LedgerError(f"the ledger {session} is empty")
        yield _Format1Reader(session) if version == 1 else Reader(session)


@contextlib.contextmanager
def read_ledger(where: Location | str, region: str | None = None) -> Iterator[Reader]:
    """`region` picks one of a database's. It may be None where there is only one."""
    with (
        contextlib.closing(open_session(locate(where), region)) as session,
        view(session) as reader,
    ):
        yield reader
