"""Gaps in plans, as arrays, and the one rule for whether work fits in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Plan
from meek.travel.geo import Floats

Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

FIELDS = 10


@dataclass(frozen=True, slots=True)
class Gaps:
    """Gaps along the second axis of `data`. A plan of n bookings has n + 1."""

    data: Floats

    @property
    def origin(self) -> Floats:
        """The place before the gap."""
        return self.data[0:3]

    @property
    def target(self) -> Floats:
        """The place after the gap; the origin again where no booking follows."""
        return self.data[3:6]

    @property
    def free_at(self) -> Floats:
        """When the previous booking ends."""
        return self.data[6, ...]

    @property
    def due_at(self) -> Floats:
        """When the next booking starts, or else the shift ends."""
        return self.data[7, ...]

    @property
    def s_per_km(self) -> Floats:
        return self.data[8, ...]

    @property
    def onward_s_per_km(self) -> Floats:
        """As `s_per_km`, but zero where no booking follows and the phone may stay put."""
        return self.data[9, ...]

    def take(self, index: Ints) -> "Gaps":
        return Gaps(self.data.take(index, axis=1))

    def across(self) -> "Gaps":
        """The same gaps with a last axis, to broadcast against many places."""
        return Gaps(self.data[..., None])

    def earliest_start(self, move_km: Any, ready_at: float, not_before: Any) -> Floats:
        arrival = move_km * self.s_per_km + np.maximum(self.free_at, ready_at)
        start: Floats = np.maximum(arrival, not_before)
        return start

    def latest_start(self, onward_km: Any, duration_s: Any, finish_by: Any) -> Floats:
        end = np.minimum(self.due_at - onward_km * self.onward_s_per_km, finish_by)
        start: Floats = end - duration_s
        return start


def fits(earliest_start: Floats, latest_start: Floats) -> Bools:
    return earliest_start <= latest_start + TIME_TOLERANCE_S


def gaps_of(plan: Plan) -> list[tuple[float, ...]]:
    """A plan's gaps in order, each with the fields of `Gaps`."""
    pace = 3600 / plan.phone.max_speed_kmh
    origin, free_at = plan.phone.place.xyz, -np.inf
    gaps: list[tuple[float, ...]] = []
    for booking in plan.bookings:
        target = booking.task.place.xyz
        if len(gaps) < plan.begun:
            gaps.append((*target, *target, booking.start, -np.inf, pace, pace))
            free_at = max(booking.end, plan.working_until)
        else:
            gaps.append((*origin, *target, free_at, booking.start, pace, pace))
            free_at = max(booking.end, free_at)
        origin = target
    gaps.append((*origin, *origin, free_at, plan.phone.available_until, pace, 0.0))
    return gaps
