"""The times that a tracking app gives, allowing for its phone's clock being wrong.

It takes two or three reports to tell a wrong clock from a slow network, so the first are misdated.
`doubted_since` says which reports to date again once that is known.
"""

import math
from collections.abc import Callable

from meek.protocol.phone_clock import PhoneClock

# In real seconds. The coordinator's usual tolerance is wider, so it does not correct a time twice.
_TOLERANCE_S = 60.0
_BUNCH_S = 5.0


class AppClock:
    """`region_time` puts real times on the clock of arrivals, which runs `scale` times as fast."""

    def __init__(self, region_time: Callable[[float], float] = float, scale: float = 1.0) -> None:
        self._region_time, self._scale, self._clock = region_time, scale, PhoneClock()
        self._stated = self._arrival = -math.inf
        self.doubted_since = 0.0
        """No report that arrived before this needs dating again."""

    def date(self, stated: float) -> float:
        return max(0.0, self._region_time(stated) + self._clock.behind_s)

    def hear(self, made_at: float, arrival: float) -> bool:
        """Learn from a report that was not retained. Return whether `date` has changed."""
        if (stated := self._region_time(made_at)) == self._stated:
            return False  # a repeated fix says nothing of the clock
        clock, before_s, tolerance_s = self._clock, self._clock.behind_s, _TOLERANCE_S * self._scale
        apart_s = arrival - self._arrival
        bunched = apart_s < min(_BUNCH_S * self._scale, abs(stated - self._stated) / 2)
        if clock.odd is None and not bunched:
            self.doubted_since = arrival
        self._stated, self._arrival = stated, arrival
        clock.follow(stated, arrival, tolerance_s)
        if bunched:
            # A report that waited as long as its clock is fast seems to be on time. A bunch shows
            # only that no report was made after it arrived.
            wrong = before_s or stated > arrival + tolerance_s
            clock.behind_s = min(before_s, arrival - stated) if wrong else 0.0
        return clock.behind_s != before_s
