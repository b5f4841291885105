"""What an emulated phone says, by its own clock and its own GPS, and when it says it again."""

import math
from collections.abc import Iterable
from datetime import datetime

from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.phone_agent.emulated.job import Job, Step
from meek.phone_agent.emulated.realism import Luck
from meek.protocol.clock import moment
from meek.protocol.messages import Break, PhoneState, Progress
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place

_MOST_BACK_OFF = 8


class Reporter:
    def __init__(self, name: str, habits: Habits, luck: Luck, topics: Topics) -> None:
        self._habits, self._luck = habits, luck
        self._state_topic, self._progress_topic = topics.state(name), topics.progress(name)
        self.has_signal = True
        self.resend_at = math.inf
        self._resend_after_s = habits.resend_after_s
        self._out: list[Publication] = []

    def take(self) -> list[Publication]:
        out, self._out = self._out, []
        return out

    def stamp(self, at: float) -> datetime:
        return moment(at + self._luck.clock_error_s)

    def state(self, spec: PhoneSpec, place: Place, now: float) -> None:
        fix = self._luck.fix(place)
        state = PhoneState(
            lat=fix.lat,
            lon=fix.lon,
            capabilities=sorted(spec.capabilities),
            max_speed_kmh=self._habits.stated_speed_kmh or spec.max_speed_kmh,
            at=self.stamp(now),
            available_until=_moment_if_finite(spec.available_until),
            confirms=True,
            available_from=_moment_if_finite(spec.available_from),
            breaks=[Break(start=moment(a), end=moment(b)) for a, b in spec.breaks] or None,
            mode=None if spec.mode == "car" else spec.mode,
            takes_posts=self._habits.takes_posts or None,
        )
        self._send(Publication(self._state_topic, state.encode(), retain=True))

    def retirement(self) -> None:
        self._send(Publication(self._state_topic, b"", retain=True))

    def step(self, job: Job, step: Step, at: float) -> None:
        job.reports[step] = at
        self.check_soon(at)
        if job.fault != "no-start" or step == "confirmed":
            self._progress(job, step, at)

    def more_time(self, job: Job, at: float) -> None:
        self._progress(job, "extend", at, job.ends_at - at)

    def check_soon(self, now: float) -> None:
        self.resend_at = min(self.resend_at, now + self._resend_after_s)

    def start_over(self, jobs: Iterable[Job], now: float) -> None:
        self.resend_at, self._resend_after_s = now, self._habits.resend_after_s
        # No plan will ever show these, so they are repeated once for each connection.
        for job in jobs:
            if not job.listed and "done" in job.reports:
                self.step(job, "done", job.reports["done"])

    def resend(self, jobs: Iterable[Job], now: float) -> None:
        """A broker's acknowledgement proves little. The plan shows what the coordinator knows."""
        behind = repeated = False
        for job in (job for job in jobs if job.listed):
            steps = list(job.reports)
            if job.entry.state in steps:
                steps = steps[steps.index(job.entry.state) + 1 :]
            for step in steps:
                behind = True
                if now - job.reports[step] >= self._resend_after_s / 2:
                    self.step(job, step, job.reports[step])
                    repeated = True
        first_s = self._habits.resend_after_s
        longer_s = min(2 * self._resend_after_s, _MOST_BACK_OFF * first_s)
        self._resend_after_s = longer_s if repeated else first_s
        self.resend_at = now + self._resend_after_s if behind else math.inf

    def _progress(self, job: Job, event: str, at: float, remaining_s: float | None = None) -> None:
        task, booking = job.key
        news = Progress(
            task=task, event=event, booking=booking, at=self.stamp(at), remaining_s=remaining_s
        )
        self._send(Publication(self._progress_topic, news.encode()))

    def _send(self, publication: Publication) -> None:
        if self.has_signal:
            self._out.append(publication)


def _moment_if_finite(at: float) -> datetime | None:
    return moment(at) if math.isfinite(at) else None
