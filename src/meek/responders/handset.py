"""One person, as a phone. It does no I/O and reads no clock.

Plans, answers and fixes only change its memory. `advance` then works out, from the memory alone,
what is owed to the coordinator and to the person. So a restart needs no path of its own.
"""

import math
from collections.abc import Iterator
from typing import Literal

from meek.phone_agent.owntracks.waypoints import Style, Waypoints
from meek.phone_agent.roster import Person
from meek.protocol import limits
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments, PhoneState, Presence, Progress
from meek.protocol.topics import Publication, Topics
from meek.responders.alerts import Alerts
from meek.responders.memory import STAGE_AFTER, Alert, Answer, Fix, Job, Kind, Memory
from meek.responders.settings import Pace, Settings
from meek.responders.whereabouts import Whereabouts, whereabouts

MORE_TIME_S = 900.0
Outcome = Literal["taken", "gone", "too_late"]

_Event = Literal["confirmed", "declined", "started", "extend", "done"]
_EVENTS: dict[Kind, _Event] = {
    "accept": "confirmed",
    "decline": "declined",
    "arrive": "started",
    "extend": "extend",
    "done": "done",
}
# In real seconds.
_FIRST_RESEND_S, _LAST_RESEND_S = 2.0, 30.0
_ALERT_LIFE_S = 3600.0
_ENDED_LIFE_S = 86_400.0
_REMEMBERED = 64


class Handset:
    def __init__(self, person: Person, memory: Memory, topics: Topics, settings: Settings) -> None:
        self.person, self.memory, self.pace = person, memory, Pace()
        self._topics, self._settings, self._alerts = topics, settings, Alerts(settings)
        self._waypoints = Waypoints(Style(zone=settings.zone))
        self._waypoints.recall(memory.waypoints.encode())
        self._greeted = False
        self._state: PhoneState | None = None
        self._resends: dict[str, tuple[float, float]] = {}
        """For each answer that the plan does not show: when it is next sent, and the last wait."""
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
        memory, last = self.memory, self.memory.plan
        if last and plan.epoch == last.epoch and plan.revision < last.revision:
            return
        memory.plan = plan.model_copy(update={"assignments": []})
        known = {job.key: job for job in memory.jobs}
        memory.jobs = []
        for entry in plan.assignments:
            job = known.pop((entry.task, entry.booking), None) or self._take_on(entry, now)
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
        if (job := self.memory.job(entry.task, entry.booking)) is None:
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
        self._greeted, self._state = False, None
        self._resends.clear()

    def advance(self, now: float, connected: bool = True) -> list[Publication]:
        """Return what to publish. Alerts go to the memory's outbox."""
        memory = self.memory
        self._make_firm(now)
        self._alert(now)
        memory.ended = [job for job in memory.ended if now - (job.ended_at or 0) < _ENDED_LIFE_S]
        if not connected:
            return []
        # Progress goes first: a position on the way home would make the booking look missed.
        out = [*self._progress(now), *self._report(now), *self._show_waypoints()]
        if not self._greeted and memory.reported:
            self._greeted, online = True, Presence(online=True).encode()
            out.insert(0, Publication(self._topics.presence(self.person.id), online, retain=True))
        return out

    def _make_firm(self, now: float) -> None:
        memory = self.memory
        for job, answers in [(None, memory.duty), *((j, j.answers) for j in self._all_jobs())]:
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

    def _all_jobs(self) -> list[Job]:
        return [*self.memory.ended, *self.memory.jobs]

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

    def _progress(self, now: float) -> Iterator[Publication]:
        """A broker's acknowledgement proves little, so it is repeated until the plan shows it."""
        before, self._resends, scale = self._resends, {}, self.pace.scale
        for job in self._all_jobs():
            for answer in job.answers:
                if answer.held_until is not None or not self._is_news(job, answer, now):
                    continue
                due, wait_s = before.get(answer.id, (now, _FIRST_RESEND_S / 2))
                if now >= due:
                    wait_s = min(2 * wait_s, _LAST_RESEND_S)
                    due, answer.sent = now + wait_s * scale, True
                    news = Progress(
                        task=job.entry.task,
                        booking=job.entry.booking,
                        event=_EVENTS[answer.kind],
                        at=moment(answer.at),
                        remaining_s=min(answer.until - answer.at, limits.WINDOW_S)
                        if answer.until
                        else None,
                    )
                    yield Publication(self._topics.progress(self.person.id), news.encode())
                self._resends[answer.id] = due, wait_s

    def _is_news(self, job: Job, answer: Answer, now: float) -> bool:
        state, expected = job.entry.state, job.entry.expected_end
        if job.ended_at is not None:
            return answer.kind in ("arrive", "done") and not answer.sent
        if answer.kind == "extend":
            shown = expected and expected.timestamp() > answer.until - 1
            return answer is job.answers[-1] and now < answer.until and not shown
        return {"accept": state == "assigned", "arrive": state != "started"}.get(answer.kind, True)

    def _report(self, now: float) -> list[Publication]:
        memory, person = self.memory, self.person
        if (found := whereabouts(person, memory, now)) is None:
            return []
        if found.fix.source == "home":
            memory.fix = None
        fix, last, until = self._dated(found, now), self._state, self.shift_end()
        state = PhoneState(
            lat=fix.lat,
            lon=fix.lon,
            at=moment(fix.at),
            capabilities=sorted(person.capabilities),
            max_speed_kmh=person.max_speed_kmh,
            available_until=None if until == math.inf else moment(until),
            confirms=True,
            mode=person.mode,
            takes_posts=person.takes_posts,
            name=person.name or None,
            mobile=person.mobile or None,
            position_from=fix.source,
            seen_at=moment(memory.fix.at) if memory.fix else None,
        )
        if last and state == last.model_copy(update={"at": state.at}):
            said_at = last.at.timestamp() if last.at else 0
            if not found.still or now < said_at + self.pace.report_s:
                return []
        memory.reported, self._state = fix, state
        return [Publication(self._topics.state(person.id), state.encode(), retain=True)]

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
        if not waypoints or (not changed and self._greeted):
            return []
        memory.waypoints = waypoints.command().decode()
        return [Publication(self.person.command_topic, waypoints.command(), retain=True)]
