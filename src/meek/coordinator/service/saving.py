"""Getting each batch into the ledger, and doing without one that cannot be written."""

import time
from collections.abc import Sequence

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.schema import LedgerError
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.timekeeper import Timekeeper

log = structlog.get_logger()


class Saving:
    def __init__(self, ledger: Ledger, clock: Timekeeper, max_held: int) -> None:
        self._ledger, self._clock, self._max_held = ledger, clock, max_held
        self._held = Changes()
        self.problem: str | None = None
        """Why the ledger cannot be written, while that is so."""

    async def find(self, ids: set[str]) -> list[TaskRecord]:
        held = self._held.tasks
        return [*await self._ledger.find(ids), *(held[i] for i in ids & held.keys())]

    async def write(
        self, changes: Changes, sent_through: int = 0, cleared: Sequence[str] = ()
    ) -> bool:
        """Whether it was committed. If not, `problem` says why."""
        try:
            await self._ledger.commit(
                changes, time.time(), self._clock.now(), sent_through=sent_through, cleared=cleared
            )
        except LedgerError as error:
            if not self.problem:
                log.error("nothing is accepted until the ledger can be written", cause=str(error))
                self.problem = str(error)
            return False
        return True

    def hold(self, changes: Changes) -> None:
        """Remember the rejections made without a ledger, so that no duplicate is later accepted."""
        if len(self._held.tasks) < self._max_held:
            self._held.tasks |= changes.tasks
            self._held.events += changes.events

    async def recover(self) -> bool:
        """Try to write what was held."""
        if await self.write(self._held):
            log.warning("the ledger can be written again")
            self.problem, self._held = None, Changes()
        return not self.problem
