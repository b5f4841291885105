"""The five criteria, over plain facts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

CRITERIA = {1: "consistency", 2: "capabilities", 3: "window", 4: "overlap", 5: "speed"}
TOLERANCE_S = 0.002
_EARTH_RADIUS_KM = 6371.0088

Point = tuple[float, float]
"""Latitude and longitude."""


@dataclass(frozen=True, slots=True)
class Violation:
    criterion: int
    task: str
    phone: str | None
    detail: str

    def __str__(self) -> str:
        on = f" on {self.phone}" if self.phone else ""
        name = CRITERIA[self.criterion]
        return f"criterion {self.criterion} ({name}): {self.task}{on}: {self.detail}"


@dataclass(frozen=True, slots=True)
class Findings:
    tasks: int
    bookings: int
    violations: list[Violation]


@dataclass(frozen=True, slots=True)
class Promise:
    """A booking, with what the task asked and what the phone could do when it was made."""

    task: str
    place: Point
    requires: frozenset[str]
    duration_s: float
    opens: float
    closes: float
    phone: str
    capabilities: frozenset[str]
    speed_kmh: float
    ready_at: float
    """The phone could not leave for it before this."""
    start: float
    end: float

    def breaks(self, criterion: int, detail: str) -> Violation:
        return Violation(criterion, self.task, self.phone, detail)


def haversine_km(a: Point, b: Point) -> float:
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    h = math.sin((lat_b - lat_a) / 2) ** 2
    h += math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.atan2(math.sqrt(h), math.sqrt(max(0.0, 1 - h)))


def check_terms(promise: Promise, tolerance_s: float) -> Iterator[Violation]:
    """What one booking must satisfy, whatever else its phone does."""
    length_s = promise.end - promise.start
    if abs(length_s - promise.duration_s) > tolerance_s:
        detail = f"booked for {_span(length_s)}, but it takes {_span(promise.duration_s)}"
        yield promise.breaks(1, detail)
    if lacking := promise.requires - promise.capabilities:
        yield promise.breaks(2, f"the phone lacks {' and '.join(sorted(lacking))}")
    if promise.start < promise.opens - tolerance_s:
        early = _span(promise.opens - promise.start)
        yield promise.breaks(3, f"starts {early} before its window opens at {_time(promise.opens)}")
    if promise.end > promise.closes + tolerance_s:
        late = _span(promise.end - promise.closes)
        yield promise.breaks(3, f"ends {late} after its window closes at {_time(promise.closes)}")


def check_overlap(first: Promise, second: Promise, tolerance_s: float) -> Violation | None:
    """`second` starts no earlier than `first`."""
    if second.start >= first.end - tolerance_s:
        return None
    early = _span(first.end - second.start)
    return second.breaks(4, f"starts {early} before {first.task} ends at {_time(first.end)}")


def check_journey(
    promise: Promise, origin: Point, named: str, leaves_at: float, tolerance_s: float
) -> Violation | None:
    km = haversine_km(origin, promise.place)
    needs_s, has_s = km / promise.speed_kmh * 3600, promise.start - leaves_at
    if needs_s <= has_s + tolerance_s:
        return None
    return promise.breaks(
        5,
        f"{km:,.3f} km from {named} takes {_span(needs_s)} at {promise.speed_kmh:g} km/h; "
        f"leaving at {_time(leaves_at)} gives it {_span(has_s)}",
    )


def check_sequence(first: Promise, second: Promise, tolerance_s: float) -> Violation | None:
    """Two bookings that follow each other on one phone."""
    leaves_at = max(first.end, second.ready_at)
    return check_overlap(first, second, tolerance_s) or check_journey(
        second, first.place, first.task, leaves_at, tolerance_s
    )


def _span(seconds: float) -> str:
    return f"{seconds:z,.3f}".rstrip("0").rstrip(".") + " s"


def _time(seconds: float) -> str:
    try:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
    except (OverflowError, OSError, ValueError):
        return f"{seconds:g}"
