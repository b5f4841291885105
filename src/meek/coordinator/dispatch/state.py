"""All that the dispatcher knows between steps.

A booking is held once, in its task's record. `seats` only says where to find each phone's, and the
schedule's plans and arrays are derived from them.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

from meek.coordinator.dispatch.records import BookingRecord, MemberRecord, Snapshot, TaskRecord
from meek.coordinator.scheduling.model import Booking
from meek.coordinator.scheduling.posts import Posts
from meek.coordinator.scheduling.rearranging.replanning import Replanner
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.settings import Settings
from meek.protocol.topics import Topics
from meek.travel.geo import Place
from meek.travel.model import Travel


class Seat:
    """One member's place in a task, whoever fills it. A task with no team has one."""

    def __init__(self, record: TaskRecord, index: int) -> None:
        self.record, self.index, self.key = record, index, (record.id, index)

    @property
    def member(self) -> MemberRecord:
        return self.record.members[self.index]

    @property
    def booking(self) -> BookingRecord:
        """The present one or, once that has ended, the last."""
        booking = self.record.members[self.index].booking
        assert booking
        return booking

    @property
    def facts(self) -> dict[str, Any]:
        """What names its booking in an event."""
        return {"phone": self.booking.phone, "booking": self.booking.number, "member": self.index}

    @property
    def team_start(self) -> float:
        """When the first of its team is to start, if they must start together."""
        bookings = self.record.bookings if self.record.together else ()
        return min([b.start for b in bookings if b.state != "failed"], default=math.inf)

    @cached_property
    def planned(self) -> Booking:
        """The booking as the scheduler sees it. Each write to a task makes its seats anew."""
        record, booking = self.record, self.booking
        return Booking(
            record.member_task(self.index),
            booking.start,
            started=booking.started_at is not None,
            keeps_phone=len(record.members) > 1 or record.only_phone is not None,
            barred=frozenset(record.refused_by),
            changes=sum(former.reason == "replanned" for former in record.former),
        )


def booked_seats(record: TaskRecord) -> list[Seat]:
    """Those with an open booking."""
    members = enumerate(record.members)
    return [Seat(record, index) for index, m in members if m.booking and m.booking.open]


class State:
    def __init__(
        self, snapshot: Snapshot, scheduler: Scheduler, settings: Settings, topics: Topics
    ) -> None:
        self.scheduler, self.settings, self.topics = scheduler, settings, topics
        self.replanner = Replanner(scheduler)
        self.improve_near: Place | None = None
        """The place of the last task that was accepted, until plans there have been looked at."""
        self.posts: Posts | None = None
        if wanted := settings.posts:
            self.posts = Posts(wanted, scheduler.schedule, scheduler.history, settings.turnout_s)
        self.posted = {phone.id for phone in snapshot.phones if phone.post}
        self.epoch, self.roads = snapshot.epoch, snapshot.roads
        self.plan_revision = snapshot.plan_revision
        """The highest plan revision published so far."""
        self.hearing_since = math.inf
        """Since when phones can be heard. Infinite while they cannot."""
        self.tasks = {record.id: record for record in snapshot.open_tasks}
        self.phones = {record.id: record for record in snapshot.phones}
        self.seats: dict[str, dict[tuple[str, int], Seat]] = defaultdict(dict)
        """By phone."""
        self.stale_plans = dict.fromkeys(self.phones)
        """Phones whose plan in the schedule must be derived again before it is used."""
        self.earlier_roads: dict[str, Travel | None] = {}
        """Phones whose plans were made on other roads, each with those roads if they are known."""
        self.unsaved_positions: set[str] = set()
        self.warned: dict[tuple[str, str], None] = {}
        for record in self.tasks.values():
            self.index(record)

    @property
    def up_to_date(self) -> bool:
        """Whether phones are being heard, and every plan has been timed on the present roads."""
        return self.hearing_since < math.inf and not self.earlier_roads

    def index(self, record: TaskRecord) -> list[Seat]:
        """File a task's open bookings under their phones."""
        seats = booked_seats(record)
        for seat in seats:
            self.seats[seat.booking.phone][seat.key] = seat
        return seats

    def seats_of(self, phone: str) -> list[Seat]:
        """In the order of its plan: started work, and then the rest by time."""
        seats = self.seats.get(phone)
        return sorted(seats.values(), key=_plan_order) if seats else []


def _plan_order(seat: Seat) -> tuple[bool, float, float]:
    booking = seat.booking
    waits = booking.started_at is None
    start = booking.start if booking.started_at is None else booking.started_at
    return waits, start, seat.member.duration_s
