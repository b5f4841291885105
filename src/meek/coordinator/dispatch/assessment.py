"""What is to be expected of each of a phone's bookings. This changes nothing.

A phone's tracks and the time go in. Expected times, alerts and troubles come out, with the next
time at which any of them could change though nothing is heard. Three rules hold throughout:

- A timeout fires only when the phone has sent nothing.
- A booking leaves a phone only when the phone gives it up, or when the move brings help sooner.
- Doubt is told at once.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

from meek.coordinator.dispatch.belief import SKEW_S
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.dispatch.state import Seat
from meek.coordinator.dispatch.tracking import AT_WORK_KM, Phase, Track
from meek.coordinator.scheduling import timeline
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Phone
from meek.coordinator.scheduling.rearranging.sliding import gives_way
from meek.coordinator.settings import Settings
from meek.protocol.text import span
from meek.travel.geo import distance_km

TroubleKind = Literal["given_up", "gone", "absent", "late", "in_the_way", "expired"]

_THERE = (Phase.THERE, Phase.ARRIVED)
# Work that has run over is given this long at first, and then half of its overrun at a time.
_FIRST_STEP_S, _LONGEST_STEP_S = 600.0, 3600.0


class Trouble(NamedTuple):
    """Why a booking may have to leave its phone. `remedies.py` says what is done about it."""

    kind: TroubleKind
    reason: str
    detail: str
    """What the phone did, without its name."""
    beat: float = math.inf
    """Another phone is of use only if it starts by this time."""
    silence: bool = False
    """The phone let a time limit pass, so it may not be there at all."""


@dataclass(slots=True)
class Prospect:
    seat: Seat
    start: float
    """Infinite where the phone has no way there."""
    end: float
    alert: str | None = None
    doubt: str | None = None
    """The alert in words, without the phone's name."""
    trouble: Trouble | None = None

    def doubts(self, alert: str, doubt: str) -> None:
        self.alert, self.doubt = alert, doubt


class Assessment(NamedTuple):
    prospects: list[Prospect]
    takes_work: bool
    busy_until: float
    """No new work should go earlier than this."""
    leave_by: float
    """For its first booking."""
    wake_at: float


def assess(
    phone: PhoneRecord,
    shift: Phone,
    tracks: list[Track],
    settings: Settings,
    now: float,
    hearing_since: float,
) -> Assessment:
    belief = phone.belief
    too_old_at = belief.located_at + settings.position_max_age_s
    in_touch = belief.fix is not None and belief.offline_since is None and not belief.suspect
    takes_work = phone.enrolled and in_touch and now < too_old_at
    prospects, busy_until, times = [], -math.inf, [too_old_at] if takes_work else []
    if tracks:
        walk = _Walk(phone, shift, settings, now, hearing_since)
        prospects = [walk.prospect(track) for track in tracks]
        _clear_the_way(prospects)
        busy_until, times = walk.busy_until, times + walk.times
    if (work := phone.unbooked_work) and now < work.until:
        times.append(work.until)
        if distance_km(phone.position.place, work.place) <= AT_WORK_KM:
            busy_until = max(busy_until, work.until)
    if busy_until > now:
        times.append(now + settings.late_tolerance_s / 4)
    if phone.duty and phone.duty.until is not None:
        times.append(phone.duty.until)
    wake_at = min([time for time in times if time > now], default=math.inf)
    leave_by = tracks[0].leave_by if tracks else math.inf
    return Assessment(prospects, takes_work, busy_until, leave_by, wake_at)


def grown_end(end: float, at: float) -> float:
    """When work that was to be over by `end`, and still goes on `at`, is now expected to be."""
    over_s, step_s = at + _FIRST_STEP_S / 2 - end, _FIRST_STEP_S
    while step_s < over_s:
        if step_s >= 2 * _LONGEST_STEP_S:
            return end + math.ceil(over_s / _LONGEST_STEP_S) * _LONGEST_STEP_S
        step_s += max(_FIRST_STEP_S, step_s / 2)
    return end + step_s


