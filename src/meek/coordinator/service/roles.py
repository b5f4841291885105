"""A `meek serve` process: it becomes the leader of its region, or stands by until it can."""

import asyncio
import contextlib
import gc
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import structlog

from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.errors import LedgerLost, LedgerUnreachable
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.coordinator import Coordinator, Observer
from meek.coordinator.service.lease import Lease
from meek.coordinator.service.links import NO_BROKER
from meek.coordinator.service.probe import Probe, RegionTaken
from meek.coordinator.service.setup import Setup
from meek.protocol.connection import LinkError, Refused

log = structlog.get_logger()

RETRY_S = 0.25

Waiting = Callable[[Probe, str | None], None]
"""Told that a standby is waiting, and why it cannot reach the database if that is so."""


@contextlib.asynccontextmanager
async def open_coordinator(
    setup: Setup, waiting: Waiting | None = None
) -> AsyncIterator[Coordinator]:
    """Take the ledger and make sure of the region. Then `run` it.

    With `waiting`, stand by for as long as another coordinator holds the ledger.
    """
    async with contextlib.AsyncExitStack() as stack:
        async with Probe(setup.broker, setup.topics) as probe:
            if await probe.answered() and not waiting:
                raise RegionTaken(setup.topics)
            if waiting:
                ledger, snapshot = await _elected(stack, setup, probe, waiting)
            else:
                ledger, snapshot = await _opened(stack, setup, probe, None)
            lease = await stack.enter_async_context(Lease(ledger))
            # A predecessor on this ledger has lost it. One on another ledger may well be alive.
            if waiting and probe.announced[0] != ledger.meta.epoch and await probe.answered():
                raise RegionTaken(setup.topics)
        coordinator = Coordinator(setup, ledger, lease, await setup.dispatcher(snapshot))
        del snapshot  # or its records would stay in memory for as long as this block lasts
        yield coordinator


async def _elected(
    stack: contextlib.AsyncExitStack, setup: Setup, probe: Probe, waiting: Waiting
) -> tuple[Ledger, Snapshot]:
    while True:
        # One that cannot reach the broker must leave the lead to one that can.
        await probe.connected()
        try:
            return await _opened(stack, setup, probe, waiting)
        except (LedgerUnreachable, LedgerLost) as error:
            waiting(probe, str(error))
        await asyncio.sleep(RETRY_S)


async def _opened(
    stack: contextlib.AsyncExitStack, setup: Setup, probe: Probe, waiting: Waiting | None
) -> tuple[Ledger, Snapshot]:
    wall = time.time()
    follows_wall = setup.time_scale == 1 and setup.start_time is None
    start = wall if setup.start_time is None else setup.start_time
    fresh = Meta(setup.topics.region, setup.time_scale, follows_wall, wall, start)
    return await stack.enter_async_context(
        open_ledger(
            setup.db,
            fresh,
            probe.announced,
            wait=bool(waiting),
            on_wait=lambda: waiting(probe, None) if waiting else None,
            lease_s=setup.lease_s,
        )
    )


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
