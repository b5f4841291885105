"""All that a coordinator is started with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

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
    db: Path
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
