"""Whether an emergency, or an urgent task, could have had a responder sooner.

Each phone's plan is rebuilt as it stood when the task arrived. That is known only while no
flexible task waits, since a file of decisions shows where one ended up and not where it was.
"""

import math
from bisect import insort
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from meek.coordinator.scheduling.model import Task
from meek.lab.audit.ground import Point, least_s
from meek.lab.audit.posts import Move, Wandering
from meek.lab.audit.rules import Offer, Promise, Rules, Violation, Work, span

# A live run decides a little after a task arrives. The phone that was chosen shows how much later
# that can have been, and it is believed up to this.
_LAG_S = 120.0
# A run in which nobody ever left sooner may have had a turnout of up to this more than is stated.
_UNSTATED_TURNOUT_S = 600.0


@dataclass
class Diary:
    """One phone, as time passes."""

    offer: Offer
    place: Point
    moves: Sequence[Move]
    free_at: float = -math.inf
    ahead: list[Promise] = field(default_factory=list)

    def pass_time(self, now: float) -> None:
        while self.ahead and self.ahead[0].end <= now:
            done = self.ahead.pop(0)
            self.place, self.free_at = done.work.place or self.place, done.end


@dataclass(frozen=True)
class Priorities:
    rules: Rules
    diaries: Mapping[str, Diary]
    max_delay_s: float
    margin_s: float

    def check(
        self, tasks: Sequence[Task], teams: Mapping[str, list[Promise]]
    ) -> Iterator[Violation]:
        if all(task.priority == "routine" for task in tasks):
            return
        unsettled_until, unstated_s = -math.inf, self._unstated_turnout_s(teams)
        for task in tasks:
            team = teams.get(task.id, [])
            if task.priority != "routine" and not task.together and unsettled_until <= task.arrival:
                for diary in self.diaries.values():
                    diary.pass_time(task.arrival)
                taken = {promise.offer.phone for promise in team}
                for promise in team:
                    yield from self._check(task, promise, taken - {promise.offer.phone}, unstated_s)
            for promise in team:
                insort(self.diaries[promise.offer.phone].ahead, promise, key=_order)
                if task.flexible:
                    unsettled_until = max(unsettled_until, promise.start)

    def _unstated_turnout_s(self, teams: Mapping[str, list[Promise]]) -> float:
        places: dict[str, Point | None] = {name: d.place for name, d in self.diaries.items()}
        least = _UNSTATED_TURNOUT_S
        for promise in sorted((p for team in teams.values() for p in team), key=_order):
            name = promise.offer.phone
            trip_s = self._trip_s(self.diaries[name], places[name], promise.work.place)
            least = min(least, promise.start - trip_s - promise.ready_at)
            if least <= self.rules.tolerance_s:
                return 0.0
            places[name] = promise.work.place
        return least

    def _check(
        self, task: Task, promise: Promise, teammates: set[str], unstated_s: float
    ) -> Iterator[Violation]:
        allowed_s = self.max_delay_s if task.priority == "urgent" else 0.0
        beat = promise.start - allowed_s - 2 * self.rules.tolerance_s
        ready_at = promise.ready_at + min(self._wait_s(promise, task.arrival), unstated_s + _LAG_S)
        found = [
            (start, name)
            for name, diary in self.diaries.items()
            if name not in teammates and promise.work.requires <= diary.offer.capabilities
            for start in self._starts(diary, promise.work, task.arrival, ready_at, beat)
        ]
        if found:
            start, name = min(found)
            sooner = span(promise.start - start)
            yield promise.violation(
                7, f"is {task.priority}, and {name} could start {sooner} sooner"
            )

    def _wait_s(self, promise: Promise, now: float) -> float:
        """From when its phone could have left until it did."""
        diary = self.diaries[promise.offer.phone]
        earlier = [p.work.place for p in diary.ahead if _order(p) < _order(promise)]
        origin = earlier[-1] if earlier else self._place(diary, now)
        leave = promise.start - self._trip_s(diary, origin, promise.work.place)
        return max(0.0, leave - promise.ready_at)

    def _starts(
        self, diary: Diary, work: Work, now: float, ready_at: float, beat: float
    ) -> Iterator[float]:
        """Before `beat`, in each gap of its plan that surely holds the work."""
        offer, origin, free_at = diary.offer, self._place(diary, now), diary.free_at
        # A phone that was booked on its way to a post stopped at some place that is not known.
        lost = diary.ahead and any(diary.free_at <= move.leave <= now for move in diary.moves)
        for following in (*diary.ahead, None):
            leave = max(free_at, ready_at, offer.available_from)
            if leave >= beat or origin is None or work.place is None:
                return
            if not lost and leave + least_s(origin, work.place, offer.pace) < beat:
                start = max(work.opens, leave + self._trip_s(diary, origin, work.place))
                end, due = start + work.duration_s, offer.available_until
                if following and start < beat:
                    end += self._trip_s(diary, work.place, following.work.place)
                    due = following.start
                fits = end <= due - self.rules.tolerance_s and not offer.resting_s(leave, end)
                if fits and start < beat:
                    yield start
            if following:
                origin, free_at, lost = following.work.place, following.end, False

    def _place(self, diary: Diary, now: float) -> Point | None:
        moves = [move for move in diary.moves if move.leave >= diary.free_at]
        return Wandering(self.rules.ground, diary.offer, diary.place, moves).place_at(now)

    def _trip_s(self, diary: Diary, origin: Point | None, target: Point | None) -> float:
        assert origin and target, "a scenario has every place"
        return self.rules.ground.need(origin, target, diary.offer.pace).time_s + self.margin_s


def _order(promise: Promise) -> tuple[float, float]:
    return promise.start, promise.end
