"""Getting each batch into the ledger, and doing without one that cannot be written."""

import time
from collections import deque
from collections.abc import Sequence

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.errors import LedgerError, LedgerLost
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.timekeeper import Timekeeper
from meek.protocol.link import Link

log = structlog.get_logger()


class Committer:
    def __init__(self, ledger: Ledger, link: Link, clock: Timekeeper, max_held: int) -> None:
        self._ledger, self._link, self._clock, self._max_held = ledger, link, clock, max_held
        self._held = Changes()
        self._owed: deque[tuple[int, int]] = deque()
        self.problem: str | None = None
        """Why the ledger cannot be written, while that is so."""

    async def find(self, ids: set[str]) -> list[TaskRecord]:
        held = self._held.tasks
        return [*await self._ledger.find(ids), *(held[i] for i in ids & held.keys())]

    async def send_owed(self) -> None:
        """Replies that an earlier coordinator committed, and may never have sent."""
        for reply in await self._ledger.owed():
            self._link.publish(reply)
        self.note_replies()

    def note_replies(self) -> None:
        """The replies of every commit so far have just been handed to the link."""
        self._owed.append((self._link.published, self._ledger.meta.commits))

    @property
    def replies_confirmed(self) -> bool:
        """Whether a commit would let the ledger forget some."""
        return bool(self._owed) and self._owed[0][0] <= self._link.confirmed

    async def write(self, changes: Changes, cleared: Sequence[str] = ()) -> bool:
        """Whether it was committed. If not, `problem` says why."""
        sent_through = 0
        while self.replies_confirmed:
            sent_through = self._owed.popleft()[1]
        try:
            await self._ledger.commit(
                changes, time.time(), self._clock.now(), sent_through=sent_through, cleared=cleared
            )
        except LedgerLost:
            raise  # it may have been committed, so not even a refusal can be given
        except LedgerError as error:
            if not self.problem:
                self.problem = str(error)
                log.error("nothing is accepted until the ledger can be written", cause=str(error))
            return False
        return True

    def hold(self, changes: Changes) -> None:
        """Remember the rejections made without a ledger, so that no duplicate is later accepted."""
        if len(self._held.tasks) < self._max_held:
            self._held.tasks |= changes.tasks
            self._held.events += changes.events

    async def recover(self) -> bool:
        """Try to write what was held."""
        try:
            written = await self.write(self._held)
        except LedgerError:
            raise
        except Exception:
            log.exception("the refusals given without a ledger cannot be recorded")
            self._held = Changes()
            return False
        if written:
            log.warning("the ledger can be written again")
            self.problem, self._held = None, Changes()
        return written
