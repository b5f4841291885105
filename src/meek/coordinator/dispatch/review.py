"""Keeping the promise: looking at each phone that something has touched, or whose time is up.

A review has the phone's plan assessed, tries the remedy for each trouble, tells submitters of any
new alert, and notes when to look again.
"""

import heapq
import math
from collections.abc import Container
from typing import NamedTuple

from meek.coordinator.dispatch.assessment import Assessment, Prospect, Trouble
from meek.coordinator.dispatch.belief import has_wandered
from meek.coordinator.dispatch.faults import blaming
from meek.coordinator.dispatch.posts import check_post
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.dispatch.remedies import REMEDIES, bring_forward, remedy, teammates
from meek.coordinator.dispatch.step import Step
from meek.protocol import limits
from meek.protocol.fields import PRIORITIES

# One input leads to reviews of about this many bookings and phones. No further decision is begun
# once it has cost this much of the schedule's `effort`. What is left falls due at once, so requests
# are answered in between.
_LOOKS, _EFFORT = 2_000, 1_500
# A traveller with nothing in doubt is looked at this often, however often it reports.
_CALM_S = 10.0
# A phone's reports lead to at most this many of its bookings being looked at in a second. That
# holds back only a long plan, and never news that frees the phone.
_BOOKINGS_A_SECOND, _LONG_PLAN = 200, 10
_BROUGHT_FORWARD = 4
# An estimate is told again once it has moved by this much.
_DRIFT_S = 60.0
# A later time than this is as good as never, and might not fit in the calendar.
_FORESEEABLE_S = 10 * limits.NOTICE_S


class _Calm(NamedTuple):
    """A phone with nothing in doubt. Most positions come from such phones, and need no review."""

    idle: bool = False
    stands_by_until: float = -math.inf
    """For a phone that waits to leave for a booking: when it is to leave."""
    skips_until: float = -math.inf
    """For a phone on its way: a position that is dated before this can wait for the next."""


