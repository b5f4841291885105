"""What is to be expected of each of a phone's bookings, from all that is believed of the phone.

Three rules hold throughout. Time limits act on silence, never against evidence. A booking leaves a
phone only when the phone gives it up, or when the move brings help sooner. Doubt is told at once.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from meek.coordinator.dispatch.belief import SKEW_S, is_near
from meek.coordinator.dispatch.estimates import extra_travel_s, grown_end, note_approach
from meek.coordinator.dispatch.records import BookingRecord, PhoneRecord
from meek.coordinator.dispatch.region import Entry, Region
from meek.coordinator.dispatch.remedies import Trouble
from meek.coordinator.dispatch.timer import Timer
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Leg
from meek.protocol.text import span
from meek.travel.geo import distance_km

# Work may take a responder some way from the pin.
_AT_WORK_KM = 1.0
# A phone that is this much nearer than where it waited is coming, whatever it has not said.
_COMING_KM = 0.2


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
    left_behind: bool = False
    """It is still open, and its phone has gone on to other work."""

    def doubts(self, alert: str, doubt: str) -> None:
        self.alert, self.doubt = alert, doubt


class _Journey(NamedTuple):
    leg: Leg
    there: bool
    coming: bool
    rests: bool
    """Time off keeps it from leaving when it should."""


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
        long_over = timer.lapsed(due, self._tolerance_s)
        over = long_over or heard_over
        quiet_s = self._quiet_s if over else limits.position_max_age_s
        silent = self._absent_since is not None or timer.lapsed(spoke_at, quiet_s)
        by_last_word = grown_end(end, spoke_at) if heard_over else end
        expected = by_last_word if silent or moved_on or not over else grown_end(end, now)
        there = distance_km(self._position.place, record.place) <= _AT_WORK_KM
        left = self._has_left(booking, there) or moved_on

        prospect = Prospect(entry, started_at, expected, left_behind=moved_on)
        if moved_on and over:
            prospect.doubts("overrun", "has gone on to other work, and not said that this is done")
        elif silent:
            prospect.doubts("silent", "is not being heard at work")
        elif over and left:
            prospect.doubts("overrun", "has left the place, and not said that it is done")
        elif over:
            prospect.doubts("overrun", "is still at work past the expected end")
        elif started_at < record.not_before - self._tolerance_s and now < record.not_before:
            prospect.doubts("early", "started before the window opened")

        # Work that was left for the next task is most likely done, so nobody is sent to redo it.
        if not moved_on and timer.lapsed(max(due, by_last_word), limits.overrun_grace_s):
            reason = "overrun" if self._phone.belief.offline_since is None else "offline"
            prospect.trouble = Trouble("given_up", reason, "fell silent at work", silence=True)
        elif over and left and timer.lapsed(entry.member.finish_by, limits.give_up_s):
            prospect.trouble = Trouble("expired", "overrun", "left, and never said it had finished")

        if not moved_on:
            # Until it is well over, it may end at any moment, but has not ended yet.
            unfinished = timer.lapsed(end, self._tolerance_s / 4)
            free_at = grown_end(end, now) if long_over else now if unfinished else end
            self._place, self._first, self._held_by = record.place, False, record.id
            self._free_at = max(self._free_at, free_at)
            self._at_best = max(self._at_best, now if unfinished else min(end, now))
            if unfinished:
                timer.reached(now + self._tolerance_s / 4)
            if timer.reached(due + self._tolerance_s / 8):
                self.busy_until = max(self.busy_until, free_at, now + limits.overrun_grace_s)
        return prospect

    def _ahead(self, entry: Entry, leg: Leg) -> Prospect:
        booking, duration_s, timer = entry.booking, entry.member.duration_s, self._timer
        phone, place, trip_s = self._plan.phone, leg.booking.task.place, leg.trip.time_s
        if self._place != leg.origin:
            trip_s = self._travel.trip(self._place, place, phone.pace).time_s
        there = self._first and is_near(self._place, place) and trip_s < math.inf
        if self._first and booking.visited and not self._has_left(booking, there):
            there, trip_s = True, trip_s if there else 0.0
        under_way = self._first and self._position.at > leg.leave_by and trip_s < math.inf
        coming = self._first and self._is_coming(booking, leg)
        arrival = on_duty = max(booking.start, self._free_at + trip_s)
        if not (there or coming or trip_s == math.inf):
            arrival = phone.clear_of_breaks(max(arrival, phone.available_from + trip_s), trip_s, 0)
        journey = _Journey(leg, there, coming, rests=arrival > on_duty)
        at_best, start = max(booking.start, self._at_best + trip_s), arrival
        if not self._first:
            booking.approach = booking.waited_km = None
        elif under_way and there:
            booking.visited = True
        elif under_way:
            note_approach(booking, trip_s, self._position.at, phone.pace, self._tolerance_s)
            extra_s = extra_travel_s(booking, self._position.at, self._tolerance_s)
            start = max(start, self._position.at + trip_s + extra_s)
        if self._first and timer.lapsed(arrival, self._tolerance_s / 4):
            start, at_best = max(start, timer.now), timer.now

        prospect = Prospect(entry, start, start + duration_s)
        self._judge_lateness(prospect, journey, arrival)
        self._judge_silence(prospect, journey, arrival)
        self._judge_deadlines(prospect, at_best, there)
        # It may have done the work without a word, and then it is not going back.
        been_and_gone = booking.visited and not there and self._position.at > leg.booking.end
        if not (been_and_gone or start == math.inf):
            self._place, self._first = place, False
            # One that has not agreed to go is not stuck on the way: it may be on to the next.
            agreed = coming or booking.state != "assigned" or not self._phone.terms.confirms
            self._free_at = prospect.end if agreed else max(arrival, at_best) + duration_s
            self._at_best = at_best + duration_s
        return prospect

    def _has_left(self, booking: BookingRecord, there: bool) -> bool:
        """Of a phone that has been at the place. One fix from elsewhere is not enough."""
        booking.away_at = None if there else booking.away_at or self._position.at
        return booking.away_at is not None and self._position.at > booking.away_at

    def _is_coming(self, booking: BookingRecord, leg: Leg) -> bool:
        """Whether it has come much nearer than where it waited, about the time that it should."""
        km = distance_km(self._place, leg.booking.task.place)
        if booking.waited_km is None or self._position.at < leg.leave_by - self._quiet_s:
            booking.waited_km = km
        return booking.waited_km - km >= _COMING_KM

    def _judge_lateness(self, prospect: Prospect, journey: _Journey, arrival: float) -> None:
        leg, there, _, rests = journey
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
                reason = "unavailable" if rests else "overrun" if self._held_by else "unreachable"
                prospect.trouble = Trouble("late", reason, doubt, start - self._tolerance_s)
        elif booking.started_too_early and not timer.reached(leg.leave_by - self._limits.recall_s):
            prospect.doubts("early", "said long before its time that it had started")
        elif record.priority == "emergency" and not record.together:
            # It waits behind other work, and somebody else may have come free.
            beat = booking.start - self._tolerance_s
            soonest = max(record.not_before, timer.now + self._limits.turnout_s)
            if beat >= soonest and (not self._first or leg.leave_by > soonest):
                prospect.trouble = Trouble(
                    "late", "brought_forward", "could not come as soon", beat
                )

    def _judge_silence(self, prospect: Prospect, journey: _Journey, arrival: float) -> None:
        leg, there, coming, _ = journey
        booking, limits, timer = prospect.entry.booking, self._limits, self._timer
        phone, belief, absent_since = self._phone, self._phone.belief, self._absent_since
        unconfirmed = phone.terms.confirms and booking.state == "assigned" and not coming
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
        arrived = there and (coming or booking.approach is not None)
        at_the_door = prospect.alert == "not_started" and absent_since is None

        if unconfirmed or absent_since is not None:
            imminent = timer.reached(leg.leave_by - limits.recall_s)
            if (imminent or absent or unconfirmed) and not at_the_door:
                prospect.doubts("silent", cause[1])
            if imminent and (absent or unconfirmed) and not arrived:
                prospect.trouble = Trouble("absent", *cause, silence=cause[0] == "unconfirmed")
        if not self._first or (absent_since is not None and not absent):
            return
        last_sign = booking.start
        if there or not unconfirmed:  # to be heard elsewhere is no confirmation
            last_sign = max(last_sign, min(arrival, self._position.at + limits.position_max_age_s))
            if belief.spoke_at > booking.start and not absent:
                # Its next report may be a whole grace away, and more so if it has arrived.
                patience_s = limits.start_grace_s if there else self._tolerance_s
                last_sign = max(last_sign, belief.spoke_at + patience_s)
            elif not absent:
                last_sign = max(last_sign, belief.spoke_at + self._tolerance_s / 2)
        if timer.lapsed(last_sign, limits.start_grace_s):
            # A flexible task was promised its window, so it waits for as long as that is open.
            start_by, flexible = prospect.entry.member.start_by, prospect.entry.record.flexible
            waits = flexible and not timer.reached(start_by)
            prospect.doubts("silent", cause[1])
            prospect.trouble = Trouble("absent" if waits else "gone", *cause, silence=True)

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
