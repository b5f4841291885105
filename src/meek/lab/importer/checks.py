"""Signs that a log says something other than what happened."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from meek.files.conventions import Conventions
from meek.lab.importer.calls import Call
from meek.travel.geo import Place, degrees, distance_km, distances_km, vectors

# Far is beyond both: this distance, and this many times the median distance from the middle.
_FAR_KM = 25.0
_FAR_MEDIANS = 10
# Fewer calls show no daily rhythm.
_RHYTHM_CALLS = 300


def far_points(calls: Sequence[Call]) -> list[str]:
    places = vectors([call.place.lat for call in calls], [call.place.lon for call in calls])
    middle = Place(*map(float, degrees(np.median(places, axis=1))))
    away_km = distances_km(places, middle.xyz)
    limit_km = max(_FAR_KM, _FAR_MEDIANS * float(np.median(away_km)))
    far = sorted((calls[i].line, i) for i in np.flatnonzero(away_km > limit_km).tolist())
    return [
        f"line {line}: {calls[i].place.lat:g}, {calls[i].place.lon:g} is {away_km[i]:,.0f} km from "
        f"the middle of the calls{_slip(calls[i].place, middle, limit_km)}"
        for line, i in far
    ]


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


def _slip(place: Place, middle: Place, limit_km: float) -> str:
    mended = [
        (Place(place.lat, -place.lon), "is the longitude's sign wrong?"),
        (Place(-place.lat, place.lon), "is the latitude's sign wrong?"),
        (Place(place.lon, place.lat), "are latitude and longitude swapped?"),
    ]
    return next((f"; {hint}" for p, hint in mended if distance_km(p, middle) <= limit_km), "")
