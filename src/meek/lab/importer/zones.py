"""Roughly where on earth a time zone is."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from importlib import resources

from meek.travel.geo import Place, distance_km

# A zone's clocks may be two hours off the sun's.
_SLACK_DEGREES = 30


@dataclass(frozen=True, slots=True)
class Whereabouts:
    name: str
    lon: float
    lat: float | None = None
    """Unknown for a bare offset from UTC."""

    def away_km(self, place: Place) -> float:
        if self.lat is not None:
            return distance_km(place, Place(self.lat, self.lon))
        apart = abs((place.lon - self.lon + 180) % 360 - 180)
        return distance_km(Place(0, 0), Place(0, max(0.0, apart - _SLACK_DEGREES)))


def whereabouts(zone: tzinfo | None) -> Whereabouts | None:
    """The zone's chief city, by the tz database. UTC is used everywhere, and so gives None."""
    if zone is None:
        return None
    table = resources.files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    angles = r"([+-])(\d\d)(\d\d)\d*([+-])(\d{3})(\d\d)\d*"
    if row := re.search(rf"\t{angles}\t{re.escape(str(zone))}\s", table):
        lat, lon = (float(f"{row[n]}1") * (int(row[n + 1]) + int(row[n + 2]) / 60) for n in (1, 4))
        return Whereabouts(str(zone), lon, lat)
    offset = zone.utcoffset(datetime(2027, 1, 1))
    return Whereabouts(str(zone), offset.total_seconds() / 240) if offset else None
