"""The times of the trips between all of a puzzle's places.

On a map each row is a search of all its roads. So they are found one at a time, and a puzzle takes
over what the last one found.
"""

import math
from collections.abc import Generator

import numpy as np

from meek.travel.geo import Floats, Place
from meek.travel.model import Ends, Pace, Travel


class TripTable:
    def __init__(self, travel: Travel) -> None:
        self.travel = travel
        self._last: dict[Pace, tuple[dict[Place, int], Floats]] = {}

    def find(self, places: dict[Place, int], pace: Pace) -> Generator[None, None, Floats]:
        """It yields after each search, and returns the times from each place to each."""
        count, travel = len(places), self.travel
        xyz = np.array([place.xyz for place in places]).T
        ends = Ends(xyz, np.full(count, pace.s_per_km), np.full(count, float(pace.mode_index)))
        times_s = np.empty((count, count))
        known, known_s = self._last.get(pace, ({}, times_s))
        kept = {place: row for place, row in places.items() if place in known}
        if 2 * len(kept) > count:
            rows, old_rows = [*kept.values()], [known[place] for place in kept]
            times_s[np.ix_(rows, rows)] = known_s[np.ix_(old_rows, old_rows)]
        else:
            kept = {}  # a new place takes two searches, so it is quicker to start afresh
        for place, row in places.items():
            if place not in kept:
                times_s[row] = travel.trips_from(place, ends, math.inf).time_s
                yield
                if kept:
                    times_s[:, row] = travel.trips_to(place, ends, math.inf).time_s
                    yield
        self._last[pace] = places, times_s
        return times_s
