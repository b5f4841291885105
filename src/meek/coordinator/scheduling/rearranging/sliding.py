"""Fitting a task into one plan, by sliding the flexible bookings around it."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from meek.coordinator.scheduling.model import Booking, Plan, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.timeline import (
    earliest_start,
    fits,
    latest_start,
    start_after_rest,
)
from meek.protocol.fields import PRIORITIES
from meek.travel.geo import Place


class Insertion(NamedTuple):
    position: int
    start: float
    move_s: float
    onward_s: float
    detour_s: float
    """What it adds to the phone's travel."""


def is_movable(booking: Booking, now: float) -> bool:
    """Whether a booking may be changed at all. One that should have begun may be in hand."""
    task = booking.task
    fixed = booking.started or booking.free_at - task.duration_s <= now or task.together
    return task.flexible and not fixed and task.priority != "emergency"


def gives_way(booking: Booking, task: Task, now: float) -> bool:
    ranks = PRIORITIES.index(booking.task.priority), PRIORITIES.index(task.priority)
    return is_movable(booking, now) and ranks[0] <= ranks[1]


class Slack:
    """How early and how late each booking of a plan could be. Times of trips hold the margin."""

    def __init__(
        self, schedule: Schedule, plan: Plan, movable: list[bool], ready_at: float
    ) -> None:
        self.plan, self.movable, self._margin_s = plan, movable, schedule.margin_s
        phone, bookings = plan.phone, plan.bookings
        schedule.effort += len(bookings)
        self._trips_s = [leg.trip.time_s + schedule.margin_s for leg in schedule.legs(plan)]
        self._floor = max(ready_at, plan.busy_until, phone.available_from)

        self._free_at = [self._floor]
        """At the soonest, after each number of bookings."""
        for booking, trip_s, slides in zip(bookings, self._trips_s, movable, strict=True):
            free_at = booking.free_at
            if slides:
                start = earliest_start(phone, booking.task, self._free_at[-1], trip_s)
                if start <= booking.task.start_by:
                    free_at = min(free_at, start + booking.task.duration_s)
            self._free_at.append(max(self._free_at[-1], free_at))

        self._due_at = [phone.available_until] * (len(bookings) + 1)
        """The latest start of each booking, and then the end of the shift."""
        onward_s = 0.0
        for index in reversed(range(len(bookings))):
            booking = bookings[index]
            due_at = -math.inf if booking.started else min(booking.start, phone.available_until)
            if movable[index]:
                due_at = max(due_at, latest_start(booking.task, self._due_at[index + 1], onward_s))
            self._due_at[index], onward_s = due_at, self._trips_s[index]

    def insertions(
        self, task: Task, to_s: Callable[[Place], float], from_s: Callable[[Place], float]
    ) -> Iterator[Insertion]:
        """Where the task looks as if it fits. `insert` has the last word, since breaks count."""
        bookings = self.plan.bookings
        for position, (free_at, due_at) in enumerate(zip(self._free_at, self._due_at, strict=True)):
            if not fits(free_at, task.start_by):
                return
            if not fits(max(free_at, task.not_before) + task.duration_s, due_at):
                continue
            move_s = to_s(self.plan.place_before(position)) + self._margin_s
            onward_s = saved_s = 0.0
            if position < len(bookings):
                onward_s = from_s(bookings[position].task.place) + self._margin_s
                saved_s = self._trips_s[position]
            if move_s + onward_s + saved_s == math.inf:
                continue
            start = earliest_start(self.plan.phone, task, free_at, move_s)
            if not fits(start, latest := latest_start(task, due_at, onward_s)):
                continue
            if task.priority == "routine" and position and not self.plan.phone.breaks:
                # Nobody is hurried for a task that can wait.
                start = max(start, min(latest, bookings[position - 1].free_at + move_s))
            yield Insertion(position, start, move_s, onward_s, move_s + onward_s - saved_s)

    def insert(self, booking: Booking, at: Insertion) -> Plan | None:
        """The plan with the booking in it, and the others slid as little as they can be."""
        phone, bookings = self.plan.phone, list(self.plan.bookings)
        due_at = at.start - at.move_s
        for index in reversed(range(at.position)):
            earlier, trip_s = bookings[index], self._trips_s[index]
            if fits(earlier.free_at, due_at):
                break
            start = latest_start(earlier.task, due_at, 0.0)
            if start_after_rest(phone, start, trip_s, earlier.task.duration_s) > start:
                start = earliest_start(phone, earlier.task, self._free_at[index], trip_s)
            bookings[index], due_at = earlier.at(start), start - trip_s

        free_at = at.start + booking.task.duration_s
        for index in range(at.position, len(bookings)):
            later = bookings[index]
            trip_s = at.onward_s if index == at.position else self._trips_s[index]
            start = max(later.start, free_at + trip_s)
            start = start_after_rest(phone, start, trip_s, later.task.duration_s)
            if fits(start, later.start):
                break
            if not fits(start, self._due_at[index]):
                return None
            bookings[index], free_at = later.at(start), start + later.task.duration_s
        return self.plan.holding(tuple(bookings)).with_booking(booking.at(at.start), at.position)
