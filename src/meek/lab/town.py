"""A generated town: clustered calls with a daily rhythm, and a fleet that is a little too small."""

import math

import numpy as np

from meek.coordinator.scheduling.model import Phone, Task
from meek.lab.scenario import Scenario
from meek.travel.geo import KM_PER_DEGREE, Place

CENTRE = Place(47.61, -122.33)
START = 1_799_136_000.0  # 2027-01-05T08:00:00Z

_DISTRICTS = 5
_PROFILES = [{"aid", "medic"}, {"aid"}, {"aid", "fire"}, {"aid"}, {"aid", "medic", "fire"}]
# Capability, share of calls, duration and time to reach in seconds.
_KINDS = [
    ("aid", 0.55, 1500.0, 1500.0),
    ("medic", 0.27, 2400.0, 720.0),
    ("fire", 0.18, 1800.0, 840.0),
]


class Town:
    def __init__(self, seed: int = 0, centre: Place = CENTRE, radius_km: float = 5.0) -> None:
        self._rng = np.random.default_rng(seed)
        self._centre, self._radius_km = centre, radius_km
        self._districts = self._rng.uniform(-0.7, 0.7, (_DISTRICTS, 2))

    def scenario(self, phones: int, hours: float, calls_per_hour: float) -> Scenario:
        return Scenario(self.fleet(phones), self.calls(hours, calls_per_hour))

    def fleet(self, count: int) -> list[Phone]:
        width = max(2, len(str(count - 1)))
        return [
            Phone(f"p{i:0{width}}", self._place(), frozenset(_PROFILES[i % len(_PROFILES)]), 30.0)
            for i in range(count)
        ]

    def calls(self, hours: float, calls_per_hour: float) -> list[Task]:
        tasks: list[Task] = []
        now = START
        while True:
            rhythm = 1 - 0.4 * math.cos(2 * math.pi * (now / 86_400 - 4 / 24))
            now += round(self._rng.exponential(3600 / (calls_per_hour * rhythm)))
            if now > START + hours * 3600:
                return tasks
            kind = self._rng.choice(len(_KINDS), p=[share for _, share, _, _ in _KINDS])
            needs, _, duration_s, reach_s = _KINDS[kind]
            name, finish_by = f"t{len(tasks):03}", now + reach_s + duration_s
            tasks.append(
                Task(name, now, self._place(), frozenset({needs}), duration_s, now, finish_by)
            )

    def _place(self) -> Place:
        district = self._districts[self._rng.integers(_DISTRICTS)]
        north, east = self._rng.normal(district, 0.25) * self._radius_km / KM_PER_DEGREE
        lat = min(90.0, max(-90.0, self._centre.lat + north))
        lon = self._centre.lon + east / max(math.cos(math.radians(lat)), 0.01)
        return Place(round(float(lat), 5), round(float((lon + 180) % 360 - 180), 5))
