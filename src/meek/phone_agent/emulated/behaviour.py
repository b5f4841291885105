"""One emulated phone. It does no I/O and reads no clock, and knows only its own assignments.

It moves through time by its own events (leave, start, finish, a fault), each at its exact moment,
so a late wake-up delays a report and not the work. It never leaves before it has heard.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.phone_agent.emulated.job import Job, Journey
from meek.phone_agent.emulated.realism import HumanLuck, Luck
from meek.phone_agent.emulated.reporter import Reporter
from meek.phone_agent.emulated.whereabouts import Whereabouts
from meek.protocol.messages import Assignment, Assignments
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place
from meek.travel.model import Travel

Action = Callable[[float], None]

_BLIP_S, _OUTAGE_S, _BREAK_S = 30.0, 1800.0, 3600.0
# A person who is ready does not sit out so short a wait.
_GOES_AT_ONCE_S = 120.0


class EmulatedPhone:
    def __init__(self, spec: PhoneSpec, habits: Habits, topics: Topics, now: float) -> None:
        self.spec, self._habits, self._witness = spec, habits, habits.witness
        self._luck = HumanLuck(habits.realism, habits.seed, spec.id) if habits.realism else Luck()
        self._reporter = Reporter(spec.id, habits, self._luck, topics)
        self._where = Whereabouts(spec, habits, self._luck)
        self.retired = False
        self.terms = spec
        """Its shift and capabilities, as its faults have left them."""
        self.active: Job | None = None
        """What it is on the way to, or at work on."""
        self._plan = Assignments(revision=-1, epoch="", assignments=[])
        self._jobs: dict[tuple[str, int], Job] = {}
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
    def has_signal(self) -> bool:
        return self._reporter.has_signal

    @property
    def working(self) -> Job | None:
        return self.active if self.active and "started" in self.active.reports else None

    @property
    def journey(self) -> Journey | None:
        return self._where.journey

    @property
    def next_wake(self) -> float:
        return min(self._next_event()[0], self._report_at, self._reporter.resend_at)

    def position(self, now: float) -> Place:
        return self._where.position(now)

    def stamp(self, now: float) -> datetime:
        """What its own clock reads."""
        return self._reporter.stamp(now)

    def advance(self, now: float) -> list[Publication]:
        """Live until `now`, and return what it has to say."""
        self._live(now)
        if now >= self._reporter.resend_at:
            self._reporter.resend(self._jobs.values(), now)
        if now >= self._report_at:
            self._report(now)
        return self._reporter.take()

    def greet(self, now: float) -> list[Publication]:
        """Say all that the coordinator may have missed."""
        self._live(now)
        self._report_at = now
        self._reporter.start_over(self._jobs.values(), now)
        return self.advance(now)

    def hear(self, plan: Assignments, now: float) -> list[Publication]:
        self._live(now)
        if plan.epoch != self._plan.epoch or plan.revision > self._plan.revision:
            self._adopt(plan, now)
            self._reporter.check_soon(now)
        return self.advance(now)

    def reroute(self, travel: Travel, now: float) -> list[Publication]:
        """Go by these roads from now on."""
        self._live(now)
        self._where.travel, journey = travel, self._where.journey
        for job in self._jobs.values():
            job.cut_off = False
        if journey and now < journey.arrives_at:
            self._halt(now)
        self._rest(now)
        return self.advance(now)

    def _adopt(self, plan: Assignments, now: float) -> None:
        last, self._plan, known, self._jobs = self._plan, plan, self._jobs, {}
        for entry in plan.assignments:
            job = known.get((entry.task, entry.booking))
            if job is None or (plan.epoch != last.epoch and job.entry.start != entry.start):
                job = self._take(entry, now)
            elif entry.start < job.entry.start and job is not self.active:
                # Being brought forward takes a new turnout, unless it was about to leave anyway.
                ready_at = min(
                    now + self._luck.turnout_s(entry.task), job.entry.leave_by.timestamp()
                )
                job.ready_at = max(job.ready_at, ready_at)
            job.cut_off &= (job.entry.lat, job.entry.lon) == (entry.lat, entry.lon)
            job.entry, job.leave_at, job.listed = entry, None, True
            self._jobs[job.key] = job
        job, journey = self.active, self._where.journey
        if job and self.working and self._jobs.get(job.key) is not job:
            if self._habits.realism:  # nobody walks away from work in hand
                job.listed, self._jobs[job.key] = False, job
            else:
                self._halt(now)
        elif job and journey and (self._next_job() is not job or job.place != journey.target):
            self._halt(now)
            job.ready_at = now
        if self._habits.takes_posts and plan.post != last.post:
            self._post = Place(plan.post.lat, plan.post.lon) if plan.post else None
            if self._where.to_post:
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
        job, journey = self.active, self._where.journey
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
        return at if self._plan.on_duty else self.spec.on_shift_from(at)

    def _leave_at(self, job: Job) -> float:
        if job.leave_at is None:
            # Its own reckoning wins if `leave_by` was worked out from an older position.
            latest = job.entry.start.timestamp() - self._where.time_to_s(job.place, self._since)
            latest, ready_at = min(job.entry.leave_by.timestamp(), latest), job.ready_at
            at_once = self._habits.realism and latest < ready_at + _GOES_AT_ONCE_S
            job.leave_at = ready_at if at_once else max(latest, ready_at)
        return job.leave_at

    def _answer(self, job: Job, at: float) -> None:
        if self._jobs.get(job.key) is job:
            self._reporter.step(job, "declined" if job.fault == "decline" else "confirmed", at)

    def _leave(self, at: float) -> None:
        job = self._next_job()
        assert job
        if at > self.spec.available_until and not self._plan.on_duty:
            job.fault = "decline"
            self._answer(job, at)
        elif self._set_out(job.place, job, at):
            self.active = job
        else:
            job.cut_off = True

    def _leave_for_post(self, at: float) -> None:
        assert self._post
        if not self._set_out(self._post, None, at):
            self._post = None

    def _set_out(self, target: Place, job: Job | None, at: float) -> bool:
        self._rest(at)
        self._report_at = min(self._report_at, at + self._habits.report_every_s)
        return self._where.set_out(target, job, at)

    def _start(self, at: float) -> None:
        job = self.active
        assert job
        self._where.stop(at)
        task, booking = job.key
        recorded_s = self._witness.on_scene_s(task, booking)
        job.work_s = self._luck.on_scene_s(task, job.booked_s, recorded_s)
        self._witness.began(self.spec.id, task, booking, at, job.moved_km)
        self._reporter.step(job, "started", at)
        if job.fault == "extend":
            self._at(min(at + job.booked_s, job.ends_at), partial(self._ask_for_time, job))
        if gap := self._luck.gap_at_work(task, at, job.ends_at):
            self._at(gap[0], partial(self._lose_signal, gap[1]))

    def _ask_for_time(self, job: Job, at: float) -> None:
        if job is self.working and at < job.ends_at:
            self._reporter.more_time(job, at)

    def _finish(self, at: float) -> None:
        assert self.active
        self._reporter.step(self.active, "done", at)
        self._halt(at)

    def _halt(self, at: float) -> None:
        if job := self.working:
            self._witness.ended(self.spec.id, *job.key, at)
        self._where.stop(at)
        self._rest(at)
        self.active, self._report_at = None, at

    def _rest(self, at: float) -> None:
        self._since = at
        for job in self._jobs.values():
            job.leave_at = None

    def _report(self, now: float) -> None:
        if self.retired:
            self._reporter.retirement()
            self._report_at = math.inf
            return
        self._reporter.state(self.terms, self.position(now), now)
        often = self._where.journey or now < self.stuck_until
        self._report_at = now + self._habits.report_every_s * (1 if often else 10)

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
            self._reporter.has_signal, self._report_at = present, at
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
