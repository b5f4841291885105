"""What is to be expected of each of a phone's bookings, from all that is believed of the phone.

Three rules hold throughout. Time limits act on silence, never against evidence. A booking leaves a
phone only when the phone gives it up, or when the move brings help sooner. Doubt is told at once.
"""

import math
from dataclasses import dataclass

from meek.coordinator.dispatch.belief import SKEW_S, is_near
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.dispatch.region import Entry, Region
from meek.coordinator.dispatch.remedies import Trouble
from meek.coordinator.dispatch.timer import Timer
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Leg
from meek.protocol.text import span
from meek.travel.geo import distance_km

# Work that has run over is given this long at first, and then half of its overrun at a time.
_FIRST_STEP_S, _LONGEST_STEP_S = 600.0, 3600.0
# Work may take a responder some way from the pin.
_AT_WORK_KM = 1.0
# Getting less than this much nearer may be the noise of a receiver.
_PROGRESS_KM = 0.1


@dataclass(slots=True)
class Prospect:
    entry: Entry
    start: float
    """Infinite where the phone has no way there."""
    end: float
    alert: str | None = None
    doubt: str | None = None
    """The alert in words, without the phone's name."""
    trouble: Trouble | None = None

    def doubts(self, alert: str, doubt: str) -> None:
        self.alert, self.doubt = alert, doubt


def grown_end(end: float, at: float) -> float:
    """When work that was to be over by `end`, and still goes on `at`, is now expected to be."""
    step_s = _FIRST_STEP_S
    while end + step_s < at + _FIRST_STEP_S / 2:
        if step_s >= 2 * _LONGEST_STEP_S:
            return (
                end + math.ceil((at + _FIRST_STEP_S / 2 - end) / _LONGEST_STEP_S) * _LONGEST_STEP_S
            )
        step_s += max(_FIRST_STEP_S, step_s / 2)
    return end + step_s


