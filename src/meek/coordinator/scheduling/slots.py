"""The slot search: every gap of every plan that can hold a task."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.travel.geo import Floats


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
        return replace(self, start=start)

    def because(self, why: str) -> "Slot":
        """The same slot, with a line for `meek explain`."""
        return replace(self, why=why)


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
        row = self.rows[index]
        start = float(self.start[index])
        return Slot(
            self.schedule.phone_ids[row],
            int(self.schedule.position[row]),
            start,
            max(start, float(self.latest_start[index])),
            float(self.distance_km[index]),
        )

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


def find_slots(schedule: Schedule, task: Task, ready_at: float | Floats, eligible: Bools) -> Slots:
    """Slots among the `eligible` rows, for phones that cannot leave before `ready_at`.

    A gap ahead of a booking that the phone leaves for before `ready_at` needs no rule of its own:
    no detour is shorter than the direct way, so nothing fits there.
    """
    table, travel = schedule.gaps, schedule.travel
    earliest_end = np.maximum(ready_at, task.not_before) + task.duration_s
    in_time = table.free_at <= task.start_by + TIME_TOLERANCE_S
    in_time &= table.due_at >= earliest_end - TIME_TOLERANCE_S
    rows = (schedule.padded(eligible) & in_time).nonzero()[0]
    gaps = table.take(rows)
    leaves_at = ready_at[rows] if isinstance(ready_at, np.ndarray) else ready_at
    move = travel.trips_to(task.place, gaps.origins, longest_move_s(task, ready_at))
    start = gaps.earliest_start(move.time_s, leaves_at, task.not_before)

    onward_s = np.zeros(len(rows))
    is_tied = (gaps.onward_s_per_km > 0) | (gaps.onward_within_s < np.inf)
    tied = (is_tied & (start <= task.start_by + 1) & (start < np.inf)).nonzero()[0]
    if len(tied):
        inner = gaps.take(tied)
        spare_s = inner.due_at - start[tied] - task.duration_s
        spare_s = np.where(inner.onward_s_per_km > 0, spare_s, inner.onward_within_s)
        trip_s = travel.trips_from(task.place, inner.targets, max(0.0, spare_s.max()) + 1).time_s
        after_break_s = np.where(trip_s <= inner.onward_within_s + TIME_TOLERANCE_S, 0.0, np.inf)
        onward_s[tied] = np.where(inner.onward_s_per_km > 0, trip_s, after_break_s)
    latest = gaps.latest_start(onward_s, task.duration_s, task.finish_by)
    found = fits(start, latest) & (start < np.inf)
    return Slots(schedule, rows, gaps, start, latest, move.distance_km, move.time_s).where(found)


def longest_move_s(task: Task, ready_at: float | Floats) -> float:
    """No search for a way to the task need go further."""
    return max(0.0, task.start_by - float(np.min(ready_at))) + 1


def earliest_start(slots: Slots) -> float | None:
    return float(np.min(slots.start)) if len(slots) else None
