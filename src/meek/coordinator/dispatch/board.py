"""The open tasks and the phones, and the few ways in which they change."""

import math
from dataclasses import replace
from typing import Any

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import (
    NEXT_STATES,
    Event,
    Fix,
    PhoneRecord,
    Snapshot,
    TaskRecord,
)
from meek.coordinator.scheduling.model import Booking, Leg, Plan
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.settings import Settings
from meek.protocol.messages import Assignments
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import toward, travel_s

# A phone's drift makes a new plan only once it shifts `leave_by` by this much.
_LEAVE_BY_STEP_S = 1.0


class Board:
    def __init__(
        self, snapshot: Snapshot, scheduler: Scheduler, settings: Settings, topics: Topics
    ) -> None:
        self.scheduler, self.settings, self.topics = scheduler, settings, topics
        self.schedule = scheduler.schedule
        self.epoch = snapshot.epoch
        self.tasks = {record.id: record for record in snapshot.open_tasks}
        self.phones = {record.id: record for record in snapshot.phones}
        self.finished: dict[str, TaskRecord] = {}
        """Only those that the events at hand concern; the rest are in the ledger."""
        self.changes = Changes(plan_revision=snapshot.plan_revision)
        self.moved_phones: set[str] = set()
        """Phones with a new position and no other news, which can wait for a later commit."""
        self._plans_to_send: dict[str, None] = {}
        for phone in self.phones.values():
            if phone.enrolled:
                bookings = [Booking(self.tasks[t].task(), self.tasks[t].start) for t in phone.plan]
                self.schedule.put(Plan(phone.phone(), bookings, takes_work=False))

    def find(self, task_id: str) -> TaskRecord | None:
        return self.tasks.get(task_id) or self.finished.get(task_id)

    def booked(self, phone: PhoneRecord) -> list[TaskRecord]:
        return [self.tasks[task_id] for task_id in phone.plan]

    def first_leg(self, phone: PhoneRecord) -> Leg | None:
        return next(self.schedule.plans[phone.id].legs()) if phone.plan else None

    def advance(
        self, record: TaskRecord, state: str, now: float, actor: str, /, **data: Any
    ) -> None:
        """The only way in which a task changes state, so its submitter is always told."""
        assert state in NEXT_STATES[record.state], f"{record.id}: {record.state} to {state}"
        kind = state
        if state == "assigned":
            kind = "accepted" if record.state == "new" else "moved"
        record.state, record.changed_at = state, now
        record.revision += 1
        if record.finished:
            self.tasks.pop(record.id, None)
            self.finished[record.id] = record
        else:
            self.tasks[record.id] = record
        self.changes.tasks[record.id] = record
        self.changes.events.append(Event(record.id, now, kind, actor, data))
        self.changes.retained.append(views.status(record, self.topics, self.epoch))

    def take_off_plan(self, record: TaskRecord, now: float) -> PhoneRecord:
        """End a booking short of done. A phone on its way there stops."""
        phone = self.phones[record.phone or ""]
        if phone.plan[0] == record.id or record.started_at is not None:
            self._stop(phone, record, now)
        return self.remove_booking(record)

    def remove_booking(self, record: TaskRecord) -> PhoneRecord:
        phone = self.phones[record.phone or ""]
        position = phone.plan.index(record.id)
        del phone.plan[position], self.schedule.plans[phone.id].bookings[position]
        self.revise(phone)
        return phone

    def _stop(self, phone: PhoneRecord, record: TaskRecord, now: float) -> None:
        leg = self.first_leg(phone)
        assert leg
        place = phone.fix.place
        if record.started_at is None and now > leg.leave_by > phone.fix.at:
            set_out = record.state == "confirmed" or not phone.confirms
            km = (now - leg.leave_by) * phone.max_speed_kmh / 3600 if set_out else 0.0
            place = toward(leg.origin, leg.booking.task.place, km)
        if record.started_at is not None or now > leg.leave_by:
            self.stand(phone, Fix(place.lat, place.lon, now))

    def stand(self, phone: PhoneRecord, fix: Fix) -> None:
        """Plan from here."""
        phone.origin, phone.fix = fix, replace(fix)
        self.schedule.plans[phone.id].phone = phone.phone()

    def follow(self, phone: PhoneRecord) -> None:
        """Until it must leave, a phone is planned from wherever it was last seen."""
        fix, origin = phone.fix, phone.origin
        if (fix.lat, fix.lon) == (origin.lat, origin.lon):
            return
        leg = self.first_leg(phone)
        if leg is None:
            self.stand(phone, fix)
        elif fix.at < leg.leave_by and all(r.started_at is None for r in self.booked(phone)):
            drift_s = travel_s(fix.place, leg.origin, phone.max_speed_kmh)
            if drift_s >= _LEAVE_BY_STEP_S:
                self.stand(phone, fix)
                self.revise(phone)

    def has_set_out(self, record: TaskRecord, now: float) -> bool:
        legs = self.schedule.plans[record.phone or ""].legs()
        leave_by = next(leg.leave_by for leg in legs if leg.booking.task.id == record.id)
        return record.started_at is not None or now > leave_by

    def save(self, phone: PhoneRecord) -> None:
        self.changes.phones[phone.id] = phone

    def revise(self, phone: PhoneRecord) -> None:
        """The phone must hear of a change to its plan."""
        self.changes.plan_revision += 1
        phone.revision = self.changes.plan_revision
        self.save(phone)
        self.resend_plan(phone)

    def resend_plan(self, phone: PhoneRecord) -> None:
        self._plans_to_send[phone.id] = None

    def forget(self, phone: PhoneRecord) -> None:
        del self.phones[phone.id]
        self.changes.phones[phone.id] = None
        self.changes.retained.append(Publication(self.topics.assignments(phone.id), b"", True))

    def put_plan(self, phone: PhoneRecord, takes_work: bool) -> None:
        """Bring the scheduler's copy up to date."""
        plan = self.schedule.plans[phone.id]
        plan.takes_work, plan.begun, plan.working_until = takes_work, 0, -math.inf
        for position, record in enumerate(self.booked(phone)):
            if record.started_at is not None:
                free_at = record.expected_end
            elif record.end < phone.fix.at:
                # It may or may not have been there. What it can reach by way of that place, it
                # can reach in either case.
                place = plan.bookings[position].task.place
                free_at = phone.fix.at + travel_s(phone.fix.place, place, phone.max_speed_kmh)
            else:
                continue
            plan.begun, plan.working_until = position + 1, max(plan.working_until, free_at)
        self.schedule.put(plan)

    def warn(self, event: str, **fields: str) -> None:
        self.changes.warnings.append((event, fields))

    def assignments(self, phone: PhoneRecord) -> Publication:
        legs = self.schedule.plans[phone.id].legs() if phone.plan else ()
        entries = [views.assignment(self.tasks[leg.booking.task.id], leg) for leg in legs]
        message = Assignments(revision=phone.revision, epoch=self.epoch, assignments=entries)
        return Publication(self.topics.assignments(phone.id), message.encode(), retain=True)

    def drain(self) -> Changes:
        changes = self.changes
        phones = (self.phones[name] for name in self._plans_to_send if name in self.phones)
        changes.retained[:0] = [self.assignments(phone) for phone in phones]
        self.changes = Changes(plan_revision=changes.plan_revision)
        self._plans_to_send.clear()
        self.finished.clear()
        return changes
