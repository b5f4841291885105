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
    Option,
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

    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"required": ["finish_by"], "properties": {"finish_by": {"type": "string"}}},
                {
                    "required": ["start_within_s"],
                    "properties": {"start_within_s": {"type": "number"}},
                },
            ]
        }
    )

    lat: Lat
    """Degrees north, WGS 84."""
    lon: Lon
    """Degrees east, WGS 84."""
    duration_s: Seconds
    """Seconds of work at the place."""
    requires: Capabilities = Field(default_factory=list)
    """Capabilities that the phone must all have. Letter case and outer spaces do not count."""
    note: Note | None = None
    """Text for the responder."""
    not_before: Time | None = None
    """The earliest start. It may be in the past."""
    finish_by: Time | None = None
    """The latest end."""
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
    """The phone that is booked."""
    booking: int | None = None
    """1 for a task's first booking, and one more with each move."""
    start: Time | None = None
    """When the work is promised to start."""
    end: Time | None = None
    """When it is promised to end."""
    distance_km: float | None = None
    """The move from the phone's previous place, when it was booked."""
    moved_from: str | None = None
    """The phone that held the previous booking."""


class ResolvedTask(Message):
    """A task as the coordinator holds it, with its window worked out."""

    id: str
    """The task's id."""
    lat: float
    """Degrees north."""
    lon: float
    """Degrees east."""
    requires: list[str]
    """Capabilities, in lower case."""
    duration_s: float
    """Seconds of work at the place."""
    not_before: Time
    """The earliest start."""
    finish_by: Time
    """The latest end."""
    received_at: Time
    """When the coordinator received it."""
    note: str | None = None
    """Text for the responder."""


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
    """Why it was rejected or invalid, such as all_busy or bad_message."""
    detail: str | None = None
    """For people: its wording may change."""
    earliest_start: Time | None = None
    """In a rejection, the earliest start that a later deadline could have had."""
    state: str | None = None
    """The task's present state, in a reply about a task that was already known."""
    revision: int | None = None
    """Of the task's status, beside `state`."""
    task: ResolvedTask | None = None
    """In the reply to a get."""
    request: Token | None = None
    """The request's own token."""


class _Standing(Message):
    id: str
    """The task's id."""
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
    """For people: its wording may change."""
    earliest_start: Time | None = None
    """Where no slot was found, the earliest start that a later deadline could have had."""
    at: Time
    """When it last changed."""
    epoch: str
    """The coordinator's epoch."""
    task: ResolvedTask
    """The task, with its window worked out."""


class PhoneState(Message):
    """Enrols a phone or updates it. An empty message retires it."""

    lat: Lat
    """Degrees north, WGS 84."""
    lon: Lon
    """Degrees east, WGS 84."""
    capabilities: Capabilities
    """What its responder can do. Letter case and outer spaces do not count."""
    max_speed_kmh: Speed
    """The speed at which it is planned to travel, in a straight line."""
    at: Time | None = None
    """When the phone was there. Without it, late reports cannot be told from new ones."""
    available_until: Time | None = None
    """No booking ends later."""
    confirms: Option = False
    """Whether the phone answers each booking with `confirmed` or `declined`."""


class Presence(Message):
    """Whether a phone is connected. Its will carries `online: false`."""

    online: Flag
    """A phone that is offline gets no new work, and after a grace loses its bookings."""
    connection: Label | None = None
    """A random token for this connection. An offline counts only where it matches."""
    at: Time | None = None
    """When an online was sent, so that a duplicate cannot undo a later offline."""


class Progress(Message):
    """A phone's report on one of its bookings."""

    task: Name
    """The task's id."""
    event: Literal["confirmed", "declined", "started", "done"]
    """Only a phone with `confirms` is expected to confirm or decline."""
    booking: Counter | None = None
    """From the assignment. A report that names an older booking changes nothing."""
    at: Time | None = None
    """When it happened. Absent, the time of receipt stands in."""


class Assignment(Message):
    """One booking in a phone's plan."""

    task: str
    """The task's id."""
    booking: int
    """Echo it in each progress report."""
    lat: float
    """Degrees north."""
    lon: float
    """Degrees east."""
    leave_by: Time
    """Advice, recomputed as the plan changes. It is no part of the promise."""
    start: Time
    """When the work is promised to start."""
    end: Time
    """When it is promised to end."""
    note: str | None = None
    """Text for the responder."""
    requires: list[str] = Field(default_factory=list)
    """The capabilities that the task needs."""
    state: str = "assigned"
    """As far as the coordinator knows. A phone that is further on sends its progress again."""


class Assignments(Message):
    """A phone's whole plan, in order of time. It replaces the one before."""

    revision: int
    """Rises with every change. Revisions compare only within an epoch."""
    epoch: str
    """The coordinator's epoch. A plan of another epoch replaces any before it."""
    assignments: list[Assignment]
    """Empty when the phone has nothing to do."""


class ClockReading(Message):
    """At real time `wall` the region's clock read `time`; it runs `scale` times as fast."""

    wall: Time
    """The real time of this reading."""
    time: Time
    """What the region's clock read then."""
    scale: float = Field(gt=0, allow_inf_nan=False)
    """1 in a real deployment."""

    @classmethod
    def of(cls, clock: Clock) -> Self:
        return cls(wall=moment(time.time()), time=moment(clock.now()), scale=clock.scale)

    def clock(self) -> Clock:
        return Clock.following(self.wall.timestamp(), self.time.timestamp(), self.scale)


class CoordinatorInfo(Message):
    """The coordinator's presence. The same message, not retained, is its heartbeat."""

    online: bool
    """False in its will, and once it has stopped."""
    version: str
    """Meek's version."""
    policy: str
    """The policy that picks among slots."""
    epoch: str
    """Changes with a new or restored ledger."""
    clock: ClockReading
    """The clock that every other time on the wire is read from."""
    turnout_s: float | None = None
    """The seconds that a phone is given to hear of a booking and react."""
    started: Time | None = None
    """The real time at which this process began."""
    commits: int | None = None
    """How often the ledger has been written. A ledger that shows fewer was restored."""
    problem: str | None = None
    """Why no task is being accepted, if that is so."""
