"""Learning that a phone's clock is wrong, from the dates in its reports and when they arrive."""

from dataclasses import dataclass


@dataclass(slots=True)
class PhoneClock:
    behind_s: float = 0.0
    """Add it to the phone's times to get the region's."""
    odd: tuple[float, float] | None = None
    """The time in the last report, and of its arrival, if they did not fit `behind_s`."""
    in_step: int = 0
    """How many reports in a row have kept step with the odd one before them."""
    logged: bool = False

    @property
    def may_be_behind_s(self) -> float:
        """The most by which it can be slow, while late reports leave that in doubt."""
        return max(0.0, self.behind_s, self.odd[1] - self.odd[0] if self.odd else 0.0)

    def follow(self, stated: float, arrival: float, tolerance_s: float) -> bool:
        """Take in a live report. Return whether `behind_s` has been found to be wrong.

        Reports that were held up arrive in a bunch. Only a wrong clock keeps step with their
        arrival.
        """
        behind_s, last = arrival - stated, self.odd
        error_s = behind_s - self.behind_s
        if abs(error_s) <= tolerance_s:
            self.odd = None
            if self.behind_s and error_s < 0:
                self.behind_s = behind_s  # the quickest report says the most
            return False
        if self.behind_s and abs(behind_s) <= tolerance_s:
            self.behind_s, self.odd = 0.0, None
            return True
        self.odd = (stated, arrival)
        in_step, self.in_step = self.in_step, 0
        if last is None:
            return False
        apart_s, before_s = arrival - last[1], last[1] - last[0]
        jitter_s = min(apart_s / 3, max(tolerance_s / 4, abs(behind_s) / 8))
        if behind_s > 10 * tolerance_s and apart_s > tolerance_s / 2:
            # No network holds up one report after another for so long, however uneven it is.
            jitter_s = min(behind_s / 8, apart_s / 2 if behind_s > before_s else behind_s)
        if apart_s <= 0 or abs(behind_s - before_s) > jitter_s:
            return False
        # A slow network can keep step for a few minutes, by chance.
        if not in_step and abs(error_s) < 4 * tolerance_s:
            self.in_step = 1
            return False
        self.behind_s, self.odd = min(behind_s, before_s), None
        return True
