"""What every booking must satisfy, over plain facts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from meek.lab.audit.ground import Ground, Point
from meek.travel.model import Pace

CRITERIA = {
    # The paper's five.
    1: "consistency",
    2: "capabilities",
    3: "window",
    4: "overlap",
    5: "speed",
    6: "team",
    7: "priority",
    8: "change",
    9: "post",
}
TOLERANCE_S = 0.002


@dataclass(frozen=True, slots=True)
class Violation:
    criterion: int
    task: str
    """Empty for what concerns only a phone."""
    phone: str | None
    detail: str

    def __str__(self) -> str:
        subject = " on ".join(filter(None, (self.task, self.phone))) or "the run"
        return f"criterion {self.criterion} ({CRITERIA[self.criterion]}): {subject}: {self.detail}"


@dataclass(frozen=True, slots=True)
class Findings:
    tasks: int
    bookings: int
    violations: list[Violation]


@dataclass(frozen=True, slots=True)
class Offer:
    """What a phone could do, at the time of a booking."""

    phone: str
    capabilities: frozenset[str]
    pace: Pace
    available_from: float = -math.inf
    available_until: float = math.inf
    breaks: tuple[tuple[float, float], ...] = ()

    def resting_s(self, start: float, end: float) -> float:
        return sum(max(0.0, min(end, ends) - max(start, begins)) for begins, ends in self.breaks)


@dataclass(frozen=True, slots=True)
class Work:
    """What one member of a task asked for."""

    task: str
    member: int
    place: Point | None
    """None once it has been purged."""
    requires: frozenset[str]
    duration_s: float
    opens: float
    closes: float


@dataclass(frozen=True, slots=True)
class Promise:
    work: Work
    offer: Offer
    ready_at: float
    """The phone could not leave for it before this."""
    start: float
    end: float

    def violation(self, criterion: int, detail: str) -> Violation:
        return Violation(criterion, self.work.task, self.offer.phone, detail)


@dataclass(frozen=True, slots=True)
class Rules:
    tolerance_s: float
    ground: Ground

    def terms(self, promise: Promise, may_be_late: bool = False) -> Iterator[Violation]:
        """What one booking must satisfy, whatever else its phone does."""
        work, offer, slack_s = promise.work, promise.offer, self.tolerance_s
        length_s = promise.end - promise.start
        if abs(length_s - work.duration_s) > slack_s:
            detail = f"booked for {span(length_s)}, but it takes {span(work.duration_s)}"
            yield promise.violation(1, detail)
        if lacking := work.requires - offer.capabilities:
            yield promise.violation(2, f"the phone lacks {' and '.join(sorted(lacking))}")
        yield from self.window(promise, may_be_late)
        if promise.start < offer.available_from - slack_s:
            yield promise.violation(3, "starts before the phone's shift")
        if promise.end > offer.available_until + slack_s:
            yield promise.violation(3, "ends after the phone's shift")
        for begins, ends in offer.breaks:
            if promise.start < ends - slack_s and promise.end > begins + slack_s:
                yield promise.violation(3, f"falls in the phone's break from {time(begins)}")

    def window(self, promise: Promise, may_be_late: bool) -> Iterator[Violation]:
        opens, closes = promise.work.opens, promise.work.closes
        if promise.start < opens - self.tolerance_s:
            early = span(opens - promise.start)
            yield promise.violation(3, f"starts {early} before its window opens at {time(opens)}")
        if promise.end > closes + self.tolerance_s and not may_be_late:
            late = span(promise.end - closes)
            yield promise.violation(3, f"ends {late} after its window closes at {time(closes)}")

    def overlap(self, first: Promise, second: Promise) -> Violation | None:
        """`second` is meant to follow `first`."""
        if second.start >= first.end - self.tolerance_s:
            return None
        early, other = span(first.end - second.start), first.work.task
        return second.violation(4, f"starts {early} before {other} ends at {time(first.end)}")

    def journey(
        self, promise: Promise, origin: Point | None, named: str, free_at: float = -math.inf
    ) -> Violation | None:
        offer, target = promise.offer, promise.work.place
        if origin is None or target is None:
            return None
        leaves_at = max(free_at, promise.ready_at, offer.available_from)
        has_s = promise.start - leaves_at - offer.resting_s(leaves_at, promise.start)
        need = self.ground.need(origin, target, offer.pace)
        if need.time_s <= has_s + self.tolerance_s:
            return None
        if need.time_s == math.inf:
            return promise.violation(5, f"no open road leads there from {named}")
        speed = f"at {offer.pace.max_speed_kmh:g} km/h"
        return promise.violation(
            5,
            f"{need.distance_km:,.3f} km from {named} takes {span(need.time_s)} "
            f"{'by road' if need.by_road else speed}; "
            f"leaving at {time(leaves_at)} gives it {span(has_s)}",
        )

    def sequence(self, first: Promise, second: Promise) -> Violation | None:
        """Two bookings that follow each other on one phone."""
        work = first.work
        return self.overlap(first, second) or self.journey(second, work.place, work.task, first.end)

    def together(self, team: Sequence[Promise]) -> Iterator[Violation]:
        first = min((promise.start for promise in team), default=0.0)
        for promise in team:
            if promise.start > first + self.tolerance_s:
                after = span(promise.start - first)
                yield promise.violation(6, f"starts {after} after a team that starts together")


def distinct(task: str, phones: Sequence[str]) -> Iterator[Violation]:
    for phone in sorted({phone for phone in phones if phones.count(phone) > 1}):
        yield Violation(6, task, phone, f"is booked as {phones.count(phone)} of the team")


def whole(task: str, booked: int, members: int) -> Iterator[Violation]:
    if 0 < booked < members:
        yield Violation(6, task, None, f"only {booked} of its {members} members were booked")


def span(seconds: float) -> str:
    return f"{seconds:z,.3f}".rstrip("0").rstrip(".") + " s"


def time(seconds: float) -> str:
    try:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
    except (OverflowError, OSError, ValueError):
        return f"{seconds:g}"
