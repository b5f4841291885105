"""The dispatcher as the service, the simulators and the tests see it."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from meek.coordinator.dispatch import apply, closures, operations, plans, render, reports
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.inputs import Chore, ClockSet, Incoming, Input, SetAside, Tick
from meek.coordinator.dispatch.posts import suggest_posts
from meek.coordinator.dispatch.records import Belief, Fix, Snapshot, TaskRecord, Terms
from meek.coordinator.dispatch.review import Reviews
from meek.coordinator.dispatch.state import State
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.rearranging.replanning import Puzzle
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.settings import Settings
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Publication, Topics
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE


class Census(NamedTuple):
    phones: int
    phones_online: int
    open_tasks: int
    alerts: dict[str, int]
    """How many open tasks have each."""


class Dispatcher:
    """Decides everything about a region's tasks, one `step` at a time."""

    def __init__(
        self,
        snapshot: Snapshot,
        settings: Settings,
        topics: Topics,
        policy: Policy,
        *,
        seed: int = 0,
        prime: Iterable[Task] = (),
        travel: Travel = STRAIGHT_LINE,
    ) -> None:
        schedule = Schedule((), travel.under(snapshot.roads.closures), settings.travel_margin_s)
        history = History([*prime, *snapshot.history])
        scheduler = Scheduler(
            schedule, policy, settings.turnout_s, seed, history, settings.max_delay_s
        )
        state = self._state = State(snapshot, scheduler, settings, topics)
        self._reviews = Reviews()
        for phone in state.phones.values():
            if (seats := state.seats_of(phone.id)) or phone.enrolled:
                schedule.put(plan := plans.as_booked(phone, seats, -math.inf))
                # A map remembers trips. Searching for them now spares the first steps.
                list(schedule.legs(plan))

    @property
    def next_due(self) -> float:
        """When a `Tick` may next have something to do. That is at once if work was left undone."""
        return min(self._reviews.next_due, closures.next_due(self._state))

    @property
    def up_to_date(self) -> bool:
        return self._state.up_to_date

    @property
    def may_improve(self) -> bool:
        """Whether `Chore.IMPROVE` could set a puzzle."""
        state = self._state
        wanted = state.improve_near and state.settings.replan
        return bool(wanted and state.replanner.possible and state.up_to_date)

    def missing_task_ids(self, messages: Iterable[Incoming]) -> set[str]:
        """The tasks to look for in the ledger, for a step with these messages."""
        return {i for each in messages if (i := each.task_id) and i not in self._state.tasks}

    def step(
        self, inputs: Iterable[Input], now: float, finished: Iterable[TaskRecord] = ()
    ) -> Changes:
        """Take the inputs in order. `finished` is what the ledger has of `missing_task_ids`.

        If a request has to be put off, no further input is taken.
        """
        step = Step(self._state, now, finished)
        closures.catch_up(step)
        for given in inputs:
            effort, events = self._state.scheduler.schedule.effort, len(step.changes.events)
            answer = None
            if not isinstance(given, Incoming):
                self._do(step, given)
            elif given.kind in OPERATIONS:
                answer = operations.carry_out(step, given)
            elif phone := reports.hear(step, given):
                self._reviews.note_report(step, phone, given.kind)
            self._follow_up(step, effort)
            if answer and isinstance(given, Incoming):
                operations.reply(step, given, answer, changed=len(step.changes.events) > events)
            if step.changes.put_off:
                break
        return step.finish()

    def _follow_up(self, step: Step, effort_before: int) -> None:
        """Do all that follows from one input, and tell submitters what has changed."""
        if step.touched:
            self._reviews.run(step, effort_before)
        if near := step.review_posts_near:
            step.review_posts_near = None
            suggest_posts(step, near)
            self._reviews.run(step, effort_before)
        step.send_statuses()

    def _do(self, step: Step, given: Tick | Chore | SetAside | ClockSet | Puzzle) -> None:
        state, now = self._state, step.now
        match given:
            case Tick(unheard):
                closures.check_some(step)
                self._reviews.take_due(step, unheard)
            case Chore.PAUSE:
                state.hearing_since = math.inf
            case Chore.RESUME:
                self._resume(now)
            case Chore.IMPROVE:
                near, state.improve_near = state.improve_near, None
                if near:
                    step.derive_stale_plans()
                    step.changes.puzzle = state.replanner.to_improve(near, now)
            case Puzzle():
                step.derive_stale_plans()
                decision = state.replanner.decision(given, now)
                apply.shift(step, decision, "coordinator", "to save travel", {})
            case Chore.SAVE_POSITIONS:
                for name in state.unsaved_positions & state.phones.keys():
                    step.save(state.phones[name])
                state.unsaved_positions.clear()
            case SetAside(name) if phone := state.phones.get(name):
                phone.enrolled, phone.left_at, phone.duty, phone.post = False, now, None, None
                phone.terms, phone.belief, phone.unbooked_work = Terms(), Belief(), None
                phone.origin = Fix(at=now)
                step.replan(phone)
            case ClockSet(by_s):
                self._shift_clock(step, by_s)

    def _resume(self, now: float) -> None:
        self._state.hearing_since = now
        self._state.stale_plans = dict.fromkeys(self._state.phones)
        for name in self._state.phones:
            self._reviews.wake(name, now)

    def _shift_clock(self, step: Step, by_s: float) -> None:
        for phone in self._state.phones.values():
            belief, now = phone.belief, step.now
            belief.located_at, belief.spoke_at = belief.located_at + by_s, belief.spoke_at + by_s
            belief.fix = belief.fix and replace(belief.fix, at=min(belief.fix.at + by_s, now))
            phone.origin = replace(phone.origin, at=min(phone.origin.at + by_s, now))
            belief.dated_at, belief.clock.behind_s, belief.clock.odd = None, 0.0, None
            phone.left_at, phone.duty_sent_at = phone.left_at + by_s, 0.0
            step.save(phone)
        self._resume(step.now)

    def retained(self) -> Iterator[Publication]:
        """The closures, every plan and every open task's status, each as it stands when taken."""
        state = self._state
        if state.roads.map or state.roads.closures:
            yield closures.listing(state)
        for name in sorted(state.phones, key=lambda name: not state.seats.get(name)):
            if (phone := state.phones.get(name)) and phone.revision:
                yield render.plan(state, name)
        for task_id in list(state.tasks):
            if record := state.tasks.get(task_id):
                yield self.status_of(record)

    def status_of(self, record: TaskRecord) -> Publication:
        return render.status(record, self._state.topics, self._state.epoch)

    def enrolled(self) -> set[str]:
        return {phone.id for phone in list(self._state.phones.values()) if phone.enrolled}

    @property
    def open_tasks(self) -> int:
        return len(self._state.tasks)

    def census(self) -> Census:
        """Any thread may ask."""
        phones = [phone for phone in list(self._state.phones.values()) if phone.enrolled]
        online = sum(phone.belief.offline_since is None for phone in phones)
        alerts = Counter(filter(None, map(render.alert_of, list(self._state.tasks.values()))))
        return Census(len(phones), online, self.open_tasks, dict(alerts))
