"""One person's app, as a phone. It does no I/O and reads no clock.

Nothing that the app sends is a person's answer, so this phone never confirms or declines.

A sleeping app is often disconnected, and its will proves little. The phone goes offline only when
the app owes a word and stays silent: after its will, or when it is asked for a location because a
booking is near. Any message brings it back. While it is at work it owes nothing.
"""

import math
from collections.abc import Callable

from meek.phone_agent.owntracks.app import Location, Report, Transition, Will
from meek.phone_agent.owntracks.app_clock import AppClock
from meek.phone_agent.owntracks.visit import Seen, Visit
from meek.phone_agent.owntracks.waypoints import REPORT_LOCATION, Style, Waypoints
from meek.phone_agent.roster import Person
from meek.phone_agent.session import NO_PLAN, RESEND_AFTER_S, Key, PhoneSession, place_of
from meek.protocol.messages import Assignment, Assignments
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place, distance_km

# A phone's clock may be this far ahead.
_SKEW_S = 120.0
# A `leave` from further off was noticed late, as by a phone that had been switched off.
_CROSSING_M = 2000.0
# A booking that was taken away may have been kept all the same, by someone with no signal.
_LOST_VISITS, _LOST_VISIT_S = 8, 86_400.0
# Whoever leaves the place later than this after the booking's end was there for something else.
_SAME_JOB_S = 3 * 3600.0


