"""The slot search: every gap of every plan that can hold a task."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.travel.geo import Floats, distances_km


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

    def take(self, index: Ints) -> "Slots":
        return Slots(
            self.schedule,
            self.rows[index],
            self.gaps.take(index),
            self.start[index],
            self.latest_start[index],
            self.distance_km[index],
        )


def find_slots(schedule: Schedule, task: Task, ready_at: float, eligible: Bools) -> Slots:
    """Slots among the `eligible` rows, for phones that cannot leave before `ready_at`.

    A gap ahead of a booking that the phone leaves for before `ready_at` needs no rule of its own:
    no detour is shorter than the direct way, so nothing fits there.
    """
    table = schedule.gaps
    earliest_end = max(ready_at, task.not_before) + task.duration_s
    in_time = table.free_at <= task.start_by + TIME_TOLERANCE_S
    in_time &= table.due_at >= earliest_end - TIME_TOLERANCE_S
    rows = (eligible & in_time).nonzero()[0]
    gaps = table.take(rows)
    move_km = distances_km(gaps.origin, task.place.xyz)
    onward_km = distances_km(gaps.target, task.place.xyz)
    start = gaps.earliest_start(move_km, ready_at, task.not_before)
    latest = gaps.latest_start(onward_km, task.duration_s, task.finish_by)
    return Slots(schedule, rows, gaps, start, latest, move_km).where(fits(start, latest))


def earliest_start(slots: Slots) -> float | None:
    return float(np.min(slots.start)) if len(slots) else None
