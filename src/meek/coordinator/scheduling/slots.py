"""The slot search: every gap of every plan that can hold a task."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.travel.geo import Floats
from meek.travel.model import Travel

# One search is as much work as looking at this many bookings.
_EFFORT, _EFFORT_ON_ROADS = 100, 400


@dataclass(frozen=True, slots=True)
class Slot:
    phone: str
    position: int
    """How many of the phone's bookings come before it."""
    start: float
    latest_start: float
    distance_km: float
    """The move from the phone's previous place."""
    why: str = ""

    def at(self, start: float) -> "Slot":
        """The same slot, begun later. `start` must not pass `latest_start`."""
        return Slot(self.phone, self.position, start, self.latest_start, self.distance_km, self.why)

    def because(self, why: str) -> "Slot":
        """The same slot, with a line for `meek explain`."""
        return Slot(self.phone, self.position, self.start, self.latest_start, self.distance_km, why)


@dataclass(frozen=True, slots=True)
class Slots:
    """A task's slots, in no particular order: a sequence of `Slot`, and the same as arrays."""

    schedule: Schedule
    rows: Ints
    gaps: Gaps
    start: Floats
    latest_start: Floats
    distance_km: Floats
    move_s: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Slot]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: int) -> Slot:
        row, start = self.rows.item(index), self.start.item(index)
        phone, position = self.schedule.phone_ids[row], self.schedule.position.item(row)
        latest_start = max(start, self.latest_start.item(index))
        return Slot(phone, position, start, latest_start, self.distance_km.item(index))

    def where(self, keep: Bools) -> "Slots":
        return self.take(keep.nonzero()[0])

    def between(self, first: float, last: float) -> "Slots":
        """Those that can start between these times, and only then."""
        start, latest = np.maximum(self.start, first), np.minimum(self.latest_start, last)
        return replace(self, start=start, latest_start=latest).where(fits(start, latest))

    def take(self, index: Ints) -> "Slots":
        return Slots(
            self.schedule,
            self.rows[index],
            self.gaps.take(index),
            self.start[index],
            self.latest_start[index],
            self.distance_km[index],
            self.move_s[index],
        )


def find_slots(
    schedule: Schedule,
    task: Task,
    ready_at: float | Floats,
    eligible: Bools,
    soonest_only: bool = False,
) -> Slots:
    """Slots among the `eligible` rows, for phones that cannot leave before `ready_at`.

    A gap ahead of a booking that the phone leaves for before `ready_at` needs no rule of its own:
    no detour is shorter than the direct way, so nothing fits there.
    """
    table, travel = schedule.gaps, schedule.travel
    schedule.effort += _EFFORT_ON_ROADS if travel.path else _EFFORT
    first_ready_at = float(ready_at.min()) if isinstance(ready_at, np.ndarray) else ready_at
    earliest_end = max(first_ready_at, task.not_before) + task.duration_s
    open_rows = table.free_at <= task.start_by + TIME_TOLERANCE_S
    open_rows &= table.due_at >= earliest_end - TIME_TOLERANCE_S
    rows = (schedule.padded(eligible) & open_rows).nonzero()[0]
    gaps = table.take(rows)
    leaves_at = ready_at[rows] if isinstance(ready_at, np.ndarray) else ready_at
    move = travel.trips_to(task.place, gaps.origins, longest_move_s(task, first_ready_at))
    start = gaps.earliest_start(move.time_s, leaves_at, task.not_before)

    # Only a gap that holds the task itself is worth the trip on to its next booking.
    latest = gaps.latest_start(0.0, task.duration_s, task.finish_by)
    fit = fits(start, latest) & (start < np.inf)
    is_tied = (gaps.onward_s_per_km > 0) | (gaps.onward_within_s < np.inf)
    if soonest_only:
        fit &= start <= start.min(where=fit & ~is_tied, initial=np.inf)
    if len(tied := (is_tied & fit).nonzero()[0]):
        some, their_start = gaps.take(tied), start.take(tied)
        onward_s = _onward_s(travel, task, some, their_start)
        latest[tied] = some.latest_start(onward_s, task.duration_s, task.finish_by)
        fit[tied] = fits(their_start, latest.take(tied))
    found = fit.nonzero()[0]
    return Slots(schedule, rows, gaps, start, latest, move.distance_km, move.time_s).take(found)


def _onward_s(travel: Travel, task: Task, gaps: Gaps, start: Floats) -> Floats:
    """The time that each gap must keep for the trip to its next booking."""
    # Where a break ends the gap, the trip is made after it: it takes no time here, or cannot be.
    broken = (gaps.onward_s_per_km == 0).nonzero()[0]
    spare_s = gaps.due_at - start - task.duration_s
    spare_s[broken] = gaps.onward_within_s[broken]
    trip_s = travel.trips_from(task.place, gaps.targets, max(0.0, spare_s.max()) + 1).time_s
    if len(broken):
        trip_s[broken] = np.where(trip_s[broken] <= spare_s[broken] + TIME_TOLERANCE_S, 0.0, np.inf)
    return trip_s


def longest_move_s(task: Task, ready_at: float) -> float:
    """No search for a way to the task need go further."""
    return max(0.0, task.start_by - ready_at) + 1
