"""One person, as a phone. It does no I/O and reads no clock.

Plans, answers and fixes only change its memory. `advance` then works out, from the memory alone,
what is owed to the coordinator and to the person. So a restart needs no path of its own.
"""

import math
from typing import Literal

from meek.phone_agent.owntracks.waypoints import Style, Waypoints
from meek.phone_agent.roster import Person
from meek.phone_agent.session import RESEND_AFTER_S, Event, PhoneSession, moment_if_finite
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments
from meek.protocol.topics import Publication, Topics
from meek.responders.alerts import Alerts
from meek.responders.memory import STAGE_AFTER, Alert, Answer, Fix, Job, Kind, Memory
from meek.responders.settings import Pace, Settings
from meek.responders.whereabouts import Whereabouts, whereabouts

MORE_TIME_S = 900.0
Outcome = Literal["taken", "gone", "too_late"]

_EVENTS: dict[Kind, Event] = {
    "accept": "confirmed",
    "decline": "declined",
    "arrive": "started",
    "extend": "extend",
    "done": "done",
}
# In real seconds.
_ALERT_LIFE_S = 3600.0
_ENDED_LIFE_S = 86_400.0
_REMEMBERED = 64


class Handset:
    def __init__(self, person: Person, memory: Memory, topics: Topics, settings: Settings) -> None:
        self.person, self.memory, self.pace = person, memory, Pace()
        self._settings, self._alerts = settings, Alerts(settings)
        self._waypoints = Waypoints(Style(zone=settings.zone))
        self._waypoints.recall(memory.waypoints.encode())
        self._waypoints_owed = True
        self._session = PhoneSession(person.id, topics)
        if memory.plan:
            entries = [job.entry for job in memory.jobs]
            self._session.hear(memory.plan.model_copy(update={"assignments": entries}), 0.0)
        for alert in memory.outbox:
            # Whether these arrived is unknown. Where a reminder will follow, do not ring twice.
            if "accept" in alert.buttons:
                alert.delivered += alert.sending
            alert.sending = []

    def supervisors_word(self, now: float) -> bool | None:
        plan = self.memory.plan
        if plan is None or (plan.duty_until and now >= plan.duty_until.timestamp()):
            return None
        return plan.on_duty

    def shift_end(self, held: bool = False) -> float:
        """By their own word, or else the roster's. With `held`, one that may be undone counts."""
        word = next((a for a in reversed(self.memory.duty) if held or a.held_until is None), None)
        if word and word.kind == "off_duty":
            return word.at
        until = self.person.available_until
        return math.inf if until is None or (word and word.at >= until) else until

    def on_duty(self, now: float, held: bool = False) -> bool:
        word = self.supervisors_word(now)
        return now < self.shift_end(held) if word is None else word

    def hear_plan(self, plan: Assignments, now: float) -> None:
        if not self._session.hear(plan, now):
            return
        memory = self.memory
        memory.plan = plan.model_copy(update={"assignments": []})
        known = {job.entry.key: job for job in memory.jobs}
        memory.jobs = []
        for entry in plan.assignments:
            job = known.pop(entry.key, None) or self._take_on(entry, now)
            job.entry = entry
            memory.jobs.append(job)
        tasks = {entry.task for entry in plan.assignments}
        for job in known.values():
            job.ended_at = now
            memory.outbox = [alert for alert in memory.outbox if alert.task != job.entry.task]
            # Whoever a supervisor takes off duty on the road must still be told to turn back.
            left = job.is_past("accepted") and now >= job.leave_by and now < self.shift_end()
            over = job.is_past("done") or job.entry.task in tasks
            if job.told and not over and (self.on_duty(now) or left):
                self._queue(self._alerts.call_off(job, now))
        memory.ended = [*memory.ended, *known.values()][-_REMEMBERED:]

    def _take_on(self, entry: Assignment, now: float) -> Job:
        """A booking that moved comes back if they turn out to be at the place after all."""
        if (job := self.memory.job(*entry.key)) is None:
            return Job(entry=entry)
        self.memory.ended.remove(job)
        job.ended_at = None
        if job.told and not job.is_past("done") and self.on_duty(now):
            self._queue(self._alerts.carry_on(job, now))
        return job

    def answer(
        self, name: str, kind: Kind, job: Job | None, at: float, now: float
    ) -> Outcome | None:
        """`name` is the answer's id, and `at` its time. None if it has been heard before."""
        memory = self.memory
        if not memory.is_new(name):
            return None
        hold_s = 0 if kind in ("accept", "on_duty") else self._settings.undo_s * self.pace.scale
        answer = Answer(id=name, kind=kind, at=at, held_until=at + hold_s)
        if kind in ("on_duty", "off_duty"):
            memory.duty = [*(a for a in memory.duty if a.held_until is None), answer][-2:]
            return "taken"
        if job is None:
            return "gone"
        if kind == "accept":  # they pressed the wrong one first
            job.answers = [a for a in job.answers if a.kind != "decline" or a.held_until is None]
        if job.stage == "declined" and kind != "decline":
            return "gone"
        # Work on a task that has since moved or failed is still news to the desk.
        wanted = job.stage != "done" and (job.ended_at is None or kind in ("arrive", "done"))
        if kind == "extend" and job.stage == "arrived":
            answer.until = max(at, job.own_end) + MORE_TIME_S
            job.answers = [*job.answers[:2], *job.answers[2:][-_REMEMBERED:], answer]
        elif kind != "extend" and wanted and not job.is_past(STAGE_AFTER[kind]):
            job.answers.append(answer)
        return "taken" if job.ended_at is None or job.stage == "declined" else "gone"

    def undo(self, name: str) -> Outcome:
        for answers in self.memory.answer_lists():
            for answer in answers:
                if answer.id == name:
                    if answer.held_until is None:
                        return "too_late"
                    answers.remove(answer)
                    return "taken"
        return "taken"

    def see(self, fix: Fix, now: float) -> None:
        """Where someone goes off duty is nobody's business."""
        last = self.memory.fix
        wanted = self.on_duty(now) or self.memory.ahead
        if wanted and (fix.lat or fix.lon) and (last is None or fix.at > last.at):
            self.memory.fix = fix

    def try_alert(self, name: str, now: float) -> None:
        if self.memory.is_new(name):
            self._queue(self._alerts.trial(now))

    def greet(self) -> None:
        """Say everything again, since the broker or the coordinator may have lost it."""
        self._waypoints_owed = True
        self._session.greet()

    def advance(self, now: float, connected: bool = True) -> list[Publication]:
        """Return what to publish. Alerts go to the memory's outbox."""
        memory = self.memory
        self._make_firm(now)
        self._alert(now)
        memory.ended = [job for job in memory.ended if now - (job.ended_at or 0) < _ENDED_LIFE_S]
        if not connected:
            return []
        self._session.resend_after_s = RESEND_AFTER_S * self.pace.scale
        self._report_answers()
        self._report_place(now)
        self._session.online = True if memory.reported else None
        return [*self._session.advance(now), *self._show_waypoints()]

    def _make_firm(self, now: float) -> None:
        memory = self.memory
        for job, answers in [(None, memory.duty), *((j, j.answers) for j in memory.all_jobs)]:
            for answer in answers:
                if answer.held_until is None or (now < answer.held_until and answer is answers[-1]):
                    continue
                answer.held_until = None
                if job and answer.kind in ("arrive", "extend", "done"):
                    self._place_at(job, answer.at)

    def _place_at(self, job: Job, at: float) -> None:
        """Their word puts them there, unless a real fix has come since they arrived."""
        fix = self.memory.fix
        if fix is None or fix.at <= (at if fix.source == "task" else min(at, job.arrived_at)):
            self.memory.fix = Fix(lat=job.entry.lat, lon=job.entry.lon, at=at, source="task")

    def _alert(self, now: float) -> None:
        memory, on_duty = self.memory, self.on_duty(now)
        memory.outbox = [alert for alert in memory.outbox if self._still_true(alert, now)]
        for job in memory.ahead if on_duty else []:
            if alert := self._alerts.due(job, self.pace, now):
                self._queue(alert)

    def _still_true(self, alert: Alert, now: float) -> bool:
        """An alert that is held up must not ask for an answer that has been given."""
        if job := self.memory.job(alert.task, alert.booking):
            asked = STAGE_AFTER.get(alert.buttons[0], "done") if alert.buttons else "done"
            return self.on_duty(now) and not (job.is_past(asked) or job.is_past("done"))
        return now - alert.at < _ALERT_LIFE_S * self.pace.scale

    def _queue(self, alert: Alert) -> None:
        others = [old for old in self.memory.outbox if old.task != alert.task]
        self.memory.outbox = [*others, alert]

    def _report_answers(self) -> None:
        for job in self.memory.all_jobs:
            for answer in job.answers:
                work_unsent = answer.kind in ("arrive", "done") and not answer.sent
                if answer.held_until is None and (job.ended_at is None or work_unsent):
                    event, answer.sent = _EVENTS[answer.kind], True
                    self._session.report(job.entry.key, event, answer.at, answer.until or None)

    def _report_place(self, now: float) -> None:
        memory, person = self.memory, self.person
        if (found := whereabouts(person, memory, now)) is None:
            return
        if found.fix.source == "home":
            memory.fix = None
        fix = self._dated(found, now)
        terms = person.terms | {
            "available_until": moment_if_finite(self.shift_end()),
            "confirms": True,
            "takes_posts": person.takes_posts,
            "position_from": fix.source,
            "seen_at": moment(memory.fix.at) if memory.fix else None,
        }
        repeat_after_s = self.pace.report_s if found.still else math.inf
        if self._session.locate(fix.place, fix.at, repeat_after_s, **terms):
            memory.reported = fix

    def _dated(self, found: Whereabouts, now: float) -> Fix:
        fix, reported = found.fix, self.memory.reported
        if found.still or (reported is None and fix.source == "home"):
            return fix.model_copy(update={"at": now})
        if reported is None or fix.at > reported.at:
            return fix
        # The coordinator passes over a report that is dated before the last one.
        same = fix.source == "home" or fix.place == reported.place
        return reported if same else fix.model_copy(update={"at": reported.at + 0.001})

    def _show_waypoints(self) -> list[Publication]:
        memory, waypoints = self.memory, self._waypoints
        if not self.person.user or memory.plan is None:
            return []
        done = {job.entry.task for job in memory.ended if job.stage == "done"}
        changed = waypoints.show([job.entry for job in memory.jobs], done)
        if not waypoints or not (changed or self._waypoints_owed):
            return []
        memory.waypoints, self._waypoints_owed = waypoints.command().decode(), False
        return [Publication(self.person.command_topic, waypoints.command(), retain=True)]
