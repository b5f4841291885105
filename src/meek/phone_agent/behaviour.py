"""One emulated phone. It does no I/O and reads no clock, and knows only its own assignments.

It moves through time by its own events (leave, start, finish, a fault), each at its exact moment,
so a late wake-up delays a report and not the work. It never leaves before it has heard.
"""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments, PhoneState, Progress
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place, toward, travel_s

Step = Literal["confirmed", "declined", "started", "done"]

_BLIP_S, _OUTAGE_S, _BREAK_S = 30.0, 1800.0, 3600.0
_MOST_BACK_OFF = 8


@dataclass(frozen=True, slots=True)
class PhoneSpec:
    id: str
    place: Place
    capabilities: frozenset[str]
    max_speed_kmh: float
    available_until: float = math.inf


@dataclass(frozen=True, slots=True)
class Habits:
    report_every_s: float = 30.0
    """On the road. A phone that stands still reports a tenth as often."""
    resend_after_s: float = 5.0
    """At first. Repeats that go unheard come ever more slowly, so as not to add to a backlog."""
    faults: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0


@dataclass(slots=True)
class _Job:
    entry: Assignment
    place: Place
    heard_at: float
    fault: str | None
    extra_s: float = 0.0
    reports: dict[Step, float] = field(default_factory=dict)

    @property
    def wanted(self) -> bool:
        return self.fault not in ("decline", "ignore") and "done" not in self.reports


