"""One emulated phone. It does no I/O and reads no clock, and knows only its own assignments.

It moves through time by its own events (leave, start, finish, a fault), each at its exact moment,
so a late wake-up delays a report and not the work. It never leaves before it has heard.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.phone_agent.emulated.realism import HumanLuck, Luck
from meek.phone_agent.session import Event, Key, PhoneSession, moment_if_finite, place_of
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments, Break
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place
from meek.travel.model import Travel, Way

Action = Callable[[float], None]

_BLIP_S, _OUTAGE_S, _BREAK_S = 30.0, 1800.0, 3600.0
# A person who is ready does not sit out so short a wait.
_GOES_AT_ONCE_S = 120.0


@dataclass(slots=True, eq=False)
class Job:
    """A booking, as the phone holds it."""

    entry: Assignment
    ready_at: float
    """When its responder has heard of it and could set out."""
    fault: str | None = None
    leave_at: float | None = None
    """Kept once worked out, since that may take a search of the map."""
    moved_km: float = 0.0
    work_s: float | None = None
    """None for as long as the booking says."""
    extra_s: float = 0.0
    cut_off: bool = False
    """There is no way to it, so the phone goes on to its next."""
    reports: dict[Event, float] = field(default_factory=dict)

    @property
    def key(self) -> Key:
        return self.entry.key

    @property
    def wanted(self) -> bool:
        return not (self.fault in ("decline", "ignore") or self.cut_off or "done" in self.reports)

    @property
    def ends_at(self) -> float:
        work_s = self.entry.duration_s if self.work_s is None else self.work_s
        return self.reports.get("started", math.inf) + work_s + self.extra_s


@dataclass(frozen=True, slots=True)
class Journey:
    way: Way
    target: Place
    left_at: float
    factor: float
    """The true time, as a multiple of the way's."""

    @property
    def arrives_at(self) -> float:
        return self.left_at + self.way.trip.time_s * self.factor

    def place_at(self, at: float) -> Place:
        if at >= self.arrives_at:
            return self.target
        return self.way.place_after((at - self.left_at) / self.factor)

    def km_by(self, at: float) -> float:
        share = (
            1.0 if at >= self.arrives_at else (at - self.left_at) / (self.arrives_at - self.left_at)
        )
        return self.way.trip.distance_km * share