class _Walk:
    """Goes through one plan in order, since each booking can start only when the last is over."""

    def __init__(
        self, phone: PhoneRecord, shift: Phone, settings: Settings, now: float, hearing_since: float
    ) -> None:
        self._phone, self._shift, self._settings = phone, shift, settings
        self._now, self._hearing_since = now, hearing_since
        self._tolerance_s, self._spoke_at = settings.late_tolerance_s, phone.belief.spoke_at
        self._free_at = self._seen_at = phone.position.at
        self._free_at_best = self._free_at
        """If work that has run over ended now."""
        self._held_by = ""
        """The task at which the phone is at work."""
        self.busy_until = -math.inf
        self.times: list[float] = []
        """Each time that a finding was compared with."""
        self._absent_since = self._absence()

    def prospect(self, track: Track) -> Prospect:
        started = track.seat.booking.started_at is not None
        prospect = self._at_work(track) if started else self._ahead(track)
        if track.seat.booking.declined:
            prospect.trouble = Trouble("given_up", "declined", "declined")
        elif detail := self._why_unable(track.seat):
            prospect.trouble = Trouble("given_up", "unavailable", detail)
        return prospect

    def _timeout(self, since: float, limit_s: float) -> float:
        """When a limit runs out. Silence counts only while the phone could have been heard."""
        recovered = self._hearing_since + min(limit_s, self._settings.recovery_grace_s)
        return max(since + limit_s, recovered)

    def _absence(self) -> float | None:
        """Since when the phone is known to be out of touch."""
        belief = self._phone.belief
        if belief.suspect:
            gone_at = self._timeout(belief.spoke_at, self._settings.start_grace_s)
            self.times.append(gone_at)
            if self._now >= gone_at:
                return -math.inf
        if belief.offline_since is None or belief.spoke_at <= belief.offline_since + SKEW_S:
            return belief.offline_since
        # The phone has been heard since its presence said that it was offline.
        self.times.append(quiet_at := self._timeout(belief.spoke_at, self._settings.quiet_s))
        return belief.spoke_at if self._now >= quiet_at else None

    def _why_unable(self, seat: Seat) -> str | None:
        shift, duty, planned = self._shift, self._phone.duty, seat.planned
        if not self._phone.enrolled:
            return "retired"
        if planned.started:
            return None
        if lacking := planned.task.requires - shift.capabilities:
            return f"no longer has {' and '.join(sorted(lacking))}"
        if not timeline.in_shift(shift, planned.start, planned.end):
            off = duty and not duty.on
            return "was taken off duty" if off else "is not on shift for the whole booking"
        if timeline.meets_a_break(shift, planned.start, planned.end):
            return "has a break during the booking"
        return None

    def _at_work(self, track: Track) -> Prospect:
        seat, settings, now, tolerance_s = track.seat, self._settings, self._now, self._tolerance_s
        record, booking, spoke_at = seat.record, seat.booking, self._spoke_at
        assert booking.started_at is not None
        moved_on, left = track.phase is Phase.MOVED_ON, track.phase is not Phase.AT_WORK
        end = booking.extended_until or booking.started_at + seat.member.duration_s
        # Starting a little early does not cost the phone any of the time that it was given.
        due = max(end, min(seat.planned.end, end + tolerance_s))
        # Word of a punctual finish takes a moment to come.
        heard_over = spoke_at > due + tolerance_s / 4 and not moved_on
        long_over_at = self._timeout(due, tolerance_s)
        over = now >= long_over_at or heard_over
        silent_at = -math.inf
        if self._absent_since is None:
            quiet_s = settings.quiet_s if over else settings.position_max_age_s
            silent_at = self._timeout(spoke_at, quiet_s)
        by_last_word = grown_end(end, spoke_at) if heard_over else end
        grows = over and now < silent_at and not moved_on
        prospect = Prospect(
            seat, booking.started_at, grown_end(end, now) if grows else by_last_word
        )

        if moved_on and over:
            prospect.doubts("overrun", "has gone on to other work, and not said that this is done")
        elif now >= silent_at:
            prospect.doubts("silent", "is not being heard at work")
        elif over and left:
            prospect.doubts("overrun", "has left the place, and not said that it is done")
        elif over:
            prospect.doubts("overrun", "is still at work past the expected end")
        elif booking.started_at < record.not_before - tolerance_s and now < record.not_before:
            prospect.doubts("early", "started before the window opened")

        lost_at = expired_at = math.inf
        # Work that was left for the next task is most likely done, so nobody is sent to redo it.
        if not moved_on:
            lost_at = self._timeout(max(due, by_last_word), settings.overrun_grace_s)
        if over and left:
            expired_at = self._timeout(seat.member.finish_by, settings.give_up_s)
        if now >= lost_at:
            reason = "overrun" if self._phone.belief.offline_since is None else "offline"
            prospect.trouble = Trouble("given_up", reason, "fell silent at work", silence=True)
        elif now >= expired_at:
            prospect.trouble = Trouble("expired", "overrun", "left, and never said it had finished")
        self.times += (long_over_at, silent_at, lost_at, expired_at)
        if not moved_on:
            self._stay_at_work(record.id, end, due, now >= long_over_at)
            # A slow clock dates the start too early, and so the end.
            if slow_s := min(booking.start_lag_s, self._phone.belief.clock.may_be_behind_s):
                self.busy_until = max(self.busy_until, end + slow_s)
        return prospect

    def _stay_at_work(self, task: str, end: float, due: float, long_over: bool) -> None:
        """Until work is well over its time it may end at any moment, but has not ended yet."""
        now, tolerance_s = self._now, self._tolerance_s
        unfinished_at, busy_from = self._timeout(end, tolerance_s / 4), due + tolerance_s / 8
        unfinished = now >= unfinished_at
        free_at = grown_end(end, now) if long_over else now if unfinished else end
        self._held_by, self._free_at = task, max(self._free_at, free_at)
        self._free_at_best = max(self._free_at_best, now if unfinished else min(end, now))
        if now >= busy_from:
            self.busy_until = max(self.busy_until, free_at, now + self._settings.overrun_grace_s)
        self.times += (now + tolerance_s / 4 if unfinished else unfinished_at, busy_from)

    def _ahead(self, track: Track) -> Prospect:
        planned, trip_s, now = track.seat.planned, track.trip_s, self._now
        arrival = without_rest = max(planned.start, self._free_at + trip_s)
        if track.phase in (Phase.BEHIND, Phase.AWAY) and trip_s < math.inf:
            arrival = timeline.start_after_rest(self._shift, arrival, trip_s, 0.0)
        start = max(arrival, track.arrival)
        at_best = max(planned.start, self._free_at_best + trip_s)
        if track.phase is not Phase.BEHIND:
            self.times.append(overdue_at := self._timeout(arrival, self._tolerance_s / 4))
            if now >= overdue_at:
                start, at_best = max(start, now), now

        duration_s = planned.task.duration_s
        prospect = Prospect(track.seat, start, start + duration_s)
        self._judge_lateness(prospect, track, arrival, rests=arrival > without_rest)
        self._judge_silence(prospect, track, arrival)
        self._judge_deadlines(prospect, track, at_best)
        if not track.passed_by:
            # A phone that has not agreed to go is not stuck on the way: it may be on to the next.
            self._free_at = prospect.end if track.agreed else max(arrival, at_best) + duration_s
            self._free_at_best = at_best + duration_s
        return prospect

    def _judge_lateness(
        self, prospect: Prospect, track: Track, arrival: float, rests: bool
    ) -> None:
        """`rests` says that time off keeps the phone from leaving when it should."""
        record, booking = track.seat.record, track.seat.booking
        start_by = track.seat.member.start_by
        now, start, there = self._now, prospect.start, track.phase in _THERE
        # A flexible task was promised its window, and any other its start.
        late_at = max(booking.start, start_by) + self._tolerance_s / 2
        if not record.flexible:
            late_at = min(late_at, booking.start + self._tolerance_s)
        overdue_at = math.inf
        if track.phase is not Phase.BEHIND:
            self.times.append(overdue_at := self._timeout(booking.start, late_at - booking.start))
        late, due = now >= overdue_at or start > late_at, min(start_by, track.seat.team_start)
        if late and there and now < self._spoke_at + self._settings.quiet_s:
            prospect.doubts("not_started", "is at the place, and has not started")
        elif now >= overdue_at and arrival <= late_at and self._spoke_at <= track.leave_by:
            prospect.doubts("silent", "has not been heard since it was to leave")
        elif late or booking.start > due + 2 * TIME_TOLERANCE_S:
            doubt = "has no way there"
            if start < math.inf:
                held = f"is held up at {self._held_by} and " if self._held_by else ""
                doubt = f"{held}would be {span(start - min(booking.start, due))} late"
            prospect.doubts("late", doubt)
            # A supervisor who chose a late start is overruled only if it slips further.
            if not there and (late or booking.reason != "supervisor"):
                reason = "unavailable" if rests else "overrun" if self._held_by else "unreachable"
                prospect.trouble = Trouble("late", reason, doubt, start - self._tolerance_s)
        elif booking.started_too_early and now < track.leave_by - self._settings.recall_s:
            self.times.append(track.leave_by - self._settings.recall_s)
            prospect.doubts("early", "said long before its time that it had started")
        elif record.priority == "emergency" and not record.together:
            # The emergency waits behind other work, and somebody else may have come free.
            beat = booking.start - self._tolerance_s
            soonest = max(record.not_before, now + self._settings.turnout_s)
            if beat >= soonest and (track.phase is Phase.BEHIND or track.leave_by > soonest):
                detail = "could not come as soon"
                prospect.trouble = Trouble("late", "brought_forward", detail, beat)

    def _judge_silence(self, prospect: Prospect, track: Track, arrival: float) -> None:
        booking, settings, now = track.seat.booking, self._settings, self._now
        unconfirmed_at = absent_at = math.inf
        if not track.agreed:
            asked_at = max(booking.booked_at, self._phone.confirms_since)
            unconfirmed_at = self._timeout(asked_at, settings.confirm_timeout_s)
        if self._absent_since is not None:
            absent_at = self._timeout(self._absent_since, settings.offline_grace_s)
            if booking.made_unheard and self._absent_since <= self._hearing_since:
                absent_at = self._hearing_since  # the phone had gone before it was booked
        self.times += (unconfirmed_at, absent_at)
        unconfirmed, absent = now >= unconfirmed_at, now >= absent_at
        out_of_touch = self._absent_since is not None
        if absent or (out_of_touch and not unconfirmed):
            offline = self._phone.belief.offline_since is not None
            cause = ("offline", "went offline") if offline else ("unreachable", "is not heard")
        elif unconfirmed:
            cause = ("unconfirmed", "did not confirm")
        else:
            cause = ("unreachable", "fell silent, and was not seen to start")

        if unconfirmed or out_of_touch:
            self.times.append(imminent_at := track.leave_by - settings.recall_s)
            at_the_door = prospect.alert == "not_started" and not out_of_touch
            if (now >= imminent_at or absent or unconfirmed) and not at_the_door:
                prospect.doubts("silent", cause[1])
            # A phone that came to the place, and was there when last heard, is most likely at work.
            if now >= imminent_at and (absent or unconfirmed) and track.phase is not Phase.ARRIVED:
                prospect.trouble = Trouble("absent", *cause, silence=cause[0] == "unconfirmed")
        if track.phase is Phase.BEHIND or (out_of_touch and not absent):
            return
        last_sign, there = booking.start, track.phase in _THERE
        if there or not unconfirmed:  # to be heard elsewhere is no confirmation
            last_sign = max(last_sign, min(arrival, self._seen_at + settings.position_max_age_s))
            if self._spoke_at > booking.start and not absent:
                # The next report may be a whole grace away, and more so if the phone has arrived.
                patience_s = settings.start_grace_s if there else self._tolerance_s
                last_sign = max(last_sign, self._spoke_at + patience_s)
            elif not absent:
                last_sign = max(last_sign, self._spoke_at + self._tolerance_s / 2)
        self.times.append(gone_at := self._timeout(last_sign, settings.start_grace_s))
        if now >= gone_at:
            # A flexible task was promised its window, so it waits for as long as that is open.
            waits_until = track.seat.member.start_by if track.seat.record.flexible else now
            self.times.append(waits_until)
            prospect.doubts("silent", cause[1])
            kind: TroubleKind = "absent" if now < waits_until else "gone"
            prospect.trouble = Trouble(kind, *cause, silence=True)

    def _judge_deadlines(self, prospect: Prospect, track: Track, at_best: float) -> None:
        seat, member = track.seat, track.seat.member
        self.times.append(expired_at := self._timeout(member.finish_by, self._settings.give_up_s))
        if self._now >= expired_at:
            prospect.trouble = Trouble("expired", "unreachable", "never started it")
        elif seat.record.hard_deadline:
            # Word of a punctual start takes a moment to come.
            patience_s = self._tolerance_s / (2 if track.phase in _THERE else 4)
            closes = max(seat.booking.start, member.start_by) + patience_s
            self.times.append(closes + 1e-3)
            if at_best > closes:
                reason = prospect.trouble.reason if prospect.trouble else "unreachable"
                detail = "cannot start it by its hard deadline"
                prospect.trouble = Trouble("given_up", reason, detail)


def _clear_the_way(prospects: list[Prospect]) -> None:
    """A flexible booking that is held up makes way, before a firm one behind it has to move."""
    for this, behind in pairwise(prospects[1:]):
        held_up = not this.trouble and this.start > this.seat.booking.start
        if held_up and behind.alert == "late":
            task = behind.seat.planned.task
            if gives_way(this.seat.planned, task, -math.inf):
                this.trouble = Trouble("in_the_way", "replanned", f"would be late for {task.id}")
