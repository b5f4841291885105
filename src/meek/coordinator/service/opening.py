"""Becoming a region's coordinator."""

import contextlib
import time
from collections.abc import AsyncIterator

from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.service.coordinator import Coordinator
from meek.coordinator.service.probe import last_coordinator
from meek.coordinator.service.setup import Setup


@contextlib.asynccontextmanager
async def open_coordinator(setup: Setup) -> AsyncIterator[Coordinator]:
    """Take the ledger and make sure of the region. Then `run` it."""
    wall = time.time()
    follows_wall = setup.time_scale == 1 and setup.start_time is None
    start = wall if setup.start_time is None else setup.start_time
    fresh = Meta(setup.topics.region, setup.time_scale, follows_wall, wall, start)
    last = await last_coordinator(setup.broker, setup.topics)
    announced = (last.epoch, last.commits or 0) if last else ("", 0)
    async with open_ledger(setup.db, fresh, announced) as (ledger, snapshot):
        yield Coordinator(setup, ledger, snapshot)
