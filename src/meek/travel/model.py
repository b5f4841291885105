"""The one interface to travel: times from and to a place, and the way between two."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from meek.protocol.fields import MODES
from meek.protocol.messages import Closure
from meek.travel.geo import Floats, Place
from meek.travel.zones import Zones


class Pace(NamedTuple):
    """How a phone gets about."""

    max_speed_kmh: float
    mode: str = "car"

    @property
    def s_per_km(self) -> float:
        """No trip is quicker than its great circle at this rate."""
        return 3600 / self.max_speed_kmh

    @property
    def mode_index(self) -> int:
        return MODES.index(self.mode)


class Trip(NamedTuple):
    time_s: float
    """Infinite where there is no way."""
    distance_km: float


class Ends(NamedTuple):
    """The far ends of many trips, along the last axis, each with its phone's pace."""

    xyz: Floats
    s_per_km: Floats
    mode_index: Floats


class Trips(NamedTuple):
    time_s: Floats
    distance_km: Floats


class Way(Protocol):
    """One trip as it is driven."""

    @property
    def trip(self) -> Trip: ...

    @property
    def places(self) -> Sequence[Place]:
        """Both ends, and every bend between them."""

    def place_after(self, elapsed_s: float) -> Place:
        """The first place before it begins, and the last once it is over."""


class Travel(Protocol):
    """Times may differ by direction. They keep the triangle inequality, and none is less than the
    great circle at top speed: the slot search and Meek's pruning rely on both. (A phone that has
    stopped may leave either way along its road, so a stop can save it the time to turn round.)"""

    @property
    def path(self) -> Path | None:
        """The map's file, if there is one."""

    @property
    def identity(self) -> str | None:
        """The same for two maps only if their roads are."""

    @property
    def closures(self) -> Sequence[Closure]:
        """Those in force."""

    def under(self, closures: Sequence[Closure]) -> "Travel":
        """Travel with these areas closed, and no others. This one stays as it is."""

    def trip(self, origin: Place, target: Place, pace: Pace) -> Trip: ...

    def way(self, origin: Place, target: Place, pace: Pace) -> Way: ...

    def trips_to(self, target: Place, origins: Ends, within_s: float) -> Trips:
        """A trip that is longer than `within_s` may be given as infinite."""

    def trips_from(self, origin: Place, targets: Ends, within_s: float) -> Trips:
        """Likewise."""

    def estimates_s(self, origins: Floats, targets: Floats, pace: Pace) -> Floats:
        """For looking ahead: quick and rough, from each origin (rows) to each target (columns)."""

    def zones(self, mode: str) -> Zones | None:
        """None where trips are straight."""

    def touches(self, closure: Closure) -> bool:
        """Whether any road lies in its area."""

    def off_map(self, place: Place) -> bool:
        """Whether there is a map and the place is not on it, so that a straight line stands in."""
