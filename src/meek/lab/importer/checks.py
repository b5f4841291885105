"""Signs that a log says something other than what happened."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from meek.files.conventions import Conventions
from meek.lab.importer.incidents import Call
from meek.travel.geo import Place, degrees, distance_km, distances_km, vectors

# Far is beyond both: this distance, and this many times the median distance from the middle.
_FAR_KM = 25.0
_FAR_MEDIANS = 10
# Fewer calls show no daily rhythm.
_RHYTHM_CALLS = 300


@dataclass(frozen=True, slots=True)
class FarPoint:
    call: Call
    away_km: float
    hint: str
    """What may have gone wrong, as a question. It is empty where nothing suggests itself."""

    @property
    def stands_for_none(self) -> bool:
        return _is_round(self.call.place)

    def __str__(self) -> str:
        place = self.call.place
        text = (
            f"{place.lat:g}, {place.lon:g} is {self.away_km:,.0f} km from the middle of the calls"
        )
        return f"{text}; {self.hint}" if self.hint else text


def _is_round(place: Place) -> bool:
    """Like 25.1, 0 or -1, -1, which are real near Greenwich and a missing value anywhere else."""
    return not (place.lat and place.lon) or (place.lat % 1 == 0 and place.lon % 1 == 0)


def far_points(calls: Sequence[Call]) -> list[FarPoint]:
    if not calls:
        return []
    places = vectors([call.place.lat for call in calls], [call.place.lon for call in calls])
    real = np.array([not _is_round(call.place) for call in calls])
    real |= not real.any()
    middle = Place(*map(float, degrees(np.median(places[:, real], axis=1))))
    away_km = distances_km(places, middle.xyz)
    limit_km = max(_FAR_KM, _FAR_MEDIANS * float(np.median(away_km[real])))
    far = sorted(np.flatnonzero(away_km > limit_km).tolist(), key=lambda i: calls[i].line)
    uses = Counter(calls[i].place for i in far)
    hints = {place: _slip(place, middle, limit_km, n) for place, n in uses.items()}
    return [FarPoint(calls[i], float(away_km[i]), hints[calls[i].place]) for i in far]


def half_days(calls: Sequence[Call], zone: tzinfo | None) -> list[str]:
    """For a log that was written on a 12-hour clock and has lost its AM and PM."""
    hours = Counter(datetime.fromtimestamp(call.time, zone or UTC).hour for call in calls)
    if len(calls) >= _RHYTHM_CALLS / 3 and hours.keys() == set(range(1, 13)):
        return ["every call is between 01:00 and 12:59; has the log lost its AM and PM?"]
    return []


def suspect_utc(calls: Sequence[Call], conventions: Conventions) -> list[str]:
    """For a log whose times are all marked UTC, as some portals mark local ones."""
    zone = conventions.timezone
    if conventions.ignore_offsets:
        return []
    if zone and any(datetime.fromtimestamp(call.time, zone).utcoffset() for call in calls):
        return [
            "the times are marked as UTC and were read so; "
            f"if they are really on the clocks of {zone}, add --ignore-offsets"
        ]
    if len(calls) < _RHYTHM_CALLS:
        return []
    # Emergency calls are fewest before dawn.
    hours = np.array([call.time // 3600 % 24 for call in calls], dtype=int)
    hourly = np.bincount(hours, minlength=24)
    quietest = int(np.argmin(sum(np.roll(hourly, shift) for shift in range(-2, 3))))
    solar = round(quietest + float(np.median([call.place.lon for call in calls])) / 15) % 24
    if 1 <= quietest <= 6 and not 0 <= solar <= 7:
        return [
            f"the times are marked as UTC, which puts the quietest hours around {solar:02}:00 by "
            "the sun; if they are really local, pass --timezone and --ignore-offsets"
        ]
    return []


def _slip(place: Place, middle: Place, limit_km: float, uses: int) -> str:
    mended = [
        (Place(place.lat, -place.lon), "is the longitude's sign wrong?"),
        (Place(-place.lat, place.lon), "is the latitude's sign wrong?"),
        (Place(place.lon, place.lat), "are latitude and longitude swapped?"),
    ]
    otherwise = "does this one spot stand for an unknown place?" if uses >= 3 else ""
    return next((hint for p, hint in mended if distance_km(p, middle) <= limit_km), otherwise)
