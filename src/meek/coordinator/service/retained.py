"""Keeping the broker's retained state true: rebuilt after each connection, cleared when old."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from itertools import islice

import structlog

from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.errors import LedgerError, LedgerLost
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.setup import Setup
from meek.protocol.link import Link
from meek.protocol.topics import Publication

log = structlog.get_logger()

# Small enough that a request never waits long, and a watcher's queue on the broker keeps up.
PAGE = 100
_CLEARED_AT_ONCE = 500
_PURGE_EVERY_S = 5.0


class RetainedState:
    """Call it only between batches, when memory holds nothing that the ledger lacks."""

    def __init__(self, setup: Setup, ledger: Ledger, link: Link) -> None:
        self._ledger, self._link, self._topics = ledger, link, setup.topics
        self._retain_s, self._keep_s = setup.retain_s, setup.keep_status_s
        self._stale = True
        self._rebuilding: AsyncIterator[list[Publication]] | None = None
        self._clearing: set[str] = set()
        self._clearing_mark = 0
        self._more_to_clear = True

    @property
    def rebuilding(self) -> bool:
        return self._stale or self._rebuilding is not None

    def rebuild(self) -> None:
        """A broker that kept our session may still have lost its last seconds, so always."""
        self._stale = True

    async def rebuild_some(self, dispatcher: Dispatcher) -> None:
        if self._stale:
            self._stale, self._rebuilding = False, self._pages(dispatcher)
        if self._rebuilding and self._link.published - self._link.confirmed < PAGE:
            page = await anext(self._rebuilding, None)
            if page is None:
                self._rebuilding = None
            for publication in page or ():
                self._link.publish(publication)

    async def clear_some(self, now: float, due: bool) -> None:
        """Take long-finished tasks' statuses off the broker."""
        if self._clearing or not (due or self._more_to_clear):
            return
        records = await self._ledger.finished_before(now - self._keep_s, _CLEARED_AT_ONCE)
        for record in records:
            topic = self._topics.status(record.client, record.id)
            self._link.publish(Publication(topic, b"", retain=True))
        self._clearing, self._clearing_mark = {r.id for r in records}, self._link.published
        self._more_to_clear = len(records) == _CLEARED_AT_ONCE

    def take_cleared(self) -> list[str]:
        """For the next commit: the tasks whose clearing the broker has confirmed."""
        if not self._clearing or self._clearing_mark > self._link.confirmed:
            return []
        cleared, self._clearing = list(self._clearing), set()
        return cleared

    async def keep_purging(self, now: Callable[[], float], may_write: Callable[[], bool]) -> None:
        """Have the ledger forget the notes and places of tasks that are older than `retain_s`.
        By that age `clear_some` has their statuses too. This alone runs beside the turns."""
        while math.isfinite(self._retain_s):
            try:
                while may_write() and (purged := await self._ledger.purge(now() - self._retain_s)):
                    log.info("purged", tasks=len(purged))
            except LedgerLost:
                raise
            except LedgerError as error:
                log.warning("old tasks could not be purged", cause=str(error))
            except Exception:
                log.exception("old tasks could not be purged")
            await asyncio.sleep(_PURGE_EVERY_S)

    async def _pages(self, dispatcher: Dispatcher) -> AsyncIterator[list[Publication]]:
        live = dispatcher.retained()
        while page := list(islice(live, PAGE)):
            yield page
        async for records in self._ledger.finished_pages(PAGE):
            yield list(_statuses(dispatcher, [r for r in records if r.id not in self._clearing]))


def _statuses(dispatcher: Dispatcher, records: list[TaskRecord]) -> Iterator[Publication]:
    for record in records:
        try:
            yield dispatcher.status_of(record)
        except Exception:
            log.exception("a task's status cannot be published", task=record.id)