class EmulatedPhone:
    def __init__(self, spec: PhoneSpec, habits: Habits, topics: Topics, now: float) -> None:
        self.spec, self._habits, self._witness = spec, habits, habits.witness
        self._luck = HumanLuck(habits.realism, habits.seed, spec.id) if habits.realism else Luck()
        self.session = PhoneSession(
            spec.id, topics, habits.resend_after_s, self._luck.clock_error_s
        )
        self._travel, self._place = habits.travel, spec.place
        self.journey: Journey | None = None
        """To the active job, or else to a post."""
        self.has_signal = True
        self.retired = False
        self.terms = spec
        """Its shift and capabilities, as its faults have left them."""
        self.active: Job | None = None
        """What it is on the way to, or at work on."""
        self._jobs: dict[Key, Job] = {}
        self._post: Place | None = None
        self._since = now
        """When it last stopped, set out or heard a plan."""
        self.stuck_until = -math.inf
        """It has broken down."""
        self._dark_until = -math.inf
        self._report_at = math.inf
        self._agenda: list[tuple[float, int, Action]] = []
        self._order = itertools.count()
        self._plan_next_gap(now)

    @property
    def working(self) -> Job | None:
        return self.active if self.active and "started" in self.active.reports else None

    @property
    def next_wake(self) -> float:
        return min(self._next_event()[0], self._report_at, self.session.resend_at)

    def position(self, now: float) -> Place:
        return self.journey.place_at(now) if self.journey else self._place

    def advance(self, now: float) -> list[Publication]:
        """Live until `now`, and return what it has to say."""
        self._live(now)
        if now >= self._report_at:
            self._report(now)
        publications = self.session.advance(now)
        return publications if self.has_signal else []

    def greet(self, now: float) -> list[Publication]:
        """Say all that the coordinator may have missed."""
        self._live(now)
        self.session.online, self._report_at = True, now
        self.session.greet()
        return self.advance(now)

    def hear(self, plan: Assignments, now: float) -> list[Publication]:
        self._live(now)
        last = self.session.plan
        if self.session.hear(plan, now):
            self._adopt(plan, last, now)
        return self.advance(now)

    def reroute(self, travel: Travel, now: float) -> list[Publication]:
        """Go by these roads from now on."""
        self._live(now)
        self._travel = travel
        for job in self._jobs.values():
            job.cut_off = False
        if self.journey and now < self.journey.arrives_at:
            self._halt(now)
        self._rest(now)
        return self.advance(now)

    def _adopt(self, plan: Assignments, last: Assignments, now: float) -> None:
        known, self._jobs = self._jobs, {}
        for entry in plan.assignments:
            job = known.get(entry.key)
            if job is None or (plan.epoch != last.epoch and job.entry.start != entry.start):
                self.session.forget(entry.key)
                job = self._take(entry, now)
            elif entry.start < job.entry.start and job is not self.active:
                # Being brought forward takes a new turnout, unless it was about to leave anyway.
                ready_at = min(
                    now + self._luck.turnout_s(entry.task), job.entry.leave_by.timestamp()
                )
                job.ready_at = max(job.ready_at, ready_at)
            job.cut_off &= (job.entry.lat, job.entry.lon) == (entry.lat, entry.lon)
            job.entry, job.leave_at = entry, None
            self._jobs[job.key] = job
        job, journey = self.active, self.journey
        if job and self.working and self._jobs.get(job.key) is not job:
            if self._habits.realism:  # nobody walks away from work in hand
                self._jobs[job.key] = job
            else:
                self._halt(now)
        elif (
            job
            and journey
            and (self._next_job() is not job or place_of(job.entry) != journey.target)
        ):
            self._halt(now)
            job.ready_at = now
        if self._habits.takes_posts and plan.post != last.post:
            self._post = Place(plan.post.lat, plan.post.lon) if plan.post else None
            if self.journey and not self.active:
                self._halt(now)
        self._since = now

    def _take(self, entry: Assignment, now: float) -> Job:
        # Seeded by the booking, so that a run's faults do not depend on its timing.
        rng = random.Random(f"{self._habits.seed} {self.spec.id} {entry.task} {entry.booking}")
        struck = [name for name, p in sorted(self._habits.faults.items()) if rng.random() < p]
        fault = rng.choice(struck) if struck else None
        turnout_s = self._luck.turnout_s(entry.task)
        job = Job(entry, now + turnout_s, fault)
        if fault in ("overrun", "extend"):
            job.extra_s = rng.uniform(0, _BREAK_S)
        elif fault:
            before = entry.start if fault == "stray" else entry.end
            self._plan_mishap(fault, rng.uniform(now, max(now, before.timestamp())), entry)
        if fault != "ignore":
            self._at(now + turnout_s / 2, partial(self._answer, job))
        return job

    def _next_job(self) -> Job | None:
        return next((job for job in self._jobs.values() if job.wanted), None)

    def _live(self, now: float) -> None:
        while (event := self._next_event())[0] <= now:
            event[1](event[0])

    def _at(self, when: float, action: Action) -> None:
        heapq.heappush(self._agenda, (when, next(self._order), action))

    def _next_event(self) -> tuple[float, Action]:
        job, journey = self.active, self.journey
        event: tuple[float, Action] = (math.inf, self._halt)
        if job and journey:
            early = self._habits.realism and job.entry.not_before
            opens = (early or job.entry.start).timestamp()
            event = (max(journey.arrives_at, opens, self._since), self._start)
        elif job:
            event = (max(job.ends_at, self._since), self._finish)
        elif not self.retired:
            free_at = max(self._since, self.stuck_until)
            if journey:
                event = (journey.arrives_at, self._halt)
            elif self._post and self._post != self.position(free_at):
                event = (self._on_shift_from(free_at), self._leave_for_post)
            if job := self._next_job():
                leave_at = self._on_shift_from(max(free_at, self._leave_at(job)))
                event = (leave_at, self._leave) if leave_at <= event[0] else event
        if self._agenda and self._agenda[0][0] <= event[0]:
            return self._agenda[0][0], lambda at: heapq.heappop(self._agenda)[2](at)
        return event

    def _on_shift_from(self, at: float) -> float:
        return at if self.session.plan.on_duty else self.spec.on_shift_from(at)

    def _leave_at(self, job: Job) -> float:
        if job.leave_at is None:
            # Its own reckoning wins if `leave_by` was worked out from an older position.
            latest = job.entry.start.timestamp() - self._trip_s(place_of(job.entry))
            latest, ready_at = min(job.entry.leave_by.timestamp(), latest), job.ready_at
            at_once = self._habits.realism and latest < ready_at + _GOES_AT_ONCE_S
            job.leave_at = ready_at if at_once else max(latest, ready_at)
        return job.leave_at

    def _trip_s(self, target: Place) -> float:
        """By the map. On the way to a post, from whichever end of that trip is the farther."""
        origins = [self.position(self._since), *([self.journey.target] if self.journey else [])]
        return max(self._travel.trip(origin, target, self.spec.pace).time_s for origin in origins)

    def _step(self, job: Job, step: Event, at: float) -> None:
        job.reports[step] = at
        if job.fault != "no-start" or step == "confirmed":
            self.session.report(job.key, step, at)

    def _answer(self, job: Job, at: float) -> None:
        if self._jobs.get(job.key) is job:
            self._step(job, "declined" if job.fault == "decline" else "confirmed", at)

    def _leave(self, at: float) -> None:
        job = self._next_job()
        assert job
        if at > self.spec.available_until and not self.session.plan.on_duty:
            job.fault = "decline"
            self._answer(job, at)
        elif self._set_out(place_of(job.entry), job.entry.task, at):
            self.active = job
        else:
            job.cut_off = True

    def _leave_for_post(self, at: float) -> None:
        assert self._post
        if not self._set_out(self._post, f"post {self._post}", at):
            self._post = None

    def _set_out(self, target: Place, errand: str, at: float) -> bool:
        """False where there is no way."""
        self._stop(at)
        self._rest(at)
        self._report_at = min(self._report_at, at + self._habits.report_every_s)
        way = self._travel.way(self._place, target, self.spec.pace)
        if math.isfinite(way.trip.time_s):
            self.journey = Journey(way, target, at, self._luck.trip_factor(errand))
        return self.journey is not None

    def _stop(self, at: float) -> None:
        if journey := self.journey:
            self._place, self.journey, km = journey.place_at(at), None, journey.km_by(at)
            if self.active:
                self.active.moved_km += km
            else:
                self._witness.went_to_post(self.spec.id, journey.target, journey.left_at, km)

    def _start(self, at: float) -> None:
        job = self.active
        assert job
        self._stop(at)
        task, booking = job.key
        recorded_s = self._witness.on_scene_s(task, booking)
        job.work_s = self._luck.on_scene_s(task, job.entry.duration_s, recorded_s)
        self._witness.began(self.spec.id, task, booking, at, job.moved_km)
        self._step(job, "started", at)
        if job.fault == "extend":
            self._at(min(at + job.entry.duration_s, job.ends_at), partial(self._ask_for_time, job))
        if gap := self._luck.gap_at_work(task, at, job.ends_at):
            self._at(gap[0], partial(self._lose_signal, gap[1]))

    def _ask_for_time(self, job: Job, at: float) -> None:
        if job is self.working and at < job.ends_at:
            self.session.report(job.key, "extend", at, job.ends_at)

    def _finish(self, at: float) -> None:
        assert self.active
        self._step(self.active, "done", at)
        self._halt(at)

    def _halt(self, at: float) -> None:
        if job := self.working:
            self._witness.ended(self.spec.id, *job.key, at)
        self._stop(at)
        self._rest(at)
        self.active, self._report_at = None, at

    def _rest(self, at: float) -> None:
        self._since = at
        for job in self._jobs.values():
            job.leave_at = None

    def _report(self, now: float) -> None:
        if self.retired:
            self.session.retire()
            self._report_at = math.inf
            return
        terms, habits = self.terms, self._habits
        self.session.locate(
            self._luck.fix(self.position(now)),
            now,
            capabilities=sorted(terms.capabilities),
            max_speed_kmh=habits.stated_speed_kmh or terms.max_speed_kmh,
            available_until=moment_if_finite(terms.available_until),
            confirms=True,
            available_from=moment_if_finite(terms.available_from),
            breaks=[Break(start=moment(a), end=moment(b)) for a, b in terms.breaks] or None,
            mode=None if terms.mode == "car" else terms.mode,
            takes_posts=habits.takes_posts or None,
        )
        often = self.journey or now < self.stuck_until
        self._report_at = now + habits.report_every_s * (1 if often else 10)

    def _plan_next_gap(self, after: float) -> None:
        if gap := self._luck.next_gap(after):
            self._at(gap[0], partial(self._lose_signal, gap[1]))
            self._at(gap[1], self._plan_next_gap)

    def _lose_signal(self, until: float, at: float) -> None:
        self._dark_until = max(self._dark_until, until)
        self._at(until, self._check_signal)
        self._check_signal(at)

    def _check_signal(self, at: float) -> None:
        if (present := at >= self._dark_until) != self.has_signal:
            self.has_signal, self._report_at = present, at
            self._witness.signal(self.spec.id, present, at)

    def _plan_mishap(self, fault: str, at: float, entry: Assignment) -> None:
        if fault in ("blip", "offline"):
            self._at(
                at, partial(self._lose_signal, at + (_BLIP_S if fault == "blip" else _OUTAGE_S))
            )
        elif fault == "retire":
            self._at(at, self._retire)
        elif fault == "shift":
            self._change_for_a_while(at, "available_until", at)
        elif fault == "capability":
            left = self.spec.capabilities - set(entry.requires[:1])
            self._change_for_a_while(at, "capabilities", left)
        elif fault == "stray":
            self._at(at, self._break_down)

    def _change_for_a_while(self, at: float, term: str, value: Any) -> None:
        def change(to: Any, when: float) -> None:
            self.terms, self._report_at = replace(self.terms, **{term: to}), when

        self._at(at, partial(change, value))
        self._at(at + _BREAK_S, partial(change, getattr(self.spec, term)))

    def _retire(self, at: float) -> None:
        self.retired = True
        self._halt(at)

    def _break_down(self, at: float) -> None:
        self.stuck_until = at + _OUTAGE_S
        if not self.working:
            self._halt(at)
