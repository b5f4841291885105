"""Keeping the broker's retained state true: rebuilt after each connection, cleared when old."""

from collections import deque
from collections.abc import AsyncIterator
from itertools import islice

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.ledger.store import Ledger
from meek.protocol.link import Link
from meek.protocol.topics import Publication

# Small enough that a request never waits long, and a watcher's queue on the broker keeps up.
PAGE = 100


class Upkeep:
    """Call it only between batches, when memory holds nothing that the ledger lacks."""

    def __init__(self, ledger: Ledger, link: Link) -> None:
        self._ledger, self._link = ledger, link
        self._rebuilding: AsyncIterator[list[Publication]] | None = None
        self._clearing: list[str] = []
        self._clearing_mark = 0
        self._owed: deque[tuple[int, int]] = deque()
        self.more_to_clear = True

    @property
    def busy(self) -> bool:
        return self._rebuilding is not None

    def rebuild(self, dispatcher: Dispatcher) -> None:
        """A broker that kept our session may still have lost its last seconds, so always."""
        self._rebuilding = self._pages(dispatcher)

    async def rebuild_some(self) -> None:
        if self._rebuilding and self._link.published - self._link.confirmed < PAGE:
            page = await anext(self._rebuilding, None)
            if page is None:
                self._rebuilding = None
            for publication in page or ():
                self._link.publish(publication)

    async def clear_some(self, dispatcher: Dispatcher, now: float) -> None:
        if self._clearing:
            return
        board = dispatcher.board
        records = await self._ledger.finished_before(now - board.settings.keep_status_s, 5 * PAGE)
        for record in records:
            self._link.publish(
                Publication(board.topics.status(record.client, record.id), b"", True)
            )
        self._clearing, self._clearing_mark = [r.id for r in records], self._link.published
        self.more_to_clear = len(records) == 5 * PAGE

    def note_replies(self, commit_number: int) -> None:
        """The replies of commits up to this one have just been handed to the link."""
        self._owed.append((self._link.published, commit_number))

    def take_confirmed(self) -> tuple[int, list[str]]:
        """For the next commit: the `sent_through` and `cleared` that the broker has confirmed."""
        confirmed, sent_through = self._link.confirmed, 0
        while self._owed and self._owed[0][0] <= confirmed:
            sent_through = self._owed.popleft()[1]
        cleared: list[str] = []
        if self._clearing_mark <= confirmed:
            cleared, self._clearing = self._clearing, []
        return sent_through, cleared

    async def _pages(self, dispatcher: Dispatcher) -> AsyncIterator[list[Publication]]:
        live, board = dispatcher.retained(), dispatcher.board
        while page := list(islice(live, PAGE)):
            yield page
        async for records in self._ledger.finished_pages(PAGE):
            clearing = set(self._clearing)
            yield [
                views.status(r, board.topics, board.epoch) for r in records if r.id not in clearing
            ]
