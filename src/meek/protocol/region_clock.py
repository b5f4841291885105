"""The coordinator's clock, as another program follows it."""

from meek.protocol.clock import Clock
from meek.protocol.messages import ClockReading

# In real seconds. Two readings of one clock differ by less than the first.
_NOISE_S, _JUMP_S = 0.05, 5.0


class RegionClock(Clock):
    """It shows the wall clock's time until it is given a reading."""

    def __init__(self) -> None:
        super().__init__()
        self._reading = ClockReading.of(self)

    def follow(self, reading: ClockReading) -> bool:
        """Return whether the time or its scale has jumped, so that earlier times mean nothing."""
        # The same reading, heard again, may date from before a step of the wall clock.
        if reading == self._reading:
            return False
        self._reading, time, rescaled = reading, reading.clock().now(), reading.scale != self.scale
        apart_s = abs(time - self.now()) / reading.scale
        if rescaled or apart_s > _NOISE_S:
            super().__init__(time, reading.scale)
        return rescaled or apart_s > _JUMP_S

    def at_wall(self, wall: float) -> float:
        """What it shows at the real time `wall`."""
        reading = self._reading
        return reading.time.timestamp() + (wall - reading.wall.timestamp()) * reading.scale
