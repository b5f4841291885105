"""Becoming a region's coordinator."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable

from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.errors import LedgerLost, LedgerUnreachable
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.coordinator import Coordinator
from meek.coordinator.service.lease import Lease
from meek.coordinator.service.probe import Probe, RegionTaken
from meek.coordinator.service.setup import Setup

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
