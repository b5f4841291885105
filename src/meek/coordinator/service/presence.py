"""What the coordinator says of itself: retained, as its will, and as its heartbeat."""

from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.setup import Setup
from meek.coordinator.service.timekeeper import Timekeeper
from meek.protocol import VERSION
from meek.protocol.clock import moment
from meek.protocol.messages import ClockReading, CoordinatorInfo


def presence(
    setup: Setup, ledger: Ledger, time: Timekeeper, online: bool, problem: str | None
) -> CoordinatorInfo:
    settings = setup.settings
    return CoordinatorInfo(
        online=online,
        version=VERSION,
        policy=setup.policy_name,
        epoch=ledger.meta.epoch,
        clock=ClockReading.of(time.clock),
        turnout_s=settings.turnout_s,
        confirm_timeout_s=settings.confirm_timeout_s,
        position_max_age_s=settings.position_max_age_s,
        recall_s=settings.recall_s,
        started=moment(time.started),
        commits=ledger.meta.commits,
        term=ledger.term or None,
        problem=problem,
    )
