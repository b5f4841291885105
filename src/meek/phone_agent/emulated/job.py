"""A booking as an emulated phone holds it, and a trip as it drives it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from meek.protocol.messages import Assignment
from meek.travel.geo import Place
from meek.travel.model import Way

Step = Literal["confirmed", "declined", "started", "done"]


@dataclass(slots=True, eq=False)
class Job:
    entry: Assignment
    ready_at: float
    """When its responder has heard of it and could set out."""
    fault: str | None = None
    leave_at: float | None = None
    """Kept once worked out, since that may take a search of the map."""
    moved_km: float = 0.0
    work_s: float | None = None
    """None for as long as the booking says."""
    extra_s: float = 0.0
    cut_off: bool = False
    """There is no way to it, so the phone goes on to its next."""
    listed: bool = True
    """False once it has left the plan, while its responder works on."""
    reports: dict[Step, float] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, int]:
        return self.entry.task, self.entry.booking

    @property
    def place(self) -> Place:
        return Place(self.entry.lat, self.entry.lon)

    @property
    def booked_s(self) -> float:
        return (self.entry.end - self.entry.start).total_seconds()

    @property
    def wanted(self) -> bool:
        return not (self.fault in ("decline", "ignore") or self.cut_off or "done" in self.reports)

    @property
    def ends_at(self) -> float:
        work_s = self.booked_s if self.work_s is None else self.work_s
        return self.reports.get("started", math.inf) + work_s + self.extra_s


@dataclass(frozen=True, slots=True)
class Journey:
    way: Way
    target: Place
    left_at: float
    factor: float
    """The true time, as a multiple of the way's."""

    @property
    def arrives_at(self) -> float:
        return self.left_at + self.way.trip.time_s * self.factor

    def place_at(self, at: float) -> Place:
        if at >= self.arrives_at:
            return self.target
        return self.way.place_after((at - self.left_at) / self.factor)

    def km_by(self, at: float) -> float:
        share = (
            1.0 if at >= self.arrives_at else (at - self.left_at) / (self.arrives_at - self.left_at)
        )
        return self.way.trip.distance_km * share
