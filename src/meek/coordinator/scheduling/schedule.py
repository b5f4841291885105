"""Every plan of a fleet, mirrored in arrays so that a decision never loops over phones."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from meek.coordinator.scheduling.gaps import FIELDS, Bools, Gaps, Ints, gaps_of
from meek.coordinator.scheduling.model import Leg, Phone, Plan
from meek.travel.geo import Floats, Place
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE

_FIRST_CAPACITY = 32


def _shape(plan: Plan) -> tuple[object, ...]:
    return plan.phone, plan.bookings, plan.takes_work, plan.busy_until


class Schedule:
    """Plans by phone id, and one row of arrays for each of their gaps.

    Rows are reused as plans change, so their order means nothing and must never break a tie.
    Phones with the same capabilities share a *profile*.
    """

    def __init__(
        self, phones: Iterable[Phone] = (), travel: Travel = STRAIGHT_LINE, margin_s: float = 0.0
    ) -> None:
        self.travel, self.margin_s = travel, margin_s
        self.plans: dict[str, Plan] = {}
        self.effort = 0
        """The work of all searches so far, counted in bookings looked at."""
        self.flexible: set[str] = set()
        """The phones with a flexible booking that has not started, and none that is cut off."""
        self.gaps = Gaps(np.zeros((FIELDS, 0)))
        self.phone_ids: list[str] = []
        """For each row, its phone."""
        self.position: Ints = np.zeros(0, np.intp)
        """For each row, how many bookings come before it."""
        self.head: Ints = np.zeros(0, np.intp)
        """For each row, the row of the same plan's first gap."""
        self.profile: Ints = np.zeros(0, np.intp)
        """For each row, an index into `profiles`."""
        self.takes_work: Bools = np.zeros(0, np.bool_)
        self.is_head: Bools = np.zeros(0, np.bool_)
        # These four hold for the first row of each plan.
        self.has_hours: Bools = np.zeros(0, np.bool_)
        """Whether its shift has a start, an end or a break."""
        self.shift_start: Floats = np.zeros(0)
        self.shift_end: Floats = np.zeros(0)
        self.only_breaks: Bools = np.zeros(0, np.bool_)
        self.profiles: list[frozenset[str]] = []
        self._profile_index: dict[frozenset[str], int] = {}
        self._profile_phones: Counter[int] = Counter()
        self._unused_profiles: set[int] = set()
        self._rows: dict[str, list[int]] = {}
        self._free_rows: list[int] = []
        self._trials: list[dict[str, tuple[Plan, list[int]]]] = []
        for phone in phones:
            self.put(Plan(phone))

    def put(self, plan: Plan) -> None:
        """Add a plan, or replace the one of its phone."""
        phone = plan.phone
        if self._trials and phone.id not in self._trials[-1]:
            self._trials[-1][phone.id] = (self.plans[phone.id], self._lift(phone.id))
        self._free_rows += reversed(self._lift(phone.id))
        positions, gaps = gaps_of(plan, self.margin_s, self.cut_off(plan))
        while len(self._free_rows) < len(gaps):
            self._grow()
        rows = [self._free_rows.pop() for _ in gaps]
        head, profile = rows[0], self._profile_of(phone.capabilities)
        for row, position, gap in zip(rows, positions, gaps, strict=True):
            self.gaps.data[:, row], self.phone_ids[row] = gap, phone.id
            self.position[row], self.head[row], self.profile[row] = position, head, profile
        self.only_breaks[head] = len(rows) > 1 and not plan.bookings
        self.shift_start[head], self.shift_end[head] = phone.available_from, phone.available_until
        bounded = phone.available_from > -math.inf or phone.available_until < math.inf
        self.has_hours[head] = bounded or bool(phone.breaks)
        self._lay(plan, rows)

    def update(self, plan: Plan) -> None:
        """Like `put`, but quick where the plan's gaps are as they were."""
        old = self.plans.get(plan.phone.id)
        if old and _shape(old) == _shape(plan):
            self.plans[plan.phone.id] = plan
        else:
            self.put(plan)

    def move(self, phone_id: str, place: Place) -> None:
        """Like `put`, for a phone with no bookings that is now at another place."""
        plan = self.plans[phone_id] = self.plans[phone_id].starting_from(place)
        assert not (plan.bookings or self._trials)
        for row in self._rows[phone_id]:
            self.gaps.data[:6, row] = place.xyz * 2

    def adopt(self, plans: Mapping[str, Plan]) -> None:
        """Take a decision's plans: in a trial, or in the simulator, which keeps no records."""
        for plan in plans.values():
            self.put(plan)

    def remove(self, phone_id: str) -> None:
        self._free_rows += reversed(self._lift(phone_id))
        self.plans.pop(phone_id, None)

    @contextlib.contextmanager
    def trial(self) -> Iterator[None]:
        """Whatever is `put` inside is undone on the way out, and every plan has its rows again."""
        before: dict[str, tuple[Plan, list[int]]] = {}
        self._trials.append(before)
        try:
            yield
        finally:
            self._trials.pop()
            for phone_id, (plan, rows) in before.items():
                self._free_rows += reversed(self._lift(phone_id))
                self._lay(plan, rows)

    def legs(self, plan: Plan, travel: Travel | None = None) -> Iterator[Leg]:
        """By the present roads, unless others are given."""
        origin, pace, travel = plan.phone.place, plan.phone.pace, travel or self.travel
        for booking in plan.bookings:
            trip = travel.trip(origin, booking.task.place, pace)
            yield Leg(origin, trip, booking.start - trip.time_s - self.margin_s, booking)
            if booking.started or trip.time_s < math.inf:
                origin = booking.task.place

    def cut_off(self, plan: Plan) -> list[int]:
        """The positions of the bookings to which closures have left no way."""
        legs = enumerate(self.legs(plan)) if self.travel.closures else ()
        return [n for n, leg in legs if leg.trip.time_s == math.inf and not leg.booking.started]

    def whereabouts(self, plan: Plan, now: float, travel: Travel | None = None) -> Place:
        """Where a phone is by now, if it has followed its plan since it was last seen."""
        place, seen_at = plan.seen or (plan.phone.place, -math.inf)
        leg = next(self.legs(plan, travel), None)
        if leg is None or not -math.inf < leg.leave_by < now:
            return place
        way = (travel or self.travel).way(place, leg.booking.task.place, plan.phone.pace)
        return way.place_after(now - max(seen_at, leg.leave_by))

    def rows_for(self, phone_ids: Iterable[str]) -> Bools:
        rows = np.zeros(len(self.phone_ids), np.bool_)
        rows[[row for phone_id in phone_ids for row in self.rows_of(phone_id)]] = True
        return rows

    def rows_of(self, phone_id: str) -> list[int]:
        return self._rows.get(phone_id, [])

    def capable(self, requires: frozenset[str]) -> Bools:
        """For each row, whether its phone has every one of these capabilities."""
        covers = np.array([requires <= profile for profile in self.profiles], np.bool_)
        return covers.take(self.profile)

    def _lay(self, plan: Plan, rows: list[int]) -> None:
        """Put rows to use."""
        for row in rows:  # for a few rows, this is quicker than an index of many
            self.takes_work[row] = plan.takes_work
        self.is_head[rows[0]] = True
        self._profile_phones[profile := self.profile.item(rows[0])] += 1
        self._unused_profiles.discard(profile)
        self._rows[plan.phone.id], self.plans[plan.phone.id] = rows, plan
        if any(b.task.flexible and not b.started for b in plan.bookings) and not self.cut_off(plan):
            self.flexible.add(plan.phone.id)

    def _lift(self, phone_id: str) -> list[int]:
        """Take a phone's rows out of use, with their contents as they are."""
        rows = self._rows.pop(phone_id, [])
        if rows:
            for row in rows:
                self.takes_work[row] = self.is_head[row] = False
            self._profile_phones[profile := self.profile.item(rows[0])] -= 1
            if not self._profile_phones[profile]:
                self._unused_profiles.add(profile)
            self.flexible.discard(phone_id)
        return rows

    def padded(self, rows: Bools) -> Bools:
        """A mask from before a trial, which may have added unused rows."""
        more = len(self.phone_ids) - len(rows)
        return np.pad(rows, (0, more)) if more else rows

    def _profile_of(self, capabilities: frozenset[str]) -> int:
        index = self._profile_index.get(capabilities)
        if index is None:
            index = min(self._unused_profiles, default=len(self.profiles))
            if index < len(self.profiles):
                del self._profile_index[self.profiles[index]]
            self.profiles[index : index + 1] = [capabilities]
            self._profile_index[capabilities] = index
        return index

    def _grow(self) -> None:
        size = len(self.phone_ids)
        more = max(_FIRST_CAPACITY, size // 4)
        self.gaps = Gaps(np.pad(self.gaps.data, ((0, 0), (0, more))))
        self.phone_ids.extend([""] * more)
        self.position = np.pad(self.position, (0, more))
        self.head = np.pad(self.head, (0, more))
        self.profile = np.pad(self.profile, (0, more))
        self.takes_work = np.pad(self.takes_work, (0, more))
        self.is_head = np.pad(self.is_head, (0, more))
        self.has_hours = np.pad(self.has_hours, (0, more))
        self.only_breaks = np.pad(self.only_breaks, (0, more))
        self.shift_start = np.pad(self.shift_start, (0, more))
        self.shift_end = np.pad(self.shift_end, (0, more))
        self._free_rows[:0] = range(size + more - 1, size - 1, -1)