class Responder:
    """Times are on the region's clock, which runs `scale` times as fast as real time.
    `region_time` puts real times there."""

    def __init__(
        self,
        person: Person,
        topics: Topics,
        style: Style,
        silence_s: float,
        region_time: Callable[[float], float] = float,
        scale: float = 1.0,
    ) -> None:
        self.person, self._radius_m = person, style.radius_m
        self._silence_s, self._clock = silence_s * scale, AppClock(region_time, scale)
        self.session = PhoneSession(person.id, topics, RESEND_AFTER_S * scale, relayed=True)
        self._waypoints = Waypoints(style)
        self._visits: list[Visit] = []
        self._lost: dict[Visit, float] = {}
        """With when each was taken away."""
        self._fix: Location | None = None
        self._fix_at = -math.inf
        self._heard_at = self._asked_at = -math.inf
        self._lost_at: float | None = None
        """Since when its connection has been in doubt."""
        self._silent = self._catching_up = False
        self.next_wake = math.inf

    def recall(self, command: bytes) -> None:
        """Hear a command that was on the broker. Only those from before the first plan are news."""
        if self.session.plan is NO_PLAN:
            self._waypoints.recall(command)

    def resume(self, now: float) -> None:
        """The app can be heard again. It owes a word, but its silence so far does not count.
        What comes of the reports that waited is left for `greet` to say."""
        self._lost_at = self._asked_at = now
        self._catching_up = True

    def greet(self, now: float) -> list[Publication]:
        """Say all that the broker may have lost, and ask the app where it is."""
        self._catching_up = False
        self.session.greet()
        out = self.advance(now)
        if self._waypoints and self.session.plan is not NO_PLAN:
            out.append(self._set_waypoints())
        return [*out, Publication(self.person.command_topic, REPORT_LOCATION)]

    def hear_plan(self, plan: Assignments, now: float) -> list[Publication]:
        restarted = self.session.plan is NO_PLAN
        if not self.session.hear(plan, now):
            return []
        done = {visit.entry.task for visit in self._visits if visit.done_at is not None}
        known = {_identity(visit.entry): visit for visit in (*self._lost, *self._visits)}
        self._visits = []
        for entry in plan.assignments:
            told_at = -math.inf if restarted and self._waypoints.shows(entry.task) else now
            if (visit := known.pop(_identity(entry), None)) is None:
                visit = Visit(entry, told_at, self._clock)
                self.session.forget(entry.key)
            visit.entry = entry
            self._visits.append(visit)
        over = done | {entry.task for entry in plan.assignments}
        lost = [visit for visit in known.values() if visit.entry.task not in over][-_LOST_VISITS:]
        self._lost = {visit: self._lost.get(visit, now) for visit in lost}
        changed = self._waypoints.show(plan.assignments, done)
        return [*([self._set_waypoints()] if changed else []), *self.advance(now)]

    def hear_app(self, report: Report, now: float, retained: bool = False) -> list[Publication]:
        if isinstance(report, Will):
            self._lost_at = now if self._lost_at is None else self._lost_at
        elif not retained:
            self._heard_at, self._lost_at, self._silent = now, None, False
            if self._clock.hear(report.made_at, now):
                for visit in (*self._visits, *self._lost):
                    visit.date_again()
        if isinstance(report, Location):
            self._locate(report, now, retained)
        elif isinstance(report, Transition) and not retained:
            self._cross(report, now)
        return self.advance(now)

    def advance(self, now: float) -> list[Publication]:
        """Return what there is to say by `now`, and set `next_wake`."""
        self._judge_lost(now)
        self._judge(now)
        session, (ask_at, offline_at) = self.session, self._owed()
        self._silent |= now >= offline_at
        if self._fix or self._visits or session.online is not None:
            session.online = not self._silent
        out = [] if self._catching_up else session.advance(now)
        if self._asked_at < ask_at <= now:
            self._asked_at = now
            out.append(Publication(self.person.command_topic, REPORT_LOCATION))
        dues = (visit.due for visit in (*self._visits, *self._lost))
        times = (ask_at, offline_at, session.resend_at, *dues)
        self.next_wake = min((time for time in times if time > now), default=math.inf)
        return out

    def _owed(self) -> tuple[float, float]:
        """When to ask the app for a word, and when its silence will put the phone offline."""
        lost_at = math.inf if self._lost_at is None else self._lost_at
        ahead = [visit for visit in self._visits if visit.done_at is None]
        if not ahead:
            return math.inf, lost_at + self._silence_s
        if any(visit.started_at is not None for visit in ahead):
            return math.inf, math.inf
        near_at = max(ahead[0].told_at, ahead[0].entry.leave_by.timestamp() - self._silence_s)
        if self._heard_at > near_at:
            return math.inf, lost_at + self._silence_s
        return near_at, max(near_at, self._asked_at) + self._silence_s

    def _locate(self, fix: Location, now: float, retained: bool) -> None:
        stated, last, date = fix.there_at, self._fix, self._clock.date
        if last and fix.tst == last.tst and fix.created_at is None and not (fix.moving or retained):
            stated = math.inf  # still there: the app has had no reason to take a new fix
        if retained and date(stated) > now + _SKEW_S:
            return  # its clock is wrong, so its age is unknown
        # A last fix that was dated well ahead of its arrival orders nothing.
        late = last and fix.tst < last.tst and date(last.tst) <= self._fix_at + _SKEW_S
        for visit in (*self._visits, *self._lost):
            if (seen := self._seen(visit, fix)) is not None:
                # An old fix, repeated, shows that it has stayed, but never that it has left.
                visit.see(seen, stated if seen is Seen.INSIDE and not late else fix.tst, now)
        at = min(date(stated), now)
        if not (fix.vague or late or (retained and at <= self._fix_at)):
            self._fix, self._fix_at = fix, max(at, self._fix_at)
            self.session.locate(fix.place, self._fix_at, **self.person.terms)

    def _cross(self, event: Transition, now: float) -> None:
        task = self._waypoints.task_of(event)
        for visit in (v for v in (*self._visits, *self._lost) if v.entry.task == task):
            far = event.place and _metres(visit, event.place) > _CROSSING_M
            if event.vague:  # Android enters every waypoint that its fix might be in
                seen = self._seen(visit, event)
            elif event.event == "leave":
                seen = Seen.OUTSIDE if far else Seen.LEAVING
            else:
                seen = Seen.INSIDE
            if seen is not None:
                visit.see(seen, event.tst, now, crossing=True)

    def _seen(self, visit: Visit, report: Location | Transition) -> Seen | None:
        if report.place is None or (error_m := report.acc or 0) < 0:
            return None
        away_m = _metres(visit, report.place)
        if away_m - error_m > self._radius_m:
            return Seen.OUTSIDE
        return Seen.INSIDE if away_m <= self._radius_m and not report.vague else None

    def _judge(self, now: float) -> None:
        previous = None
        for visit in self._visits:
            visit.judge(now, previous.busy_until if previous else -math.inf)
            if visit.started_at is not None:
                if previous:
                    previous.hand_over(visit.started_at)
                previous = visit
        for visit in self._visits:
            if visit.started_at is not None:
                self.session.report(visit.entry.key, "started", visit.started_at)
            if visit.done_at is not None:
                self.session.report(visit.entry.key, "done", visit.done_at)

    def _judge_lost(self, now: float) -> None:
        """A start wins the task back, so it is reported only of someone who was there before they
        lost it, or of a whole visit."""
        for visit, lost_at in list(self._lost.items()):
            unseen = visit.started_at is None
            visit.judge(now, -math.inf)
            entry, started_at, done_at = visit.entry, visit.started_at, visit.done_at
            whole = done_at is not None and done_at < entry.end.timestamp() + _SAME_JOB_S
            if started_at is not None and (whole or (unseen and started_at < lost_at)):
                self.session.report(entry.key, "started", started_at)
            if done_at is not None and whole:
                self.session.report(entry.key, "done", done_at)
            if done_at is not None or now > lost_at + _LOST_VISIT_S:
                del self._lost[visit]

    def _set_waypoints(self) -> Publication:
        # Retained, for an app whose session the broker has lost, and as the next bridge's memory.
        return Publication(self.person.command_topic, self._waypoints.command(), retain=True)


def _identity(entry: Assignment) -> tuple[Key, Place]:
    """A booking may slide in time and still be the same visit, but not to another place."""
    return entry.key, place_of(entry)


def _metres(visit: Visit, place: Place) -> float:
    return 1000 * distance_km(place_of(visit.entry), place)
