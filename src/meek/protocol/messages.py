"""Every message of the wire. The published schemas are generated from these."""

import time
from typing import ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from meek.protocol.clock import Clock, moment
from meek.protocol.fields import (
    Capabilities,
    Counter,
    Flag,
    Label,
    Lat,
    Lon,
    Name,
    Note,
    Seconds,
    Speed,
    Time,
    Token,
)

END_STATES = frozenset({"done", "rejected", "cancelled", "failed"})


class Message(BaseModel):
    model_config = ConfigDict(extra="ignore", use_attribute_docstrings=True)
    written_when_null: ClassVar[frozenset[str]] = frozenset()

    def encode(self) -> bytes:
        absent = {name for name, value in vars(self).items() if value is None}
        return self.__pydantic_serializer__.to_json(self, exclude=absent - self.written_when_null)


class Request(Message):
    """A cancel, get or complete. Every request refuses unknown fields."""

    model_config = ConfigDict(extra="forbid")

    id: Name
    """The task's id, unique in the region for good."""
    request: Token | None = None
    """Echoed in the reply."""
    sent_at: Time | None = None
    """When it was first sent. Absent or in the future, the time of receipt stands in."""


class MoveRequest(Request):
    """A supervisor's request to give a task to another phone."""

    phone: Name | None = None
    """Absent, the policy picks among the other phones."""


class TaskRequest(Request):
    """A task to submit or quote. It has exactly one of `finish_by` and `start_within_s`."""

    lat: Lat
    lon: Lon
    duration_s: Seconds
    requires: Capabilities = Field(default_factory=list)
    """Capabilities that the phone must all have. Letter case and outer spaces do not count."""
    note: Note | None = None
    """Text for the responder."""
    not_before: Time | None = None
    finish_by: Time | None = None
    start_within_s: Seconds | None = None
    """Counts from the later of `not_before` and `sent_at`."""

    @model_validator(mode="after")
    def _one_deadline(self) -> Self:
        if (self.finish_by is None) == (self.start_within_s is None):
            raise ValueError("give exactly one of 'finish_by' and 'start_within_s'")
        if self.finish_by and self.not_before:
            window_s = (self.finish_by - self.not_before).total_seconds()
            if window_s < self.duration_s - 1e-6:
                raise ValueError(
                    f"'duration_s' is {self.duration_s:g}, but 'finish_by' is only "
                    f"{window_s:g} s after 'not_before'"
                )
        return self


class Booked(Message):
    """The fields of a booking, absent where there is none."""

    phone: str | None = None
    booking: int | None = None
    """1 for a task's first booking, and one more with each move."""
    start: Time | None = None
    end: Time | None = None
    distance_km: float | None = None
    """The move from the phone's previous place, when it was booked."""
    moved_from: str | None = None
    """The phone that held the previous booking."""


class ResolvedTask(Message):
    """A task as the coordinator holds it, with its window worked out."""

    id: str
    lat: float
    lon: float
    requires: list[str]
    duration_s: float
    not_before: Time
    finish_by: Time
    received_at: Time
    note: str | None = None


class _Answer(Message):
    op: str
    """submit, quote, cancel, get, move or complete."""
    id: str | None
    """Null where no id could be read."""
    outcome: str
    """accepted, quoted, cancelled, found, moved, completed, rejected or invalid."""


class Reply(Booked, _Answer):
    """The answer to a request. Readers tolerate outcomes, reasons and states they do not know."""

    written_when_null = frozenset({"id"})

    reason: str | None = None
    detail: str | None = None
    """For people: its wording may change."""
    earliest_start: Time | None = None
    """In a rejection, the earliest start that a later deadline could have had."""
    state: str | None = None
    """The task's present state, in a reply about a task that was already known."""
    revision: int | None = None
    task: ResolvedTask | None = None
    """In the reply to a get."""
    request: Token | None = None


class _Standing(Message):
    id: str
    revision: int
    """Rises with every change. Revisions compare only within an epoch."""
    state: str
    """assigned, confirmed, started, done, rejected, cancelled or failed."""
    reason: str | None = None
    """Why it was rejected, failed or last moved."""


class Status(Booked, _Standing):
    """Where a task stands. An empty message clears the status of a long-finished task."""

    written_when_null = frozenset({"reason"})

    detail: str | None = None
    earliest_start: Time | None = None
    at: Time
    """When it last changed."""
    epoch: str
    task: ResolvedTask


class PhoneState(Message):
    """Enrols a phone or updates it. An empty message retires it."""

    lat: Lat
    lon: Lon
    capabilities: Capabilities
    max_speed_kmh: Speed
    at: Time | None = None
    """When the phone was there. Without it, late reports cannot be told from new ones."""
    available_until: Time | None = None
    """No booking ends later."""
    confirms: Flag = False
    """Whether the phone answers each booking with `confirmed` or `declined`."""


class Presence(Message):
    """Whether a phone is connected. Its will carries `online: false`."""

    online: Flag
    connection: Label | None = None
    """A random token for this connection. An offline counts only where it matches."""
    at: Time | None = None
    """When an online was sent, so that a duplicate cannot undo a later offline."""


class Progress(Message):
    """A phone's report on one of its bookings."""

    task: Name
    event: Literal["confirmed", "declined", "started", "done"]
    booking: Counter | None = None
    """From the assignment. A report that names an older booking changes nothing."""
    at: Time | None = None


class Assignment(Message):
    """One booking in a phone's plan."""

    task: str
    booking: int
    lat: float
    lon: float
    leave_by: Time
    """Advice, recomputed as the plan changes. It is no part of the promise."""
    start: Time
    end: Time
    note: str | None = None
    requires: list[str] = Field(default_factory=list)
    state: str = "assigned"
    """As far as the coordinator knows. A phone that is further on sends its progress again."""


class Assignments(Message):
    """A phone's whole plan, in order of time. It replaces the one before."""

    revision: int
    """Rises with every change. Revisions compare only within an epoch."""
    epoch: str
    assignments: list[Assignment]


class ClockReading(Message):
    """At real time `wall` the region's clock read `time`; it runs `scale` times as fast."""

    wall: Time
    time: Time
    scale: float = Field(gt=0, allow_inf_nan=False)

    @classmethod
    def of(cls, clock: Clock) -> Self:
        return cls(wall=moment(time.time()), time=moment(clock.now()), scale=clock.scale)

    def clock(self) -> Clock:
        return Clock.following(self.wall.timestamp(), self.time.timestamp(), self.scale)


class CoordinatorInfo(Message):
    """The coordinator's presence. The same message, not retained, is its heartbeat."""

    online: bool
    version: str
    policy: str
    epoch: str
    """Changes with a new or restored ledger."""
    clock: ClockReading
    turnout_s: float | None = None
    started: Time | None = None
    """The real time at which this process began."""
    commits: int | None = None
    """How often the ledger has been written. A ledger that shows fewer was restored."""
    problem: str | None = None
    """Why no task is being accepted, if that is so."""
