"""Gaps in plans, as arrays, and whether work fits in them. `timeline.py` says it for one plan."""

from collections.abc import Collection
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Plan
from meek.travel.geo import Floats, Vector
from meek.travel.model import Ends

Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

FIELDS = 12


@dataclass(slots=True)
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
        """When the next booking starts, or else a break begins or the shift ends."""
        return self.data[7, ...]

    @property
    def s_per_km(self) -> Floats:
        return self.data[8, ...]

    @property
    def onward_s_per_km(self) -> Floats:
        """As `s_per_km`, but zero where the phone may stay put until `due_at`."""
        return self.data[9, ...]

    @property
    def mode_index(self) -> Floats:
        return self.data[10, ...]

    @property
    def onward_within_s(self) -> Floats:
        """Where a break ends the gap: the time between the last break and the next booking."""
        return self.data[11, ...]

    @property
    def origins(self) -> Ends:
        return Ends(self.origin, self.s_per_km, self.mode_index)

    @property
    def targets(self) -> Ends:
        return Ends(self.target, self.s_per_km, self.mode_index)

    def take(self, index: Ints) -> "Gaps":
        return Gaps(self.data.take(index, axis=1))

    def across(self) -> "Gaps":
        """The same gaps with a last axis, to broadcast against many places."""
        return Gaps(self.data[..., None])

    def earliest_start(self, move_s: Any, ready_at: Any, not_before: Any) -> Floats:
        start: Floats = np.maximum(move_s + np.maximum(self.free_at, ready_at), not_before)
        return start

    def latest_start(self, onward_s: Any, duration_s: Any, finish_by: Any) -> Floats:
        """`onward_s` is the trip that must be made before `due_at`; zero if there is none."""
        start: Floats = np.minimum(self.due_at - onward_s, finish_by) - duration_s
        return start


def fits(earliest_start: Floats, latest_start: Floats) -> Bools:
    return earliest_start <= latest_start + TIME_TOLERANCE_S


def gaps_of(
    plan: Plan, margin_s: float, cut_off: Collection[int] = ()
) -> tuple[list[int], list[tuple[float, ...]]]:
    """A plan's gaps in order: how many bookings come before each, and the fields of `Gaps`.

    The margin of each trip is taken off the gap's ends. A break cuts a gap in two. The bookings
    at the positions `cut_off` keep their time, but the phone is not expected at their places.
    """
    phone, pace = plan.phone, plan.phone.pace
    s_per_km, mode = pace.s_per_km, pace.mode_index
    origin, free_at = phone.place.xyz, max(phone.available_from, plan.busy_until)
    positions: list[int] = []
    gaps: list[tuple[float, ...]] = []

    def add(position: int, target: Vector, due_at: float, booked: bool) -> None:
        opens = free_at
        breaks = [(a, b) for a, b in phone.breaks if b > opens and a < due_at]
        for begins, ends in breaks:
            within_s = due_at - breaks[-1][1] if booked else inf
            gaps.append((*origin, *target, opens + margin_s, begins, s_per_km, 0, mode, within_s))
            opens = ends
        onward = s_per_km if booked else 0.0
        gaps.append((*origin, *target, opens + margin_s, due_at, s_per_km, onward, mode, inf))
        positions.extend([position] * (len(breaks) + 1))

    for position, booking in enumerate(plan.bookings):
        goes = position not in cut_off
        target = booking.task.place.xyz if goes else origin
        if booking.started:
            origin = target
        # A booking that a shortened shift has left behind may be waiting its turn to move.
        due_at = min(booking.start - margin_s, phone.available_until)
        add(position, target, -inf if booking.started else due_at, goes)
        origin, free_at = target, max(free_at, booking.free_at)
    add(len(plan.bookings), origin, phone.available_until, False)
    return positions, gaps
