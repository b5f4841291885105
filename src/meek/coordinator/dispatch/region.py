"""The open tasks and the phones of a region, and a note of all that must be saved and sent."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.faults import blaming
from meek.coordinator.dispatch.records import (
    BookingRecord,
    Event,
    Fix,
    MemberRecord,
    PhoneRecord,
    Snapshot,
    TaskRecord,
)
from meek.coordinator.dispatch.shifts import as_phone
from meek.coordinator.scheduling.model import Booking, Plan
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.settings import Settings
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place


class Entry(NamedTuple):
    """A booking, with its task."""

    record: TaskRecord
    place_in_team: int
    booking: BookingRecord

    @classmethod
    def of(cls, record: TaskRecord, member: int) -> "Entry":
        booking = record.members[member].booking
        assert booking
        return cls(record, member, booking)

    @property
    def member(self) -> MemberRecord:
        return self.record.members[self.place_in_team]

    @property
    def facts(self) -> dict[str, Any]:
        """What names it in an event."""
        return {
            "phone": self.booking.phone,
            "booking": self.booking.number,
            "member": self.place_in_team,
        }

    def scheduled(self) -> Booking:
        record, booking = self.record, self.booking
        later_s = (booking.delay_s or 0.0) + booking.overrun_s
        return Booking(
            record.member_task(self.place_in_team),
            booking.start,
            started=booking.started_at is not None,
            expected_end=booking.start + later_s + self.member.duration_s if later_s else None,
            keeps_phone=len(record.members) > 1 or record.only_phone is not None,
            barred=frozenset(record.refused_by),
            changes=sum(former.reason == "replanned" for former in record.former),
        )


def open_entries(record: TaskRecord) -> list[Entry]:
    members = enumerate(record.members)
    return [Entry(record, i, m.booking) for i, m in members if m.booking and m.booking.open]


def _plan_order(entry: Entry) -> tuple[bool, float, float]:
    started_at = entry.booking.started_at
    start = entry.booking.start if started_at is None else started_at
    return started_at is None, start, entry.member.duration_s


class Region:
    def __init__(
        self, snapshot: Snapshot, scheduler: Scheduler, settings: Settings, topics: Topics
    ) -> None:
        self.scheduler, self.settings, self.topics = scheduler, settings, topics
        self.schedule = scheduler.schedule
        """It holds the one copy of each plan."""
        self.epoch, self.roads = snapshot.epoch, snapshot.roads
        self.tasks = {record.id: record for record in snapshot.open_tasks}
        self.phones = {record.id: record for record in snapshot.phones}
        self.finished: dict[str, TaskRecord] = {}
        """Only those that the messages at hand concern; the rest are in the ledger."""
        self.changes = Changes(plan_revision=snapshot.plan_revision)
        self.unsaved: set[str] = set()
        """Phones with a new position and no other news, which can wait for a later commit."""
        self.to_review: dict[str, None] = {}
        """Phones that something has touched."""
        self.waiting: dict[str, float] = {}
        """Phones that stand by with nothing in doubt, each with the time until which it may."""
        self.freed: set[str] = set()
        """Those of them that have just lost or finished a booking."""
        self.stirred_at: Place | None = None
        """Where a task was last accepted or finished, until posts have been looked at."""
        self._to_tell: dict[str, TaskRecord] = {}
        self._plans_to_send: dict[str, None] = {}
        self._sent_revision = snapshot.plan_revision
        """No plan with a higher one has left."""

        held = defaultdict(list)
        for record in self.tasks.values():
            for entry in open_entries(record):
                held[entry.booking.phone].append(entry)
        for phone in self.phones.values():
            if phone.enrolled or held[phone.id]:
                bookings = tuple(e.scheduled() for e in sorted(held[phone.id], key=_plan_order))
                self.schedule.put(Plan(as_phone(phone, -math.inf), bookings, takes_work=False))

    def find(self, task_id: str) -> TaskRecord | None:
        return self.tasks.get(task_id) or self.finished.get(task_id)

    def entries(self, phone: PhoneRecord) -> list[Entry]:
        """Its plan, in order."""
        plan = self.schedule.plans.get(phone.id)
        bookings = plan.bookings if plan else ()
        return [Entry.of(self.tasks[b.task.id], b.task.member) for b in bookings]

    # Plans

    def adopt(self, plans: Mapping[str, Plan], now: float) -> None:
        """Take in changed plans, of which their phones must hear."""
        self.schedule.adopt(plans)
        for name, plan in plans.items():
            phone = self.phones[name]
            if plan.phone.place != phone.origin.place:
                phone.origin = Fix.of(plan.phone.place, now)
            self.revise(phone)

    def refresh(self, entry: Entry) -> None:
        """Have its plan show a booking as its record now does."""
        phone = self.phones[entry.booking.phone]
        plan = self.schedule.plans[phone.id]
        fresh = [entry.scheduled() if b.task.id == entry.record.id else b for b in plan.bookings]
        fresh.sort(key=lambda booking: not booking.started)
        if (bookings := tuple(fresh)) != plan.bookings:
            self.schedule.put(plan.holding(bookings))
        self.revise(phone)

    def stand(self, phone: PhoneRecord, origin: Fix, now: float) -> None:
        """Plan from here, and by the phone's present terms."""
        phone.origin = origin
        plan = self.schedule.plans.get(phone.id)
        scheduled = as_phone(phone, now)
        self.schedule.put(replace(plan, phone=scheduled, seen=None) if plan else Plan(scheduled))

    def save(self, phone: PhoneRecord) -> None:
        self.changes.phones[phone.id] = phone

    def revise(self, phone: PhoneRecord) -> None:
        """The phone must hear of a change to its plan, and the plan be looked at again."""
        if phone.revision <= self._sent_revision:
            self.changes.plan_revision += 1
            phone.revision = self.changes.plan_revision
        self.to_review[phone.id] = None
        self.save(phone)
        self.resend_plan(phone)

    def resend_plan(self, phone: PhoneRecord) -> None:
        self._plans_to_send[phone.id] = None

    def forget(self, phone: PhoneRecord) -> None:
        del self.phones[phone.id]
        self.changes.phones[phone.id] = None
        self.changes.retained.append(Publication(self.topics.assignments(phone.id), b"", True))

    def assignments(self, phone: PhoneRecord) -> Publication:
        with blaming(phone.id):
            plan = self.schedule.plans.get(phone.id)
            legs = self.schedule.legs(plan) if plan else ()
            booked = [(self.tasks[leg.booking.task.id], leg) for leg in legs]
            payload = views.assignments(phone, booked, self.epoch)
        return Publication(self.topics.assignments(phone.id), payload, retain=True)

    # Tasks

    def note(self, record: TaskRecord, kind: str, now: float, actor: str, /, **data: Any) -> None:
        """Add to a task's history."""
        self.changes.tasks[record.id] = record
        self.changes.events.append(Event(record.id, now, kind, actor, data))

    def tell(self, record: TaskRecord) -> None:
        """Its submitter must hear of a change. The task's state follows its bookings from here."""
        record.state = record.derived_state()
        if record.finished:
            self.tasks.pop(record.id, None)
            self.finished[record.id] = record
        else:
            self.tasks[record.id] = record
        self.changes.tasks[record.id] = self._to_tell[record.id] = record

    def tell_team(self, record: TaskRecord) -> None:
        """The submitter, and each phone that is coming."""
        self.tell(record)
        for entry in open_entries(record):
            self.revise(self.phones[entry.booking.phone])

    def publish_statuses(self, now: float) -> None:
        """One revision for each task, however much one step has changed in it."""
        for record in self._to_tell.values():
            record.revision, record.changed_at = record.revision + 1, now
            self.changes.retained.append(views.status(record, self.topics, self.epoch))
        self._to_tell.clear()

    def warn(self, event: str, **fields: str) -> None:
        self.changes.warnings.append((event, fields))

    def drain(self) -> Changes:
        changes = self.changes
        phones = (self.phones[name] for name in self._plans_to_send if name in self.phones)
        changes.retained[:0] = [self.assignments(phone) for phone in phones]
        self.changes = Changes(plan_revision=changes.plan_revision)
        self._sent_revision = changes.plan_revision
        self._plans_to_send.clear()
        self.finished.clear()
        return changes
