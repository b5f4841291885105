"""Making room for a task: flexible bookings slide, and one may go elsewhere. None is dropped."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from meek.coordinator.scheduling.gaps import Ints
from meek.coordinator.scheduling.model import Booking, Plan, Task
from meek.coordinator.scheduling.policies.simple import shortest_move
from meek.coordinator.scheduling.rearranging.sliding import Insertion, Slack, gives_way
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.slots import find_slots
from meek.coordinator.scheduling.timeline import fits
from meek.travel.geo import Place, distances_km

# Bounds on one search: phones, their bookings in all, and bookings that are tried elsewhere.
_PHONES = 24
_BOOKINGS = 1_500
_ASIDE_PER_PHONE = 3
_ASIDE = 8
# The members of a larger team than this share the bounds of so many searches. For one with no slot
# at all, only a phone on which a slide makes room counts against its share.
_FULL_SEARCHES = 6
# Sending a booking elsewhere disturbs two people. It must gain this much over a slide.
_ASIDE_COST_S = 60.0

Plans = dict[str, Plan]


class _Way(NamedTuple):
    slack: Slack
    insertion: Insertion
    aside: Booking | None = None


class Room:
    """For one task at one moment."""

    def __init__(self, schedule: Schedule, now: float, turnout_s: float, members: int) -> None:
        self._schedule, self._now, self._ready_at = schedule, now, now + turnout_s
        self._share = min(1.0, _FULL_SEARCHES / members)
        self._slacks: dict[tuple[int, str | None, tuple[bool, ...]], tuple[Plan, Slack]] = {}
        """A team's members look at much the same plans. Holding a plan keeps its id unique."""

    def make(
        self,
        booking: Booking,
        allowed: Callable[[str], bool],
        untouched: Collection[str] = (),
        before: float = math.inf,
        aside: bool = True,
    ) -> Plans | None:
        """The plans that change if the booking goes to an `allowed` phone, and starts `before`.

        The plans of the phones that are `untouched` stay as they are.
        """
        task = booking.task
        pressed = replace(task, finish_by=min(task.finish_by, before + task.duration_s))
        ways: list[_Way] = []
        phones_left, bookings_left = _PHONES * self._share, _BOOKINGS * self._share
        for name in self._nearest(task, lambda name: allowed(name) and name not in untouched):
            ways += (found := [*self._ways(name, pressed, aside)])
            if before < math.inf or any(way.aside is None for way in found):
                phones_left -= 1
                bookings_left -= len(self._schedule.plans[name].bookings)
            if min(phones_left, bookings_left) <= 0:
                break
        prompt = task.priority != "routine" or before < math.inf

        def cost_s(way: _Way) -> tuple[float, str, int]:
            own_s = way.insertion.start if prompt else way.insertion.detour_s
            extra_s = 0.0 if way.aside is None else _ASIDE_COST_S if prompt else 1e9
            return own_s + extra_s, way.slack.plan.phone.id, way.insertion.position

        tries = _ASIDE
        for way in sorted(ways, key=cost_s):
            plan = way.slack.insert(booking, way.insertion) if tries or not way.aside else None
            if plan and not way.aside:
                return {plan.phone.id: plan}
            if plan and way.aside:
                tries -= 1
                with self._schedule.trial():
                    self._schedule.put(plan)
                    others = self._rehouse(way.aside, plan.phone.id, untouched)
                # Finding room for the other booking may have pushed this one back again.
                plans = {plan.phone.id: plan, **(others or {})}
                starts = (b.start for b in plans[plan.phone.id].bookings if b.task.id == task.id)
                if others and fits(next(starts), pressed.start_by):
                    return plans
        return None

    def _rehouse(self, booking: Booking, own: str, untouched: Collection[str]) -> Plans | None:
        schedule, task = self._schedule, booking.task

        def allowed(name: str) -> bool:
            return name == own or not (booking.keeps_phone or name in booking.barred)

        rows = schedule.takes_work & schedule.capable(task.requires)
        if booking.keeps_phone:
            rows &= schedule.rows_for([own])
        rows &= ~schedule.rows_for([*untouched, *(booking.barred - {own})])
        slots = find_slots(schedule, task, self._ready_at + schedule.margin_s, rows)
        if not len(slots):
            return self.make(booking, allowed, untouched, aside=False)
        slot = shortest_move(slots)
        plan = schedule.plans[slot.phone].with_booking(booking.at(slot.start), slot.position)
        return {slot.phone: plan}

    def _nearest(self, task: Task, allowed: Callable[[str], bool]) -> list[str]:
        schedule = self._schedule
        plans = (schedule.plans[name] for name in schedule.flexible if allowed(name))
        names = [
            p.phone.id for p in plans if p.takes_work and task.requires <= p.phone.capabilities
        ]
        if not names:
            return []
        rows: Ints = schedule.rows_for(names).nonzero()[0]
        km = distances_km(schedule.gaps.origin[:, rows], task.place.xyz)
        owners = [schedule.phone_ids[row] for row in rows.tolist()]
        names = list(dict.fromkeys(name for _, name in sorted(zip(km, owners, strict=True))))
        sizes = np.cumsum([len(schedule.plans[name].bookings) for name in names[:_PHONES]])
        return names[: max(1, int(np.searchsorted(sizes, _BOOKINGS, "right")))]

    def _ways(self, name: str, task: Task, aside: bool) -> Iterator[_Way]:
        schedule = self._schedule
        plan, travel = schedule.plans[name], schedule.travel
        pace = plan.phone.pace

        def to_s(place: Place) -> float:
            return travel.trip(place, task.place, pace).time_s

        def from_s(place: Place) -> float:
            return travel.trip(task.place, place, pace).time_s

        def ways(plan: Plan, movable: list[bool], moved: Booking | None = None) -> Iterator[_Way]:
            key = (id(plan), moved.task.id if moved else None, tuple(movable))
            if key not in self._slacks:
                rest = plan.without(moved.task.id) if moved else plan
                self._slacks[key] = plan, Slack(schedule, rest, movable, self._ready_at)
            slack = self._slacks[key][1]
            return (_Way(slack, at, moved) for at in slack.insertions(task, to_s, from_s))

        movable = [gives_way(booking, task, self._now) for booking in plan.bookings]
        if movable[0] and next(schedule.legs(plan)).leave_by < self._now:
            if task.priority == "emergency":
                plan = plan.starting_from(schedule.whereabouts(plan, self._now))
                yield from (way for way in ways(plan, movable) if way.insertion.position == 0)
                if aside:
                    turned = ways(plan, movable[1:], plan.bookings[0])
                    yield from (way for way in turned if way.insertion.position == 0)
                plan = schedule.plans[name]
            movable = [False, *movable[1:]]
        yield from ways(plan, movable)
        opens = max(task.not_before, self._ready_at)
        in_the_way = (i for i, b in enumerate(plan.bookings) if movable[i] and b.free_at > opens)
        for index in islice(in_the_way, _ASIDE_PER_PHONE if aside else 0):
            yield from ways(plan, movable[:index] + movable[index + 1 :], plan.bookings[index])