class Reviews:
    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._queue: list[tuple[float, str]] = []
        self._freed: dict[str, set[str]] = {}
        """Phones that have gained free time, each with the urgent tasks since offered it."""
        self._calm: dict[str, _Calm] = {}
        self._not_before: dict[str, float] = {}
        """Phones with long plans: when a report may next lead to a review."""
        self._tried: dict[str, dict[str, tuple[float, Trouble]]] = {}
        """By phone and task: when nobody better was last found, and for what trouble."""
        self._rests_until: dict[tuple[str, int], float] = {}
        """By seat, soonest first. A booking that has just moved by choice stays put a moment, so
        that no two plans can pass it to and fro for ever."""
        self._looks = self._effort_limit = 0

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def wake(self, phone: str, due: float) -> None:
        # A later time needs no entry: the earlier review will work it out again.
        if due < self._due.get(phone, math.inf):
            self._due[phone] = due
            heapq.heappush(self._queue, (due, phone))
            if len(self._queue) > 4 * len(self._due) + 64:
                self._queue = sorted((at, name) for name, at in self._due.items())

    def take_due(self, step: Step, unheard: Container[str]) -> None:
        postponed = []
        while self._queue and self._queue[0][0] <= step.now and len(step.touched) < _LOOKS:
            due, name = heapq.heappop(self._queue)
            if self._due.get(name) == due:
                del self._due[name]
                if name in unheard:
                    postponed.append(name)
                else:
                    step.touched.setdefault(name, False)
        for name in postponed:
            self.wake(name, step.now)

    def note_report(self, step: Step, phone: PhoneRecord, kind: str) -> None:
        """Have the phone reviewed, unless its report can wait or changes nothing."""
        name, now = phone.id, step.now
        if self._due.get(name, math.inf) <= now:
            del self._due[name]  # a `Tick` passes over a phone that always has reports waiting
        elif kind == "state" and name not in step.touched and (calm := self._calm.get(name)):
            position = phone.position
            if calm.idle:
                if position.place.xyz != phone.origin.place.xyz:
                    phone.origin = position
                    step.state.scheduler.schedule.move(name, position.place)
                return
            if now < calm.stands_by_until and not has_wandered(phone.origin.place, position.place):
                return
            if position.at < calm.skips_until:
                self.wake(name, now + calm.skips_until - position.at)
                return
        step.touch(phone)
        if (size := len(step.state.seats.get(name, ()))) >= _LONG_PLAN and not step.touched[name]:
            if now < self._not_before.get(name, now):
                self._untouch(step, name)
                self.wake(name, self._not_before[name])
                return
            self._not_before[name] = now + size / _BOOKINGS_A_SECOND
        if kind == "progress" and phone.revision:
            step.send_plan(phone)  # whatever the phone believed, it now learns how things stand

    def run(self, step: Step, effort_before: int) -> None:
        """Review the touched phones, and those that their remedies touch."""
        self._looks, self._effort_limit = _LOOKS, effort_before + _EFFORT
        while step.touched:
            self._untouch(step, name := next(iter(step.touched)))
            if self._looks <= 0:
                self.wake(name, step.now)
            elif phone := step.state.phones.get(name):
                with blaming(name):
                    self._review(step, phone)

    def _untouch(self, step: Step, name: str) -> None:
        self._calm.pop(name, None)
        if step.touched.pop(name):
            self._freed[name] = set()

    def _is_spent(self, step: Step) -> bool:
        return step.state.scheduler.schedule.effort >= self._effort_limit

    def _review(self, step: Step, phone: PhoneRecord) -> None:
        found = step.derive(phone)
        self._looks -= 1 + len(found.prospects)
        self._forget_places(step, phone, idle=not found.prospects)
        if not (phone.enrolled or found.prospects):
            for notes in (self._tried, self._freed, self._not_before):
                notes.pop(phone.id, None)
            if step.now < (forget_at := phone.left_at + step.settings.keep_status_s):
                self.wake(phone.id, forget_at)
            else:
                step.forget(phone)
            return
        self.wake(phone.id, min(found.wake_at, check_post(step, phone)))
        if not (self._remedy(step, phone, found.prospects) or self._hurry(step, phone, found)):
            for prospect in found.prospects:
                self._tell(step, phone, prospect)
            self._note_calm(step, phone, found)

    def _forget_places(self, step: Step, phone: PhoneRecord, idle: bool) -> None:
        """What a phone's record holds of a task must not outlast that task's purge."""
        settings = step.settings
        if phone.unbooked_work and phone.unbooked_work.until <= step.now:
            phone.unbooked_work = None
            step.save(phone)
        if idle and phone.belief.fix and settings.retain_s < math.inf:
            useless_from = phone.position_useless_from(settings.position_max_age_s)
            if step.now < (forget_at := max(useless_from, phone.position.at + settings.retain_s)):
                self.wake(phone.id, forget_at)
            else:
                phone.forget_position()
                step.save(phone)
                step.touch(phone)

    def _note_calm(self, step: Step, phone: PhoneRecord, found: Assessment) -> None:
        prospects = found.prospects
        if not found.takes_work or phone.post or phone.unbooked_work:
            return
        if not prospects:
            self._calm[phone.id] = _Calm(idle=True)
        elif prospects[0].seat.planned.started or any(p.alert or p.trouble for p in prospects):
            return
        elif phone.position.at > found.leave_by:
            self._calm[phone.id] = _Calm(skips_until=phone.position.at + _CALM_S)
        elif all(prospect.start == prospect.seat.booking.start for prospect in prospects):
            self._calm[phone.id] = _Calm(stands_by_until=found.leave_by)

    def _remedy(self, step: Step, phone: PhoneRecord, prospects: list[Prospect]) -> bool:
        """Act on troubles, the most pressing first. Return whether the plan has changed."""
        troubled = [(p, p.trouble) for p in prospects if p.trouble]
        before, changed, now = self._tried.pop(phone.id, {}), False, step.now
        if not troubled:
            return False
        tried = self._tried[phone.id] = {}
        for prospect, trouble in sorted(troubled, key=lambda pair: _pressing(*pair)):
            seat, certain = prospect.seat, REMEDIES[trouble.kind].ends
            if not (certain or step.state.hearing_since <= now):
                continue
            if (changed and trouble.kind != "given_up") or seat.booking.phone != phone.id:
                continue  # an earlier remedy may have mended this trouble, or moved its booking
            pause_s = _pause_s(step, prospect)
            last_at, last = before.get(seat.record.id, (-math.inf, trouble))
            same = last.kind == trouble.kind and trouble.beat <= last.beat + _DRIFT_S / 2
            if not certain and now < self._rests_until.get(seat.key, now):
                self.wake(phone.id, self._rests_until[seat.key])
            elif same and now < last_at + pause_s:
                tried[seat.record.id] = (last_at, last)
                self.wake(phone.id, last_at + pause_s)
            elif self._is_spent(step) or step.state.earlier_roads:
                self.wake(phone.id, now)
            elif remedy(step, seat, trouble):
                changed = True
                if not certain:
                    self._rest(step, seat.key)
            else:
                tried[seat.record.id] = (now, trouble)
                self.wake(phone.id, now + pause_s)
        return changed

    def _rest(self, step: Step, key: tuple[str, int]) -> None:
        resting = self._rests_until
        while resting and resting[oldest := next(iter(resting))] <= step.now:
            del resting[oldest]
        resting[key] = step.now + max(1.0, step.settings.late_tolerance_s / 4)

    def _hurry(self, step: Step, phone: PhoneRecord, found: Assessment) -> bool:
        """An urgent task does not wait for a time that was set by work which is now over."""
        if (offered := self._freed.pop(phone.id, None)) is None:
            return False
        waiting = (p.seat for p in found.prospects if p.seat.booking.started_at is None)
        urgent = [seat for seat in waiting if seat.record.priority != "routine"]
        urgent.sort(key=lambda seat: seat.record.priority != "emergency")
        changed = False
        for seat in urgent[:_BROUGHT_FORWARD]:
            if seat.record.id in offered or seat.booking.phone != phone.id:
                continue
            if self._is_spent(step):
                self._freed[phone.id] = offered
                self.wake(phone.id, step.now)
                break
            offered.add(seat.record.id)
            # A team that starts together is tried once, however many of its phones were freed.
            for name in teammates(seat) if seat.record.together else ():
                if step.touched.get(name):
                    self._freed[name], step.touched[name] = set(), False
                self._freed.get(name, set()).add(seat.record.id)
            changed |= bring_forward(step, seat)
        return changed

    def _tell(self, step: Step, phone: PhoneRecord, prospect: Prospect) -> None:
        """Give the submitter a new alert, or an estimate that has moved."""
        seat, booking = prospect.seat, prospect.seat.booking
        foreseeable = prospect.start < step.now + _FORESEEABLE_S
        delay_s = prospect.start - booking.start if foreseeable else None
        overrun_s = prospect.end - prospect.start - seat.member.duration_s if foreseeable else 0.0
        overrun_s = round(overrun_s, 3)
        if prospect.alert or (delay_s and booking.started_at is None):
            self.wake(phone.id, step.now + _pause_s(step, prospect))
        if delay_s is None or booking.delay_s is None:
            drifted = delay_s != booking.delay_s
        else:
            drifted = abs(delay_s - booking.delay_s) >= _DRIFT_S
        longer = abs(overrun_s - booking.overrun_s) >= _DRIFT_S
        if not (drifted or longer or prospect.alert != booking.alert):
            return
        doubt = prospect.doubt and f"{phone.id} {prospect.doubt}"
        if prospect.alert != booking.alert:
            facts = {**seat.facts, "alert": prospect.alert, "detail": doubt}
            step.note(seat.record, "alert", "coordinator", **facts)
        booking.alert, booking.doubt = prospect.alert, doubt
        booking.delay_s, booking.overrun_s = delay_s, overrun_s
        step.tell(seat.record)
        if longer:
            step.revise(phone)


def _pause_s(step: Step, prospect: Prospect) -> float:
    """Between looks at a booking that is in doubt. One that is far ahead needs few."""
    ahead_s = prospect.seat.booking.start - step.now
    return max(step.settings.late_tolerance_s / 4, 1.0, ahead_s / 100)


def _pressing(prospect: Prospect, trouble: Trouble) -> tuple[bool, int, float, float, str]:
    record, start_by = prospect.seat.record, prospect.seat.member.start_by
    urgency = PRIORITIES.index(record.priority)
    return trouble.kind != "in_the_way", -urgency, start_by, record.arrival, record.id
