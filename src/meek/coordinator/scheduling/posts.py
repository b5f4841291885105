"""Posts: where idle phones would do best to wait, by the urgent calls seen lately.

A phone at a place is worth the calls that it could reach from there in time, each counting for less
with every other phone that could reach it too (DMEXCLP, of Jagtenberg, Bhulai and van der Mei). A
move is suggested when the calls that it is expected to save outweigh its kilometres.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Plan, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.travel.geo import Floats, Place, Singles, distances_km
from meek.travel.model import Pace

MAX_PLACES = 1_000
_CALLS, _LEAST_CALLS, _RATE_CALLS, _CALL_PLACES, _PHONES = 1_000, 10, 40, 160, 64
# A call with longer than this to start in can be reached from anywhere that matters.
_URGENT_S = 3600.0
# The time ahead that is looked at, as a share of a typical call's duration.
_HORIZON = 0.5
# The chance that a phone which is idle all that time is still so when the call comes.
_STAYS_FREE = 0.8
# The edge of a phone's reach is blurred over this share of it, so that no single call sways a move.
_BLUR = 0.15
# Each accepted task earns one move, and a few can be saved up.
_MOVES_SAVED, _MOVES_AT_ONCE = 8, 3
# Being asked to move is a bother in itself. It counts five times as much when moves run short.
_BOTHER_KM = 0.5
_TRIES = 8


class Post(NamedTuple):
    place: Place
    name: str | None = None


@dataclass(frozen=True, slots=True)
class PostSettings:
    km_per_call: float = 100.0
    """How far it is worth driving to save one call from being refused."""
    places: Sequence[Post] = ()
    """With none, the places of recent calls serve."""


class _Calls:
    """Recent urgent calls, newest first along the last axis, and the places to wait for them."""

    def __init__(
        self, tasks: list[Task], places: Sequence[Post], schedule: Schedule, turnout_s: float
    ) -> None:
        self._travel, self._xyz = schedule.travel, _xyz([task.place for task in tasks])
        self._reach_s = np.maximum([task.start_by - task.arrival - turnout_s for task in tasks], 1)
        self.typical_s = max(60.0, float(np.median([task.duration_s for task in tasks])))
        intervals_s = np.diff(np.sort([task.arrival for task in tasks[:_RATE_CALLS]]))
        # The silence after a primed log or an outage says nothing of how quickly calls come.
        usual = intervals_s[intervals_s <= 10 * max(1.0, float(np.percentile(intervals_s, 75)))]
        self.weight = self.typical_s / max(1.0, float(usual.mean())) / len(tasks)
        """How many calls like each one come in the time that a call takes."""
        kinds: dict[frozenset[str], int] = {}
        self._kind = np.array([kinds.setdefault(task.requires, len(kinds)) for task in tasks])
        self._kinds = list(kinds)
        own = dict.fromkeys(task.place for task in tasks[:_CALL_PLACES])
        self.posts = places or [Post(place) for place in own]
        self.posts_xyz = _xyz([post.place for post in self.posts])
        self._from_posts: dict[Pace, Singles] = {}

    def within(self, capabilities: frozenset[str]) -> Singles:
        able: Singles = np.array([needs <= capabilities for needs in self._kinds], np.float32)
        return able.take(self._kind)

    def reached(self, origins: Floats, pace: Pace) -> Singles:
        """From 0 to 1, for each origin and call."""
        share = self._travel.estimates_s(origins, self._xyz, pace) / self._reach_s
        reached: Singles = np.clip((1 - share) / _BLUR + 0.5, 0, 1).astype(np.float32)
        return reached

    def reached_from_posts(self, pace: Pace) -> Singles:
        if pace not in self._from_posts:
            self._from_posts[pace] = self.reached(self.posts_xyz, pace)
        return self._from_posts[pace]


class Posts:
    """It asks for at most one move for each task that was accepted."""

    def __init__(
        self, settings: PostSettings, schedule: Schedule, history: History, turnout_s: float
    ) -> None:
        self._settings, self._schedule, self._history = settings, schedule, history
        self._turnout_s = turnout_s + schedule.margin_s
        self._moves = 0
        self._newest: Task | None = None
        self._calls: _Calls | None = None

    def note_accepted(self) -> None:
        self._moves = min(_MOVES_SAVED, self._moves + 1)

    def allows(self, plan: Plan, post: Place, now: float) -> bool:
        """Whether the phone is idle, and can go to the post and still keep its next booking."""
        phone, travel = plan.phone, self._schedule.travel
        arrival = now + travel.trip(phone.place, post, phone.pace).time_s
        resting = any(begins < arrival and now < ends for begins, ends in phone.breaks)
        on_shift = phone.available_from <= now and arrival < phone.available_until
        if resting or not (on_shift and plan.takes_work) or plan.busy_until > now:
            return False
        if not plan.bookings:
            return True
        first = plan.bookings[0]
        onward_s = travel.trip(post, first.task.place, phone.pace).time_s
        return not first.started and arrival + onward_s + self._turnout_s < first.start

    def suggest(
        self, now: float, near: Place, held: Mapping[str, Place], takes: Callable[[str], bool]
    ) -> dict[str, Post]:
        """New posts for the phones about a place where one has just been booked or come free.

        `held` has the posts that phones are already on their way to.
        """
        if not self._moves or (calls := self._recent_calls()) is None:
            return {}
        plans = self._around(near)
        stands = [_stand(plan, held.get(plan.phone.id), now, calls.typical_s) for plan in plans]
        idle = [
            index
            for index, plan in enumerate(plans)
            if stands[index].share and takes(plan.phone.id)
            if self.allows(plan, plan.phone.place, now)
        ]
        if not idle:
            return {}
        able = np.array([calls.within(plan.phone.capabilities) for plan in plans])
        covers = able.copy()
        for pace in {plan.phone.pace for plan in plans}:
            rows = [index for index, plan in enumerate(plans) if plan.phone.pace == pace]
            covers[rows] *= calls.reached(_xyz([stands[row].place for row in rows]), pace)
        free = np.array([_STAYS_FREE * stand.share for stand in stands], np.float32)[:, None]

        suggested: dict[str, Post] = {}
        while idle and self._moves and len(suggested) < _MOVES_AT_ONCE:
            missed = 1 - free * covers
            # To each phone, a call is worth the chance that none of the others could take it.
            worth = able * np.prod(missed, axis=0) / missed
            gains = [self._gains(calls, plans[i], stands[i], covers[i], worth[i]) for i in idle]
            best = self._best(np.array(gains), [plans[index] for index in idle], calls, now)
            if best is None:
                break
            index, phone = idle[best[0]], plans[idle[best[0]]].phone
            suggested[phone.id], self._moves = calls.posts[best[1]], self._moves - 1
            covers[index] = able[index] * calls.reached_from_posts(phone.pace)[best[1]]
            idle.remove(index)
        return suggested

    def _gains(
        self, calls: _Calls, plan: Plan, stand: "_Stand", covers: Singles, worth: Singles
    ) -> Floats:
        """In calls saved, for a move to each post, less what the move costs."""
        phone = plan.phone
        saved = (calls.reached_from_posts(phone.pace) @ worth - covers @ worth) * calls.weight
        trip_s = self._schedule.travel.estimates_s(_xyz([phone.place]), calls.posts_xyz, phone.pace)
        # By the time that it reaches a far post, some of what it would save is lost.
        saved = saved * stand.share / (1 + trip_s[0] / (_HORIZON * calls.typical_s))
        km = distances_km(calls.posts_xyz, phone.place.xyz)
        bother_km = _BOTHER_KM * (5 - 4 * self._moves / _MOVES_SAVED)
        gains: Floats = saved - (km + bother_km) / self._settings.km_per_call
        return gains

    def _best(
        self, gains: Floats, plans: list[Plan], calls: _Calls, now: float
    ) -> tuple[int, int] | None:
        """The phone and post of the greatest gain that is allowed."""
        for _ in range(_TRIES):
            row, column = divmod(int(gains.argmax()), gains.shape[1])
            if gains[row, column] <= 0:
                break
            if self.allows(plans[row], calls.posts[column].place, now):
                return row, column
            km = distances_km(calls.posts_xyz, plans[row].phone.place.xyz)
            gains[row, km >= km[column]] = -np.inf
        return None

    def _recent_calls(self) -> _Calls | None:
        newest = next(iter(self._history.latest(1)), None)
        if newest is not self._newest:
            recent = self._history.latest(3 * _CALLS)
            urgent = [task for task in recent if 0 < task.start_by - task.arrival <= _URGENT_S]
            self._newest, self._calls = newest, None
            if len(urgent) >= _LEAST_CALLS:
                places = self._settings.places
                self._calls = _Calls(urgent[:_CALLS], places, self._schedule, self._turnout_s)
        return self._calls

    def _around(self, place: Place) -> list[Plan]:
        schedule = self._schedule
        heads = (schedule.is_head & schedule.takes_work).nonzero()[0]
        if len(heads) > _PHONES:
            km = distances_km(schedule.gaps.origin[:, heads], place.xyz)
            heads = heads[km <= np.partition(km, _PHONES - 1)[_PHONES - 1]]
        names = sorted(schedule.phone_ids[row] for row in heads.tolist())
        return [schedule.plans[name] for name in names[: 2 * _PHONES]]


class _Stand(NamedTuple):
    place: Place
    share: float


def _stand(plan: Plan, post: Place | None, now: float, typical_s: float) -> _Stand:
    """Where a phone could longest take a call in the time ahead, and for what share of it."""
    phone, horizon_s = plan.phone, _HORIZON * typical_s
    place, free_at = post or phone.place, max(now, phone.available_from, plan.busy_until)
    for begins, ends in phone.breaks:
        free_at = ends if begins - typical_s < free_at < ends else free_at
    best = _Stand(place, 0.0)
    for booking in (*plan.bookings, None):
        due_at = phone.available_until
        if booking:
            waits = booking.task.flexible and booking.start > now
            due_at = booking.task.start_by if waits else booking.start
            due_at = -math.inf if booking.started else due_at
        share = (min(now + horizon_s, due_at - typical_s) - free_at) / horizon_s
        best = _Stand(place, share) if share > best.share else best
        if booking is None or booking.free_at > now + horizon_s:
            break
        place, free_at = booking.task.place, max(free_at, booking.free_at)
    return best


def _xyz(places: Sequence[Place]) -> Floats:
    return np.array([place.xyz for place in places]).T
