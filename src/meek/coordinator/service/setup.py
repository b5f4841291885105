"""All that a coordinator is started with."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.location import Location
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.model import Task
from meek.coordinator.settings import Settings
from meek.protocol.broker import Broker
from meek.protocol.topics import Topics
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE


@dataclass(frozen=True, kw_only=True)
class Setup:
    broker: Broker
    topics: Topics
    db: Location
    policy: Policy
    policy_name: str
    settings: Settings = field(default_factory=Settings)
    travel: Travel = STRAIGHT_LINE
    seed: int = 0
    prime: Sequence[Task] = ()
    time_scale: float = 1.0
    start_time: float | None = None
    """What a new ledger's clock first reads; the real time if None."""
    resync_clock: bool = False
    logs_decisions: bool = True
    durable_session: bool = True
    """Whether the broker queues for it while it is away. A replay must not take such a queue."""
    retain_s: float = math.inf
    """How long a finished task keeps its note and place."""
    standby: bool = False
    lease_s: float = 5.0
    """On PostgreSQL, how many real seconds a leader may be silent before it is replaced."""

    @property
    def keep_status_s(self) -> float:
        """A status shows the note and the place, so it may not outlast them."""
        return min(self.settings.keep_status_s, self.retain_s)

    async def dispatcher(self, snapshot: Snapshot) -> Dispatcher:
        """Made in a thread, since a large region takes longer than a lease lasts."""
        return await asyncio.to_thread(
            Dispatcher,
            snapshot,
            replace(self.settings, keep_status_s=self.keep_status_s, retain_s=self.retain_s),
            self.topics,
            self.policy,
            seed=self.seed,
            prime=self.prime,
            travel=self.travel,
        )
