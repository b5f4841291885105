"""Questions about the time that also work out when to ask again."""

import math


class Timer:
    """For one look at one phone. Each time that is found to lie ahead is a reason to look again."""

    def __init__(self, now: float, hearing_since: float, recovery_s: float) -> None:
        self.now, self.next = now, math.inf
        self._hearing_since, self._recovery_s = hearing_since, recovery_s

    @property
    def hearing(self) -> bool:
        return self._hearing_since <= self.now

    def reached(self, time: float) -> bool:
        if time > self.now:
            self.next = min(self.next, time)
        return time <= self.now

    def lapsed(self, since: float, limit_s: float) -> bool:
        """Silence counts against a phone only while the coordinator could have heard it."""
        recovered = self._hearing_since + min(limit_s, self._recovery_s)
        return self.reached(max(since + limit_s, recovered))