class Outlook:
    """Walks one plan, from the phone's last known place."""

    def __init__(self, region: Region, phone: PhoneRecord, timer: Timer) -> None:
        self._limits, self._phone, self._timer = region.settings, phone, timer
        self._travel, self._plan = region.schedule.travel, region.schedule.plans[phone.id]
        self._tolerance_s = self._limits.late_tolerance_s
        # A phone that stands still may report as seldom as once in a start's grace.
        self._quiet_s = 2 * self._limits.start_grace_s
        self._absent_since = self._absence()
        self._position = phone.position
        self._place, self._free_at = self._position.place, self._position.at
        self._at_best = self._free_at
        """When it would be free if work that has run over ended now."""
        self._first, self._held_by = True, ""
        self.busy_until = -math.inf
        """No new work should go earlier than this."""
        self.prospects: list[Prospect] = []
        for entry, leg in zip(region.entries(phone), region.schedule.legs(self._plan), strict=True):
            started = entry.booking.started_at is not None
            prospect = self._at_work(entry) if started else self._ahead(entry, leg)
            prospect.trouble = self._given_up(entry) or prospect.trouble
            self.prospects.append(prospect)
        work = phone.unbooked_work
        if work and not timer.reached(work.until):
            there = distance_km(self._position.place, work.place) <= _AT_WORK_KM
            self.busy_until = max(self.busy_until, work.until if there else -math.inf)

    def _absence(self) -> float | None:
        """Since when it is known to be out of touch."""
        belief = self._phone.belief
        if belief.suspect and self._timer.lapsed(belief.spoke_at, self._limits.start_grace_s):
            return -math.inf
        if belief.offline_since is None or belief.spoke_at <= belief.offline_since + SKEW_S:
            return belief.offline_since
        # It is heard, whatever its presence says.
        quiet = self._timer.lapsed(belief.spoke_at, self._quiet_s)
        return belief.spoke_at if quiet else None

    def _given_up(self, entry: Entry) -> Trouble | None:
        phone, start = self._plan.phone, entry.booking.start
        end, slack_s = start + entry.member.duration_s, 2 * TIME_TOLERANCE_S
        duty = self._phone.duty
        if not self._phone.enrolled:
            detail = "retired"
        elif entry.booking.started_at is not None:
            return None
        elif lacking := [need for need in entry.member.requires if need not in phone.capabilities]:
            detail = f"no longer has {' and '.join(lacking)}"
        elif start < phone.available_from - slack_s or end > phone.available_until + slack_s:
            off = duty and not duty.on
            detail = "was taken off duty" if off else "is not on shift for the whole booking"
        elif any(start < b - slack_s and end > a + slack_s for a, b in phone.breaks):
            detail = "has a break during the booking"
        else:
            return None
        return Trouble("given_up", "unavailable", detail)

    def _at_work(self, entry: Entry) -> Prospect:
        record, booking, limits, timer = entry.record, entry.booking, self._limits, self._timer
        started_at, spoke_at, now = booking.started_at, self._phone.belief.spoke_at, timer.now
        assert started_at is not None
        booked_end = booking.start + entry.member.duration_s
        end = booking.extended_until or started_at + entry.member.duration_s
        # Starting a little early does not cost it any of the time that it was given.
        due = max(end, min(booked_end, end + self._tolerance_s))
        moved_on = booking.overtaken and not is_near(self._position.place, record.place)
        # Word of a punctual finish takes a moment to come.
        heard_over = spoke_at > due + self._tolerance_s / 4 and not moved_on
        over = timer.lapsed(due, self._tolerance_s) or heard_over
        quiet_s = self._quiet_s if over else limits.position_max_age_s
        silent = self._absent_since is not None or timer.lapsed(spoke_at, quiet_s)
        by_last_word = grown_end(end, spoke_at) if heard_over else end
        free_at = grown_end(end, now) if over else end

        prospect = Prospect(entry, started_at, by_last_word if silent or moved_on else free_at)
        if moved_on and over:
            prospect.doubts("overrun", "has gone on to other work without finishing")
        elif silent:
            prospect.doubts("silent", "is not being heard at work")
        elif over:
            prospect.doubts("overrun", "is still at work past the expected end")
        elif started_at < record.not_before - self._tolerance_s and now < record.not_before:
            prospect.doubts("early", "started before the window opened")

        there = distance_km(self._position.place, record.place) <= _AT_WORK_KM
        booking.away_at = None if there else booking.away_at or self._position.at
        left = booking.away_at is not None and self._position.at > booking.away_at
        if timer.lapsed(max(due, by_last_word), limits.overrun_grace_s):
            reason = "overrun" if self._phone.belief.offline_since is None else "offline"
            detail = "never said that it had finished" if moved_on else "fell silent at work"
            prospect.trouble = Trouble("given_up", reason, detail, silence=not moved_on)
        elif over and left and timer.lapsed(entry.member.finish_by, limits.give_up_s):
            prospect.trouble = Trouble("expired", "overrun", "left, and never said it had finished")

        if not moved_on:
            self._place, self._first = record.place, False
            self._free_at = max(self._free_at, free_at)
            self._at_best = max(self._at_best, now if over else min(end, now))
            self._held_by = record.id
            if timer.reached(due + self._tolerance_s / 8):
                self.busy_until = max(self.busy_until, free_at, now + limits.overrun_grace_s)
        return prospect

    def _ahead(self, entry: Entry, leg: Leg) -> Prospect:
        booking, duration_s, timer = entry.booking, entry.member.duration_s, self._timer
        place, trip = leg.booking.task.place, leg.trip
        if self._place is not leg.origin and self._place != leg.origin:
            trip = self._travel.trip(self._place, place, self._plan.phone.pace)
        there = self._first and is_near(self._place, place) and trip.time_s < math.inf
        arrival = max(booking.start, self._free_at + trip.time_s)
        at_best = max(booking.start, self._at_best + trip.time_s)
        start = arrival + self._stalled_s(entry, leg, trip.time_s, there)
        if self._first and timer.lapsed(arrival, self._tolerance_s / 4):
            start, at_best = max(start, timer.now), timer.now

        prospect = Prospect(entry, start, start + duration_s)
        self._judge_lateness(prospect, leg, arrival, there)
        self._judge_silence(prospect, leg, arrival, there)
        self._judge_deadlines(prospect, at_best, there)
        # It may have done the work without a word, and then it is not going back.
        been_and_gone = booking.visited and not there and self._position.at > leg.booking.end
        if not (been_and_gone or start == math.inf):
            self._place, self._first = place, False
            self._free_at, self._at_best = prospect.end, at_best + duration_s
        return prospect

    def _judge_lateness(self, prospect: Prospect, leg: Leg, arrival: float, there: bool) -> None:
        (record, _, booking), start_by = prospect.entry, prospect.entry.member.start_by
        timer, start, spoke_at = self._timer, prospect.start, self._phone.belief.spoke_at
        # A flexible task was promised its window, and any other its start.
        late_at = max(booking.start, start_by) + self._tolerance_s / 2
        if not record.flexible:
            late_at = min(late_at, booking.start + self._tolerance_s)
        overdue = self._first and timer.lapsed(booking.start, late_at - booking.start)
        late = overdue or start > late_at
        if late and there and timer.now < spoke_at + self._quiet_s:
            prospect.doubts("not_started", "is at the place, and has not started")
        elif overdue and arrival <= late_at and spoke_at <= leg.leave_by:
            prospect.doubts("silent", "has not been heard since it was to leave")
        elif late or booking.start > start_by + 2 * TIME_TOLERANCE_S:
            doubt = "has no way there"
            if start < math.inf:
                held = f"is held up at {self._held_by} and " if self._held_by else ""
                doubt = f"{held}would be {span(start - min(booking.start, start_by))} late"
            prospect.doubts("late", doubt)
            if not there:
                reason = "overrun" if self._held_by else "unreachable"
                prospect.trouble = Trouble("late", reason, doubt, start - self._tolerance_s)
        elif booking.started_too_early and not timer.reached(leg.leave_by - self._limits.recall_s):
            prospect.doubts("early", "said from elsewhere that it had started")

    def _judge_silence(self, prospect: Prospect, leg: Leg, arrival: float, there: bool) -> None:
        booking, limits, timer = prospect.entry.booking, self._limits, self._timer
        phone, belief, absent_since = self._phone, self._phone.belief, self._absent_since
        unconfirmed = phone.terms.confirms and booking.state == "assigned"
        asked_at = max(booking.booked_at, phone.confirms_since)
        unconfirmed = unconfirmed and timer.lapsed(asked_at, limits.confirm_timeout_s)
        absent = absent_since is not None and timer.lapsed(absent_since, limits.offline_grace_s)
        if absent or (absent_since is not None and not unconfirmed):
            offline = belief.offline_since is not None
            cause = ("offline", "went offline") if offline else ("unreachable", "is not heard")
        elif unconfirmed:
            cause = ("unconfirmed", "did not confirm")
        else:
            cause = ("unreachable", "fell silent, and was not seen to start")
        # One that came to the place, and was there when last heard, is most likely at work.
        arrived = there and booking.approach is not None

        if unconfirmed or absent_since is not None:
            imminent = timer.reached(leg.leave_by - limits.recall_s)
            if imminent or absent or unconfirmed:
                prospect.doubts("silent", cause[1])
            if imminent and (absent or unconfirmed) and not arrived:
                prospect.trouble = Trouble("absent", *cause, silence=cause[0] == "unconfirmed")
        if not self._first or (absent_since is not None and not absent):
            return
        last_sign = booking.start
        if arrived or not unconfirmed:  # to be heard is no confirmation
            last_sign = max(last_sign, min(arrival, self._position.at + limits.position_max_age_s))
            if belief.spoke_at > booking.start and not absent:
                # Its next report may be a whole grace away, and more so if it has arrived.
                patience_s = limits.start_grace_s if there else self._tolerance_s
                last_sign = max(last_sign, belief.spoke_at + patience_s)
        if timer.lapsed(last_sign, limits.start_grace_s):
            prospect.trouble = Trouble("gone", *cause, silence=True)

    def _judge_deadlines(self, prospect: Prospect, at_best: float, there: bool) -> None:
        (record, _, booking), member = prospect.entry, prospect.entry.member
        if self._timer.lapsed(member.finish_by, self._limits.give_up_s):
            prospect.trouble = Trouble("expired", "unreachable", "never started it")
        elif record.hard_deadline:
            # Word of a punctual start takes a moment to come.
            closes = max(booking.start, member.start_by) + self._tolerance_s / (2 if there else 4)
            self._timer.reached(closes + 1e-3)
            if at_best > closes:
                reason = prospect.trouble.reason if prospect.trouble else "unreachable"
                detail = "cannot start it by its hard deadline"
                prospect.trouble = Trouble("given_up", reason, detail)

    def _stalled_s(self, entry: Entry, leg: Leg, remaining_s: float, there: bool) -> float:
        """A phone that has long come no nearer is expected to take as long again to get going."""
        booking, seen_at = entry.booking, self._position.at
        if not self._first or seen_at <= leg.leave_by or remaining_s == math.inf:
            booking.approach = booking.approach if self._first else None
            return 0.0
        if there:
            booking.visited = True
            return 0.0
        progress_s = _PROGRESS_KM * self._plan.phone.pace.s_per_km
        if booking.approach is None or remaining_s < booking.approach[0] - progress_s:
            booking.approach = (remaining_s, seen_at)
        return max(0.0, seen_at - booking.approach[1] - self._limits.start_grace_s)
