"""Whether a booking has been started and done, judged from where its phone was seen.

Sightings come late, twice and out of order, so they are kept in order of their own time and judged
afresh. They make stays: spells inside the waypoint's circle.

- Work begins with the first stay that reaches the booking's start. Someone who comes a little
  early and remains begins early; someone who drives through early does not.
- It is done when they have stopped there, left, and stayed away. A duration is only an estimate,
  and many jobs take half of it. But `done` is final, so the more of it was left, the longer they
  are given to come back.
"""

import bisect
import math
from collections.abc import Iterator
from enum import IntEnum
from itertools import groupby
from typing import NamedTuple

from meek.phone_agent.owntracks.app_clock import AppClock
from meek.protocol.messages import Assignment

_EARLY_S = 600.0
_DWELL_S = 120.0
# Any less time there was no stop, unless the whole job is as short.
_STOP_S, _STOP_SHARE = 180.0, 0.25
_SHORTEST_ABSENCE_S, _LONGEST_ABSENCE_S = 45.0, 600.0
# Reports that were held up come one by one, and the next may show a return.
_BACKLOG_S = 5.0
# How long a phone is taken to have remained, where it was next seen elsewhere.
_UNSEEN_S = 300.0
# An arrival this long before the start, with no word since, does not show that it is still there.
_STALE_S = 1800.0
_MARKS = 512


class Seen(IntEnum):
    INSIDE = 0
    LEAVING = 1
    OUTSIDE = 2


class _Mark(NamedTuple):
    at: float
    """Minus infinity if it is from before the booking, and so counts for nothing."""
    seen: Seen
    stated: float = math.inf
    heard_at: float = -math.inf
    crossing: bool = False


class _Stay(NamedTuple):
    since: float
    last_seen: float
    until: float
    """Infinite while it lasts."""


class Visit:
    def __init__(self, entry: Assignment, told_at: float, clock: AppClock) -> None:
        self.entry, self.told_at, self._clock = entry, told_at, clock
        self.started_at: float | None = None
        self._start_judged_at = -math.inf
        self.done_at: float | None = None
        self.due = math.inf
        """When it will start or be done, unless the phone is seen to do otherwise."""
        self._marks: list[_Mark] = []
        self._left: tuple[float, float] | None = None
        """When they left after working, and when that became known."""
        if entry.state == "started":  # before the bridge was restarted
            self.started_at = self._start
            self._marks.append(_Mark(self._start, Seen.INSIDE))

    @property
    def _start(self) -> float:
        return self.entry.start.timestamp()

    @property
    def busy_until(self) -> float:
        """No later booking can start before this."""
        if self.done_at is not None:
            return self.done_at
        if self._left:
            return self._left[0]
        here = self._marks and self._marks[-1].seen is Seen.INSIDE
        if here and self.started_at is not None:
            return self.started_at + self.entry.duration_s
        return -math.inf

    def see(self, seen: Seen, stated: float, heard_at: float, crossing: bool = False) -> None:
        """`stated` is by the app's clock."""
        at = min(self._clock.date(stated), heard_at)
        if crossing:  # Android dates it by its last fix, which may be older than the waypoint
            at = max(at, self.told_at)
        elif at < math.floor(max(0.0, self.told_at)):
            at = -math.inf
        bisect.insort(self._marks, _Mark(at, seen, stated, heard_at, crossing))
        if len(self._marks) > _MARKS:  # only the ends of a run matter
            runs = (list(run) for _, run in groupby(self._marks, lambda m: (m.seen, m.at < 0)))
            self._marks = sorted({m for run in runs for m in (run[0], run[-1])})[-_MARKS // 2 :]

    def date_again(self) -> None:
        """The app's clock has turned out to be wrong by another amount."""
        marks, since = self._marks, self._clock.doubted_since
        self._marks = [mark for mark in marks if mark.heard_at < since]
        for mark in marks:
            if mark.heard_at >= since:
                self.see(mark.seen, mark.stated, mark.heard_at, mark.crossing)
        if self.done_at is None and self._start_judged_at >= since:
            self.started_at = None

    def judge(self, now: float, free_at: float) -> None:
        """`free_at` is when the work ahead of this booking ends."""
        self.due, worked_s, left_at = math.inf, 0.0, math.inf
        if self.done_at is not None:
            return
        for stay in self._stays():
            if self.started_at is None:
                begin = max(self._begin(stay), free_at)
                if begin > min(stay.until, stay.last_seen + _STALE_S):
                    continue
                if begin > now:
                    self.due = begin
                    return
                self.started_at, self._start_judged_at = begin, now
            if self.started_at <= stay.until:
                left_at = stay.until
                worked_s += max(
                    0, stay.last_seen - max(stay.since, self._start - _EARLY_S, free_at)
                )
        if left_at == math.inf or worked_s < min(_STOP_S, _STOP_SHARE * self.entry.duration_s):
            self._left = None
            return
        self._left = left_at, self._left[1] if self._left and self._left[0] == left_at else now
        absence_s = min(
            _LONGEST_ABSENCE_S, max(_SHORTEST_ABSENCE_S, self.entry.duration_s - worked_s)
        )
        due = max(left_at + absence_s, self._left[1] + _BACKLOG_S)
        if now >= due:
            self.done_at = left_at
        else:
            self.due = due

    def hand_over(self, at: float) -> None:
        """The next booking has started. If it is at the same place, nobody will be seen leaving."""
        if self.done_at is None and -math.inf < self.busy_until <= at:
            self.done_at = self._left[0] if self._left else at

    def _begin(self, stay: _Stay) -> float:
        early = max(stay.since + _DWELL_S, self._start - _EARLY_S)
        if early < self._start and early <= stay.last_seen:
            return early
        return max(stay.since, self._start)

    def _stays(self) -> Iterator[_Stay]:
        since = last_seen = None
        counted = (mark for mark in self._marks if mark.at >= 0)
        for inside, run in groupby(counted, key=lambda mark: mark.seen is Seen.INSIDE):
            marks = list(run)
            if inside:
                since, last_seen = marks[0].at, marks[-1].at
            elif since is not None and last_seen is not None:
                gone = marks[0].at
                # The app's word that it crossed the edge may trail its first location outside.
                if any(m.seen is Seen.LEAVING and m.at <= gone + _UNSEEN_S for m in marks):
                    yield _Stay(since, gone, gone)
                else:
                    yield _Stay(since, last_seen, min(gone, last_seen + _UNSEEN_S))
                since = None
        if since is not None and last_seen is not None:
            yield _Stay(since, last_seen, math.inf)
