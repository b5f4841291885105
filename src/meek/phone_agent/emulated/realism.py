"""How far people and their handsets stray from the plan, and the seeded draws from that.

A draw about a task is seeded by its name, so that two policies meet the same luck.
"""

import math
import random
from dataclasses import dataclass
from statistics import NormalDist

from meek.travel.geo import KM_PER_DEGREE, Place

_Z_90 = NormalDist().inv_cdf(0.9)
# What a receiver shows once its count of GPS weeks has rolled over.
_ROLLOVER_S = 1024 * 7 * 86_400.0


@dataclass(frozen=True, slots=True)
class Spread:
    """A log-normal distribution."""

    median: float
    p90: float

    def draw(self, rng: random.Random) -> float:
        return self.median * math.exp(rng.gauss(0, math.log(self.p90 / self.median) / _Z_90))


@dataclass(frozen=True, slots=True)
class Realism:
    """The turnout follows San Francisco's records. The rest is assumed."""

    turnout_s: Spread = Spread(49, 124)
    on_scene: Spread = Spread(0.8, 1.9)
    """As a multiple of the estimate, where the true time is not known."""
    trip: Spread = Spread(1.0, 1.4)
    """As a multiple of the time that the map gives."""
    gps_noise_m: float = 10.0
    jump_chance: float = 0.005
    """For each fix: that it lands 0.5 to 8 km off."""
    zero_chance: float = 0.001
    """For each fix: that it reads 0,0."""
    wrong_clock_chance: float = 0.1
    gap_every_s: float = 4 * 3600
    gap_s: Spread = Spread(90, 300)
    indoors_chance: float = 0.05
    """For each job: that the signal goes at some moment of the work."""
    indoors_s: Spread = Spread(180, 600)


class Luck:
    """One phone's draws. These are of a phone that does exactly as booked."""

    clock_error_s = 0.0

    def turnout_s(self, task: str) -> float:
        return 0.0

    def trip_factor(self, errand: str) -> float:
        return 1.0

    def on_scene_s(self, task: str, estimate_s: float, recorded_s: float | None) -> float | None:
        """None for as long as the booking says."""
        return None

    def fix(self, place: Place) -> Place:
        return place

    def next_gap(self, after: float) -> tuple[float, float] | None:
        """When the signal next goes, and when it returns."""
        return None

    def gap_at_work(self, task: str, start: float, end: float) -> tuple[float, float] | None:
        return None


class HumanLuck(Luck):
    def __init__(self, realism: Realism, seed: int, phone: str) -> None:
        self._realism, self._seed, self._phone = realism, seed, phone
        self._fixes, self._gaps = self._rng("fixes"), self._rng("gaps")
        rng = self._rng("clock")
        self.clock_error_s = rng.gauss(0, 1)
        if rng.random() < realism.wrong_clock_chance:
            sign = rng.choice([-1, 1])
            errors_s = [sign * rng.uniform(60, 2100), sign * 3600, -_ROLLOVER_S]
            self.clock_error_s += rng.choices(errors_s, [6, 3, 1])[0]

    def turnout_s(self, task: str) -> float:
        return self._realism.turnout_s.draw(self._rng(f"turnout {task}"))

    def trip_factor(self, errand: str) -> float:
        return self._realism.trip.draw(self._rng(f"trip {errand}"))

    def on_scene_s(self, task: str, estimate_s: float, recorded_s: float | None) -> float:
        if recorded_s is not None:
            return recorded_s
        return estimate_s * self._realism.on_scene.draw(random.Random(f"{self._seed} work {task}"))

    def fix(self, place: Place) -> Place:
        rng, realism = self._fixes, self._realism
        chance = rng.random()
        if chance < realism.zero_chance:
            return Place(0.0, 0.0)
        north, east = (rng.gauss(0, realism.gps_noise_m / 1000) for _ in range(2))
        if chance < realism.zero_chance + realism.jump_chance:
            km, bearing = rng.uniform(0.5, 8), rng.uniform(0, math.tau)
            north, east = km * math.cos(bearing), km * math.sin(bearing)
        lat = min(90.0, max(-90.0, place.lat + north / KM_PER_DEGREE))
        lon = place.lon + east / KM_PER_DEGREE / max(math.cos(math.radians(lat)), 0.01)
        return Place(round(lat, 6), round((lon + 180) % 360 - 180, 6))

    def next_gap(self, after: float) -> tuple[float, float]:
        start = after + self._gaps.expovariate(1 / self._realism.gap_every_s)
        return start, start + self._realism.gap_s.draw(self._gaps)

    def gap_at_work(self, task: str, start: float, end: float) -> tuple[float, float] | None:
        rng = self._rng(f"indoors {task}")
        if rng.random() >= self._realism.indoors_chance:
            return None
        lost_at = rng.uniform(start, end)
        return lost_at, min(end, lost_at + self._realism.indoors_s.draw(rng))

    def _rng(self, topic: str) -> random.Random:
        return random.Random(f"{self._seed} {self._phone} {topic}")
