"""One step of the dispatcher while it is under way: the time, and all that it has changed."""

from collections.abc import Iterable
from typing import Any

from meek.coordinator.dispatch import plans, render
from meek.coordinator.dispatch.assessment import Assessment
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.faults import blaming
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.records import Event, PhoneRecord, TaskRecord
from meek.coordinator.dispatch.state import State
from meek.coordinator.scheduling.model import Plan
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.protocol.topics import Publication
from meek.travel.geo import Place
from meek.travel.model import Travel

_WARNINGS_REMEMBERED = 10_000


class Step:
    def __init__(self, state: State, now: float, finished: Iterable[TaskRecord] = ()) -> None:
        self.state, self.settings, self.now = state, state.settings, now
        self.changes = Changes(plan_revision=state.plan_revision)
        self.touched: dict[str, bool] = {}
        """Phones that await a review, each with whether it has gained free time."""
        self.review_posts_near: Place | None = None
        """Where a task has just been accepted or finished."""
        self._finished = {record.id: record for record in finished}
        self._statuses_to_send: dict[str, TaskRecord] = {}
        self._plans_to_send: dict[str, None] = {}

    def find(self, task_id: str) -> TaskRecord | None:
        """An open task, or a finished one that this step's inputs concern."""
        return self.state.tasks.get(task_id) or self._finished.get(task_id)

    def task(self, task_id: str) -> TaskRecord:
        """One that `find` is known to find."""
        return self.state.tasks.get(task_id) or self._finished[task_id]

    @property
    def travel(self) -> Travel:
        return self.state.scheduler.schedule.travel

    @property
    def scheduler(self) -> Scheduler:
        """With every plan up to date."""
        self.derive_stale_plans()
        return self.state.scheduler

    def derive_stale_plans(self) -> None:
        for name in [*self.state.stale_plans]:
            self.derive(self.state.phones[name])

    def plan(self, phone: str) -> Plan:
        """Of a phone that is enrolled, or has bookings."""
        if phone in self.state.stale_plans:
            self.derive(self.state.phones[phone])
        return self.state.scheduler.schedule.plans[phone]

    def derive(self, phone: PhoneRecord) -> Assessment:
        """Bring the phone's plan up to date."""
        self.state.stale_plans.pop(phone.id, None)
        with blaming(phone.id):
            assessment, changed = plans.derive(self.state, phone, self.now)
        if changed:
            self.revise(phone)
        return assessment

    def touch(self, phone: PhoneRecord, freed: bool = False) -> None:
        """Something on which the phone's plan rests has changed."""
        self.state.stale_plans[phone.id] = None
        self.touched[phone.id] = freed or self.touched.get(phone.id, False)

    def revise(self, phone: PhoneRecord) -> None:
        """The phone must hear of a change to its plan."""
        if phone.revision <= self.state.plan_revision:
            self.changes.plan_revision += 1
            phone.revision = self.changes.plan_revision
        self.save(phone)
        self.send_plan(phone)

    def replan(self, phone: PhoneRecord, freed: bool = False) -> None:
        self.touch(phone, freed)
        self.revise(phone)

    def send_plan(self, phone: PhoneRecord) -> None:
        self._plans_to_send[phone.id] = None

    def save(self, phone: PhoneRecord) -> None:
        self.changes.phones[phone.id] = phone

    def forget(self, phone: PhoneRecord) -> None:
        del self.state.phones[phone.id]
        for by_phone in (self.state.seats, self.state.stale_plans, self._plans_to_send):
            by_phone.pop(phone.id, None)
        self.changes.phones[phone.id] = None
        topic = self.state.topics.assignments(phone.id)
        self.changes.retained.append(Publication(topic, b"", retain=True))

    def note(self, record: TaskRecord, kind: str, actor: str, /, **data: Any) -> None:
        """Add to a task's history."""
        self.changes.tasks[record.id] = record
        self.changes.events.append(Event(record.id, self.now, kind, actor, data))

    def tell(self, record: TaskRecord) -> None:
        """The task's submitter must hear of a change. Its state follows from its bookings."""
        record.state = record.derived_state()
        if record.finished:
            self.state.tasks.pop(record.id, None)
            self._finished[record.id] = record
        else:
            self.state.tasks[record.id] = record
        self.changes.tasks[record.id] = self._statuses_to_send[record.id] = record

    def is_untold(self, record: TaskRecord) -> bool:
        """Whether the input at hand has already changed the task."""
        return record.id in self._statuses_to_send

    def put_off(self, asked: Incoming) -> bool:
        """Call this before rejecting a request for want of a slot: there may be one once the
        dispatcher is up to date. Return whether the request is to wait for that."""
        if asked.may_wait and not self.state.up_to_date:
            self.changes.put_off = asked
        return self.changes.put_off is not None

    def warn(self, event: str, **fields: str) -> None:
        self.changes.warnings.append((event, fields))

    def warn_once(self, event: str, phone: str, detail: str) -> None:
        if (phone, detail) not in (warned := self.state.warned):
            warned[phone, detail] = None
            self.warn(event, phone=phone, detail=detail)
            if len(warned) > _WARNINGS_REMEMBERED:
                del warned[next(iter(warned))]

    def send_statuses(self) -> None:
        """One revision for each task, however much one input has changed in it."""
        for record in self._statuses_to_send.values():
            record.revision, record.changed_at = record.revision + 1, self.now
            self.changes.retained.append(render.status(record, self.state.topics, self.state.epoch))
        self._statuses_to_send.clear()

    def finish(self) -> Changes:
        """Each plan is sent once, as the whole step has left it, and ahead of the statuses."""
        state, changes = self.state, self.changes
        for name in [name for name in self._plans_to_send if name in state.stale_plans]:
            self.derive(state.phones[name])
        changes.retained[:0] = [render.plan(state, name) for name in self._plans_to_send]
        state.plan_revision = changes.plan_revision
        return changes
