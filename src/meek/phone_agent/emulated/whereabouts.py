"""Where an emulated phone truly is, as it drives to work and to posts."""

import math

from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.phone_agent.emulated.job import Job, Journey
from meek.phone_agent.emulated.realism import Luck
from meek.travel.geo import Place


class Whereabouts:
    def __init__(self, spec: PhoneSpec, habits: Habits, luck: Luck) -> None:
        self._name, self._pace, self._habits, self._luck = spec.id, spec.pace, habits, luck
        self.travel = habits.travel
        self._place = spec.place
        self.journey: Journey | None = None
        self._job: Job | None = None
        """What the journey is for. None on the way to a post."""

    @property
    def to_post(self) -> Place | None:
        return self.journey.target if self.journey and not self._job else None

    def position(self, at: float) -> Place:
        return self.journey.place_at(at) if self.journey else self._place

    def time_to_s(self, target: Place, at: float) -> float:
        """By the map. On the way to a post, from whichever end of that trip is the farther."""
        origins = [self.position(at), *([self.journey.target] if self.journey else [])]
        return max(self.travel.trip(origin, target, self._pace).time_s for origin in origins)

    def set_out(self, target: Place, job: Job | None, at: float) -> bool:
        """False where there is no way."""
        self.stop(at)
        way = self.travel.way(self._place, target, self._pace)
        if math.isfinite(way.trip.time_s):
            factor = self._luck.trip_factor(job.entry.task if job else f"post {target}")
            self.journey, self._job = Journey(way, target, at, factor), job
        return self.journey is not None

    def stop(self, at: float) -> None:
        if journey := self.journey:
            self._place, self.journey, km = journey.place_at(at), None, journey.km_by(at)
            if self._job:
                self._job.moved_km += km
            else:
                self._habits.witness.went_to_post(self._name, journey.target, journey.left_at, km)