class EmulatedPhone:
    def __init__(self, spec: PhoneSpec, habits: Habits, topics: Topics, now: float) -> None:
        self.spec, self._habits, self._topics = spec, habits, topics
        self.has_signal = True
        self.retired = False
        self._capabilities, self._until = spec.capabilities, spec.available_until
        self._version: tuple[str, int] = ("", -1)
        self._jobs: dict[tuple[str, int], _Job] = {}
        self._active: _Job | None = None
        self._place, self._since = spec.place, now
        """Where it was when it last stopped or set out, and when."""
        self._stuck_until = -math.inf
        self._mishaps: list[tuple[float, Callable[[float], None]]] = []
        self._report_at = self._resend_at = math.inf
        self._resend_after_s = habits.resend_after_s
        self._out: list[Publication] = []

    @property
    def next_wake(self) -> float:
        return min(self._next_event()[0], self._report_at, self._resend_at)

    def position(self, now: float) -> Place:
        if self._active is None:
            return self._place
        km = (now - self._since) * self.spec.max_speed_kmh / 3600
        return toward(self._place, self._active.place, km)

    def advance(self, now: float) -> list[Publication]:
        """Live until `now`, and return what it has to say."""
        self._live(now)
        if now >= self._resend_at:
            self._resend(now)
        if now >= self._report_at:
            self._report(now)
        out, self._out = self._out, []
        return out

    def greet(self, now: float) -> list[Publication]:
        """Say all that the coordinator may have missed."""
        self._live(now)
        self._report_at = self._resend_at = now
        self._resend_after_s = self._habits.resend_after_s
        return self.advance(now)

    def hear(self, plan: Assignments, now: float) -> list[Publication]:
        self._live(now)
        epoch, revision = self._version
        if plan.epoch != epoch or plan.revision > revision:
            self._version = (plan.epoch, plan.revision)
            known, self._jobs = self._jobs, {}
            for entry in plan.assignments:
                job = known.get((entry.task, entry.booking))
                if job is None or job.entry.start != entry.start:
                    job = self._take(entry, now)
                job.entry = entry
                self._jobs[entry.task, entry.booking] = job
            if self._active and not self._keeps(self._active):
                self._halt(now)
            self._since = self._since if self._active else now
            self._resend_at = min(self._resend_at, now + self._resend_after_s)
        return self.advance(now)

    def _keeps(self, active: _Job) -> bool:
        if "started" in active.reports:
            return any(job is active for job in self._jobs.values())
        return self._next_job() is active

    def _next_job(self) -> _Job | None:
        return next((job for job in self._jobs.values() if job.wanted), None)

    def _live(self, now: float) -> None:
        while (event := self._next_event())[0] <= now:
            event[1](event[0])

    def _next_event(self) -> tuple[float, Callable[[float], None]]:
        job, event = self._active, (math.inf, self._leave)
        if job and "started" in job.reports:
            duration_s = (job.entry.end - job.entry.start).total_seconds()
            event = (job.reports["started"] + duration_s + job.extra_s, self._finish)
        elif job:
            arrival = self._since + travel_s(self._place, job.place, self.spec.max_speed_kmh)
            event = (max(arrival, job.entry.start.timestamp()), self._start)
        elif (job := self._next_job()) and not self.retired:
            # Its own reckoning wins if `leave_by` was worked out from an older position.
            journey_s = travel_s(self._place, job.place, self.spec.max_speed_kmh)
            leave_by = min(job.entry.leave_by.timestamp(), job.entry.start.timestamp() - journey_s)
            event = (max(leave_by, job.heard_at, self._since, self._stuck_until), self._leave)
        if self._mishaps and self._mishaps[0][0] <= event[0]:
            return self._mishaps[0][0], lambda at: self._mishaps.pop(0)[1](at)
        return event

    def _leave(self, at: float) -> None:
        self._active, self._since = self._next_job(), at
        self._report_at = min(self._report_at, at + self._habits.report_every_s)

    def _start(self, at: float) -> None:
        assert self._active
        self._place, self._since = self._active.place, at
        self._say(self._active, "started", at)

    def _finish(self, at: float) -> None:
        assert self._active
        self._say(self._active, "done", at)
        self._active, self._since, self._report_at = None, at, at

    def _halt(self, at: float) -> None:
        self._place, self._since, self._report_at = self.position(at), at, at
        self._active = None

    def _say(self, job: _Job, step: Step, at: float) -> None:
        job.reports[step] = at
        self._resend_at = min(self._resend_at, at + self._resend_after_s)
        if job.fault != "no-start" or step == "confirmed":
            entry = job.entry
            news = Progress(task=entry.task, event=step, booking=entry.booking, at=moment(at))
            self._send(Publication(self._topics.progress(self.spec.id), news.encode()))

    def _resend(self, now: float) -> None:
        """A broker's acknowledgement proves little. The plan shows what the coordinator knows."""
        behind = repeated = False
        for job in self._jobs.values():
            steps = list(job.reports)
            if job.entry.state in steps:
                steps = steps[steps.index(job.entry.state) + 1 :]
            for step in steps:
                behind = True
                if now - job.reports[step] >= self._resend_after_s / 2:
                    self._say(job, step, job.reports[step])
                    repeated = True
        first_s = self._habits.resend_after_s
        longer_s = min(2 * self._resend_after_s, _MOST_BACK_OFF * first_s)
        self._resend_after_s = longer_s if repeated else first_s
        self._resend_at = now + self._resend_after_s if behind else math.inf

    def _report(self, now: float) -> None:
        topic = self._topics.state(self.spec.id)
        if self.retired:
            self._send(Publication(topic, b"", retain=True))
            self._report_at = math.inf
            return
        place = self.position(now)
        state = PhoneState(
            lat=place.lat,
            lon=place.lon,
            capabilities=sorted(self._capabilities),
            max_speed_kmh=self.spec.max_speed_kmh,
            at=moment(now),
            available_until=moment(self._until) if self._until < math.inf else None,
            confirms=True,
        )
        self._send(Publication(topic, state.encode(), retain=True))
        moving = self._active and "started" not in self._active.reports
        every_s = self._habits.report_every_s
        self._report_at = now + (every_s if moving or now < self._stuck_until else 10 * every_s)

    def _send(self, publication: Publication) -> None:
        if self.has_signal:
            self._out.append(publication)

    def _take(self, entry: Assignment, now: float) -> _Job:
        # Seeded by the booking, so that a run's faults do not depend on its timing.
        rng = random.Random(f"{self._habits.seed} {self.spec.id} {entry.task} {entry.booking}")
        struck = [name for name, p in sorted(self._habits.faults.items()) if rng.random() < p]
        fault = rng.choice(struck) if struck else None
        job = _Job(entry, Place(entry.lat, entry.lon), now, fault)
        if fault == "overrun":
            job.extra_s = rng.uniform(0, _BREAK_S)
        elif fault:
            before = entry.start if fault == "stray" else entry.end
            self._plan_mishap(fault, rng.uniform(now, max(now, before.timestamp())), entry)
        if fault != "ignore":
            self._say(job, "declined" if fault == "decline" else "confirmed", now)
        return job

    def _plan_mishap(self, fault: str, at: float, entry: Assignment) -> None:
        def change(**attributes: object) -> Callable[[float], None]:
            def apply(when: float) -> None:
                vars(self).update(attributes)
                working = self._active and "started" in self._active.reports
                if fault == "retire" or (fault == "stray" and not working):
                    self._halt(when)
                self._report_at = min(self._report_at, when)

            return apply

        spec = self.spec
        if fault in ("blip", "offline"):
            back_at = at + (_BLIP_S if fault == "blip" else _OUTAGE_S)
            self._mishaps += [(at, change(has_signal=False)), (back_at, change(has_signal=True))]
        elif fault == "retire":
            self._mishaps += [(at, change(retired=True))]
        elif fault == "shift":
            back = change(_until=spec.available_until)
            self._mishaps += [(at, change(_until=at)), (at + _BREAK_S, back)]
        elif fault == "capability":
            lose = change(_capabilities=spec.capabilities - set(entry.requires[:1]))
            self._mishaps += [(at, lose), (at + _BREAK_S, change(_capabilities=spec.capabilities))]
        elif fault == "stray":
            self._mishaps += [(at, change(_stuck_until=at + _OUTAGE_S))]
        self._mishaps.sort(key=lambda mishap: mishap[0])
