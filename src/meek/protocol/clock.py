"""The region's clock, which may run faster than real time."""

import time
from datetime import UTC, datetime, timedelta
from functools import lru_cache

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=16_384)  # a booking's times are written out again with each plan and status
def moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(0, seconds)


def rfc3339(seconds: float) -> str:
    """To the second, for people."""
    return moment(seconds).isoformat(timespec="seconds").replace("+00:00", "Z")


def steady_s() -> float:
    """Real seconds that no step of the wall clock touches; on Linux, a suspend counts too."""
    boot_clock = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if boot_clock is None else time.clock_gettime(boot_clock)


class Clock:
    """Reads `start` now, by default the wall clock's time, and runs on steadily from there."""

    def __init__(self, start: float | None = None, scale: float = 1.0) -> None:
        self._start = time.time() if start is None else start
        self._origin = steady_s()
        self.scale = scale

    @classmethod
    def following(cls, wall: float, reading: float, scale: float) -> "Clock":
        """The clock that showed `reading` at real time `wall`."""
        return cls(reading + (time.time() - wall) * scale, scale)

    def now(self) -> float:
        return self._start + (steady_s() - self._origin) * self.scale

    def real_s_until(self, when: float) -> float:
        return max(0.0, (when - self.now()) / self.scale)
