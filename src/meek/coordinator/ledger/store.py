"""The coordinator's own hold on its ledger."""

import asyncio
import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Event, Snapshot, TaskRecord
from meek.coordinator.ledger import forgetting, listing
from meek.coordinator.ledger.errors import LedgerError, damaged
from meek.coordinator.ledger.location import Location
from meek.coordinator.ledger.reader import Reader
from meek.coordinator.ledger.rows import TASK_COLUMNS, Rows, replies_of, task_of
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.session import Session, open_session
from meek.protocol.messages import ListRequest
from meek.protocol.topics import Publication

T = TypeVar("T")

_ON_BROKER = "FROM tasks WHERE finished_at IS NOT NULL AND retained"
# Requests wait for a scrub, so it gets this share of the time at most.
_SCRUBBING_SHARE = 1 / 200


class Ledger(ABC):
    """One task at a time may use it. Queries, `purge` and `renew` are free of that rule."""

    term = 0
    """Rises each time that a coordinator takes over a shared database."""
    lease_s = math.inf
    """This long after its last commit or renewal began, another coordinator may hold it."""
    _scrubbed_bytes = 0
    """Up to this size, it is written anew after a purge."""

    def __init__(self, where: Location, meta: Meta) -> None:
        self.where, self.meta = where, meta
        self._thread = ThreadPoolExecutor(1, "ledger-queries")
        self._session: Session | None = None
        # An earlier coordinator may have died between a purge and its scrub.
        self._scrub_due, self._scrub_at = True, 0.0

    def __str__(self) -> str:
        return str(self.where)

    async def snapshot(self) -> Snapshot:
        self.meta, snapshot = await self._read(lambda reader: (reader.meta(), reader.snapshot()))
        return snapshot

    async def find(self, ids: Collection[str]) -> list[TaskRecord]:
        return self._decoded(task_of, await self._find(ids) if ids else ())

    async def finished_before(self, when: float, limit: int) -> list[TaskRecord]:
        """Tasks whose status is still on the broker, oldest first."""
        query = f"SELECT {TASK_COLUMNS} {_ON_BROKER} AND finished_at < $1 ORDER BY finished_at"
        return self._decoded(task_of, await self._fetch(f"{query} LIMIT $2", when, limit))

    async def finished_pages(self, size: int) -> AsyncIterator[list[TaskRecord]]:
        """The same, newest first, a page at a time."""
        query = (
            f"SELECT {TASK_COLUMNS}, finished_at, seq {_ON_BROKER} "
            "AND (finished_at, seq) < ($1, $2) ORDER BY finished_at DESC, seq DESC LIMIT $3"
        )
        after: Sequence[Any] = (math.inf, 0)
        while rows := await self._fetch(query, *after, size):
            after = rows[-1][-2:]
            yield self._decoded(task_of, rows)

    async def owed(self) -> list[Publication]:
        """Replies that were committed, and that the broker may never have had."""
        rows = await self._fetch("SELECT replies FROM outbox ORDER BY commit_number")
        return [*chain(*self._decoded(lambda row: replies_of(row[0]), rows))]

    async def commit(
        self,
        changes: Changes,
        wall: float,
        time: float,
        *,
        sent_through: int = 0,
        cleared: Sequence[str] = (),
    ) -> None:
        """All or nothing. Replies up to commit `sent_through` have reached the broker, as has the
        clearing of the statuses of the `cleared` tasks."""
        meta = replace(self.meta, wall=wall, time=time, commits=self.meta.commits + 1)
        meta.plan_revision = max(meta.plan_revision, changes.plan_revision)
        await self._write(Rows.of(changes, meta, sent_through, cleared), meta.commits)
        self.meta = meta

    async def list_tasks(self, request: ListRequest, client: str | None) -> listing.Page:
        """Of `client`, or of everyone if that is None."""
        return await self._read(lambda reader: listing.list_tasks(reader, request, client))

    async def history(self, task_id: str) -> tuple[TaskRecord, list[Event]] | None:
        record, events = await self._read(lambda r: (r.task(task_id), r.events(task_id)))
        return (record, events) if record else None

    async def purge(self, before: float) -> list[TaskRecord]:
        """Remove the notes and positions of a few tasks that ended before then, and return those.

        Call it until it returns none: that call removes the database's own copies.
        """
        records = await self._aside(lambda session: forgetting.purge_page(session, before))
        if records:
            self._scrub_due = True
        elif self._scrub_due and (began := time.monotonic()) >= self._scrub_at:
            # A reader can stand in its way. A later call then tries again.
            with contextlib.suppress(LedgerError):
                await self._aside(lambda session: session.scrub(self._scrubbed_bytes))
                self._scrub_due = False
            self._scrub_at = began + (time.monotonic() - began) / _SCRUBBING_SHARE
        return records

    async def renew(self) -> None:  # noqa: B027
        """Extend the lease, or raise LedgerLost."""

    async def check(self) -> None:  # noqa: B027
        """Look for damage that would have taken too long to find at the start."""

    async def close(self) -> None:
        closing = asyncio.wrap_future(self._thread.submit(self._drop_session))
        self._thread.shutdown(wait=False)
        # A query may be waiting for a database that has gone, and the next term must not.
        await asyncio.wait([closing], timeout=1.0)

    @abstractmethod
    async def _fetch(self, query: str, *values: Any) -> Sequence[Sequence[Any]]: ...

    @abstractmethod
    async def _find(self, ids: Collection[str]) -> Sequence[Sequence[Any]]: ...

    @abstractmethod
    async def _write(self, rows: Rows, number: int) -> None: ...

    def _decoded(self, decode: Callable[[Any], T], rows: Sequence[Any]) -> list[T]:
        try:
            return [decode(row) for row in rows]
        except ValueError as error:
            raise damaged(self, error) from error

    async def _read(self, work: Callable[[Reader], T]) -> T:
        def read(session: Session) -> T:
            with session.transaction():
                return work(Reader(session))

        return await self._aside(read)

    async def _aside(self, work: Callable[[Session], T]) -> T:
        """On a connection and a thread of its own, so that no commit waits for it."""

        def run() -> T:
            self._session = self._session or open_session(self.where, self.meta.region, "write")
            try:
                return work(self._session)
            except LedgerError:
                self._drop_session()
                raise

        return await asyncio.wrap_future(self._thread.submit(run))

    def _drop_session(self) -> None:
        if self._session:
            self._session.close()
        self._session = None
