"""Projected coordinates, through pyproj."""

import math
from collections.abc import Sequence
from statistics import median

from meek.files.notices import quoted
from meek.protocol.errors import MeekError, missing_extra, require_extra
from meek.travel.geo import Place, distance_km

Pair = tuple[float, float]
"""East, then north."""

# A state plane is often used a little beyond its stated bounds.
_MARGIN_DEGREES = 1.0
_FIT_KM = 0.2
_MOST_TRIED = 80


class Grid:
    def __init__(self, name: str) -> None:
        require_extra("lab", "pyproj", purpose=f"the coordinate system {quoted(name)}")
        import pyproj

        pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
        try:
            crs = pyproj.CRS.from_user_input(name.strip())
            self._transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            crs = None
        if crs is None or not (crs.is_projected or crs.is_geographic):
            raise MeekError(
                f"{quoted(name)} is no coordinate system of a map; give a code such as EPSG:27700"
            )
        self.name = name if crs.name == "unknown" else crs.name
        self.unit = crs.axis_info[0].unit_name
        self.in_degrees = crs.is_geographic
        self._area = crs.area_of_use

    def place(self, x: float, y: float) -> Place:
        lon, lat = self._transformer.transform(x, y)
        if not (math.isfinite(lon) and abs(lat) <= 90):
            raise ValueError(f"is no place in {self.name}")
        return Place(round(lat, 6), round(lon, 6))

    def covers(self, place: Place) -> bool:
        if not (area := self._area):
            return True
        width = (area.east - area.west) % 360 or 360
        across = (place.lon - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        return across and area.south - _MARGIN_DEGREES <= place.lat <= area.north + _MARGIN_DEGREES

    def error_km(self, known: Sequence[tuple[Pair, Place]]) -> float:
        """How far it puts these from where they are known to be."""
        try:
            return median(distance_km(self.place(*pair), place) for pair, place in known)
        except ValueError:
            return math.inf


def fitting_grid(known: Sequence[tuple[Pair, Place]]) -> str | None:
    """The code of a system in which these pairs are these places."""
    if not known or missing_extra("lab", "pyproj", purpose=""):
        return None
    from pyproj import aoi, database, enums

    at = known[0][1]
    systems = database.query_crs_info(
        pj_types=enums.PJType.PROJECTED_CRS,
        area_of_interest=aoi.AreaOfInterest(at.lon, at.lat, at.lon, at.lat),
    )

    def breadth(system: database.CRSInfo) -> tuple[bool, float]:
        area = system.area_of_use
        size = (area.north - area.south) * ((area.east - area.west) % 360 or 360) if area else 0
        return system.code != "3857", size * (1 if system.auth_name == "EPSG" else 2)

    for system in sorted(systems, key=breadth)[:_MOST_TRIED]:
        code = f"{system.auth_name}:{system.code}"
        try:
            if Grid(code).error_km(known[:9]) <= _FIT_KM:
                return code
        except MeekError:
            continue
    return None
