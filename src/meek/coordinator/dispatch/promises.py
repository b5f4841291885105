"""Keeping the promise: finding bookings that can no longer be kept, and moving their tasks.

One function, `review`, holds a phone's plan against all that is known of the phone. It runs after
anything has touched that phone, and again when the next of its time limits falls due.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from meek.coordinator.dispatch import placing
from meek.coordinator.dispatch.board import Board
from meek.coordinator.dispatch.records import PhoneRecord, TaskRecord
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S
from meek.protocol import limits
from meek.protocol.text import span
from meek.travel.geo import Place, travel_s


class Breach(NamedTuple):
    record: TaskRecord
    reason: str
    detail: str
    due: float = -math.inf
    """When it becomes one."""
    silence: bool = False
    """The phone did not say what it should have, so it may not be there at all."""


class Promises:
    def __init__(self, board: Board) -> None:
        self._board, self._settings = board, board.settings
        self._loose: list[TaskRecord] = []
        self._due: dict[str, float] = {}
        self._queue: list[tuple[float, str]] = []
        self.hearing_since = math.inf
        """Silence counts against a phone only while the coordinator could have heard it."""

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def review_due(self, now: float) -> None:
        names = []
        while self._queue and self._queue[0][0] <= now:
            due, name = heapq.heappop(self._queue)
            if self._due.get(name) == due:
                del self._due[name]
                names.append(name)
        for name in names:
            if phone := self._board.phones.get(name):
                self.review(phone, now)

    def review(self, phone: PhoneRecord, now: float) -> None:
        """Release what the phone cannot keep. `settle` then finds those tasks new slots."""
        if not phone.enrolled:
            self._review_retired(phone, now)
            return
        while True:
            self._board.follow(phone)
            breaches = [*self._outright(phone), *self._out_of_reach(phone, now)]
            breaches += self._time_limits(phone)
            first = min(breaches, key=lambda breach: breach.due, default=None)
            if first is None or first.due > now:
                break
            self.release(first, now)
        idle_at = self._stops_taking_work_at(phone)
        self._board.put_plan(phone, takes_work=now < idle_at)
        upcoming = (first.due if first else math.inf, idle_at, self._next_leg_overdue_at(phone))
        self._wake(phone, min((due for due in upcoming if due > now), default=math.inf))

    def release(self, breach: Breach, now: float) -> None:
        record = breach.record
        phone = self._board.take_off_plan(record, now)
        record.reason, record.detail = breach.reason, f"{phone.id} {breach.detail}"
        phone.suspect |= breach.silence
        if breach.reason in ("declined", "unconfirmed"):
            record.refused_by.append(phone.id)
        self._loose.append(record)

    def settle(self, now: float) -> None:
        """Move each released task, most urgent first, or fail it. None waits in between."""
        board = self._board
        # Each phone is tried once for a task, so this ends whatever a review makes of a booking.
        tried: dict[str, list[str]] = {}
        while self._loose:
            self._loose.sort(key=lambda r: (r.finish_by - r.duration_s, r.arrival, r.id))
            record = self._loose.pop(0)
            without = tried.setdefault(record.id, [*record.refused_by])
            # The phone that let it down gets it again only if nobody else can take it.
            decision = placing.decide(board, record, now, [*without, record.phone or ""])
            if not decision.slot:
                decision = placing.decide(board, record, now, without)
            if decision.slot:
                without.append(decision.slot.phone)
                self.review(placing.book(board, record, decision, now, "coordinator"), now)
                continue
            verdicts = decision.verdicts()
            record.earliest_start = verdicts.rejection().earliest_start
            record.detail = f"{record.detail}, and no other slot is left"
            facts = {"phone": record.phone, "reason": record.reason, "detail": record.detail}
            board.advance(
                record, "failed", now, "coordinator", **facts, **placing.evidence(verdicts)
            )

    def _review_retired(self, phone: PhoneRecord, now: float) -> None:
        for record in self._board.booked(phone):
            self.release(Breach(record, "unavailable", "retired"), now)
        self._board.schedule.remove(phone.id)
        forget_at = phone.heard_at + self._settings.keep_status_s
        if now >= forget_at:
            self._board.forget(phone)
        else:
            self._wake(phone, forget_at)

    def _outright(self, phone: PhoneRecord) -> Iterator[Breach]:
        shift_end = math.inf if phone.available_until is None else phone.available_until
        for record in self._board.booked(phone):
            if lacking := [need for need in record.requires if need not in phone.capabilities]:
                yield Breach(record, "unavailable", f"no longer has {' and '.join(lacking)}")
            elif record.end > shift_end + 2 * TIME_TOLERANCE_S:
                yield Breach(record, "unavailable", "ends its shift before the booking ends")

    def _out_of_reach(self, phone: PhoneRecord, now: float) -> Iterator[Breach]:
        """Walk the plan from the phone's last known place to the first booking it would miss."""
        tolerance_s = self._settings.late_tolerance_s
        ahead, reason, cause = self._board.booked(phone), "unreachable", ""
        if started := [i for i, record in enumerate(ahead) if record.started_at is not None]:
            working, *ahead = ahead[started[-1] :]
            place, free_at = Place(working.lat, working.lon), working.expected_end
            if now >= self._after(free_at, tolerance_s):
                free_at = now
            if free_at > working.end:
                reason, cause = "overrun", f"is held up at {working.id} and "
        else:
            # The phone may be at a booking, or have been and gone, with its report still on the
            # way. Time limits deal with those; a position can only show that it is elsewhere.
            ahead = [record for record in ahead if record.end >= phone.fix.at]
            place, free_at = phone.fix.place, min([phone.fix.at, *(r.start for r in ahead[:1])])
        for record in ahead:
            target = Place(record.lat, record.lon)
            late_s = free_at + travel_s(place, target, phone.max_speed_kmh) - record.start
            if late_s > tolerance_s + 2 * TIME_TOLERANCE_S:
                yield Breach(record, reason, f"{cause}would be {span(late_s)} late")
                return
            place, free_at = target, record.end + max(0.0, late_s)

    def _time_limits(self, phone: PhoneRecord) -> Iterator[Breach]:
        limit = self._settings
        for record in self._board.booked(phone):
            if phone.offline_since is not None:
                due = self._after(phone.offline_since, limit.offline_grace_s)
                yield Breach(record, "offline", "went offline", due)
            elif phone.confirms and record.state == "assigned":
                due = self._after(record.booked_at, limit.confirm_timeout_s)
                yield Breach(record, "unconfirmed", "did not confirm", due, silence=True)
            if record.started_at is None:
                due = self._after(record.start, limit.start_grace_s)
                yield Breach(record, "unreachable", "was not seen to start", due, silence=True)
            else:
                due = self._after(record.expected_end, limit.overrun_grace_s)
                yield Breach(record, "overrun", "did not finish in time", due, silence=True)

    def _stops_taking_work_at(self, phone: PhoneRecord) -> float:
        full = len(phone.plan) >= limits.PLAN_BOOKINGS
        if phone.offline_since is not None or phone.suspect or full:
            return -math.inf
        ends = [r.expected_end for r in self._board.booked(phone) if r.started_at is not None]
        overdue_at = max(ends, default=math.inf) + self._settings.late_tolerance_s
        return min(phone.heard_at + self._settings.position_max_age_s, overdue_at)

    def _next_leg_overdue_at(self, phone: PhoneRecord) -> float:
        """When a phone that is still at work would miss its next booking."""
        plan, tolerance_s = self._board.schedule.plans[phone.id], self._settings.late_tolerance_s
        if not 0 < plan.begun < len(plan.bookings):
            return math.inf
        leg = next(leg for i, leg in enumerate(plan.legs()) if i == plan.begun)
        return max(leg.leave_by + tolerance_s + 1e-3, self._after(plan.working_until, tolerance_s))

    def _after(self, since: float, limit_s: float) -> float:
        recovered = self.hearing_since + min(limit_s, self._settings.recovery_grace_s)
        return max(since + limit_s, recovered)

    def _wake(self, phone: PhoneRecord, due: float) -> None:
        # A later time needs no entry: the earlier review will work it out again.
        if due < self._due.get(phone.id, math.inf):
            self._due[phone.id] = due
            heapq.heappush(self._queue, (due, phone.id))
            if len(self._queue) > 4 * len(self._due) + 64:
                self._queue = sorted((at, name) for name, at in self._due.items())
