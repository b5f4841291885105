"""A `meek serve` process: the leader of its region, or a standby that waits to be."""

import asyncio
import gc
from pathlib import Path

import structlog

from meek.coordinator.ledger.errors import LedgerLost, LedgerUnreachable
from meek.coordinator.service.coordinator import Coordinator
from meek.coordinator.service.links import NO_BROKER
from meek.coordinator.service.observer import Observer
from meek.coordinator.service.probe import Probe
from meek.coordinator.service.setup import Setup
from meek.coordinator.service.startup import RETRY_S, open_coordinator
from meek.protocol.connection import LinkError, Refused

log = structlog.get_logger()


class Service:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.observer = Observer()
        self.coordinator: Coordinator | None = None
        """While it leads."""
        self._probe: Probe | None = None
        self._problem: str | None = "starting"
        self._stopping = self._has_led = self._has_waited = False
        self._taking_turn: asyncio.Task[None] | None = None

    def stop(self) -> None:
        self._stopping = True
        if self.coordinator:
            self.coordinator.stop()
        elif self._taking_turn:
            self._taking_turn.cancel()

    def faults(self) -> list[str]:
        """Whatever keeps it from its work, or a standby from taking over. Any thread may ask."""
        if coordinator := self.coordinator:
            return coordinator.faults()
        if (probe := self._probe) and not probe.link.connected:
            return [NO_BROKER]
        return [problem] if (problem := self._problem) else []

    async def run(self) -> None:
        stands_by = self.setup.standby
        while not self._stopping:
            self._taking_turn = asyncio.create_task(self._lead(stands_by))
            try:
                await self._taking_turn
            except asyncio.CancelledError:
                if not self._stopping:
                    raise
            except (LedgerLost, LedgerUnreachable, LinkError) as error:
                # At the start, a server that is not there is more likely a mistake than an outage.
                passing = (self._has_led or self._has_waited) and (
                    stands_by or not isinstance(error, LinkError)
                )
                if not passing or isinstance(error, Refused) or isinstance(self.setup.db, Path):
                    raise
                if self.coordinator:
                    log.error("no longer the leader", cause=str(error))
                # Even without --standby: another may have been started while we were away.
                stands_by, self.coordinator, self._probe = True, None, None
                self._problem = str(error)
                await asyncio.sleep(RETRY_S)

    async def _lead(self, stands_by: bool) -> None:
        if self._has_led:
            gc.unfreeze()
            gc.collect()  # or each term's records would be frozen along with the next's
        async with open_coordinator(self.setup, self._waiting if stands_by else None) as leader:
            leader.observer, self.coordinator, self._has_led = self.observer, leader, True
            # Collections would walk every library and record again and again, and find nothing.
            gc.freeze()
            await leader.run()

    def _waiting(self, probe: Probe, problem: str | None) -> None:
        if problem != self._problem:
            if problem:
                log.warning("waiting for the database", cause=problem)
            else:
                log.info("standing by", region=self.setup.topics.region, ledger=str(self.setup.db))
        self._probe, self._problem, self._has_waited = probe, problem, True
