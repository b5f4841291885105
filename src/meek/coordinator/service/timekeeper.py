"""The coordinator's clock, which no step of the wall clock moves while a task is open."""

import time

import structlog

from meek.coordinator.ledger.schema import Meta
from meek.protocol.clock import Clock

log = structlog.get_logger()

# The wall clock has stepped when it differs by more than this from the steady one.
STEP_S = 1.0


class Timekeeper:
    def __init__(self, meta: Meta, resync: bool = False) -> None:
        """Go on from the ledger's last reading, and never from before it."""
        wall = time.time()
        self.started = wall
        self._follows_wall = meta.follows_wall
        start = meta.time + max(0.0, wall - meta.wall) * meta.scale
        if meta.follows_wall and (resync or abs(start - wall) <= STEP_S):
            start = wall
        self.clock = Clock(start, meta.scale)
        self._wall_clock = Clock()

    def now(self) -> float:
        return self.clock.now()

    def wall_stepped(self) -> bool:
        """Whether the wall clock has stepped since this last said so."""
        step_s = time.time() - self._wall_clock.now()
        if abs(step_s) <= STEP_S:
            return False
        log.warning("the wall clock stepped; bookings keep their time", by_s=round(step_s, 1))
        self._wall_clock = Clock()
        return True

    def rejoin_wall(self) -> float:
        """Show the real time again, if it is meant to and does not. Return the change."""
        behind_s = time.time() - self.now()
        if not self._follows_wall or abs(behind_s) <= STEP_S:
            return 0.0
        log.warning("no task is open, so the clock rejoins real time", by_s=round(behind_s, 1))
        self.clock = Clock()
        return behind_s
