"""What phones send, and what they are told."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from meek.protocol import limits
from meek.protocol.fields import (
    Capabilities,
    Counter,
    Flag,
    Label,
    Lat,
    Lon,
    Mode,
    Name,
    Option,
    Seconds,
    Speed,
    Time,
)
from meek.protocol.messages.base import Message, Point


class Break(Message):
    """A pause in a shift."""

    start: Time
    """When it begins."""
    end: Time
    """When it is over."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError("a break's 'end' is before its 'start'")
        return self


class PhoneState(Message):
    """Enrols a phone or updates it. An empty message retires it."""

    dispensable = frozenset(
        {
            "available_from",
            "breaks",
            "mode",
            "takes_posts",
            "name",
            "mobile",
            "position_from",
            "seen_at",
        }
    )

    lat: Lat
    """Degrees north, WGS 84."""
    lon: Lon
    """Degrees east, WGS 84."""
    capabilities: Capabilities
    """What its responder can do. Letter case and outer spaces do not count."""
    max_speed_kmh: Speed
    """No trip is planned to be quicker than a straight line at this speed."""
    at: Time | None = None
    """When the phone was there. Without it, late reports cannot be told from new ones."""
    available_until: Time | None = None
    """No booking ends later."""
    confirms: Option = False
    """Whether the phone answers each booking with `confirmed` or `declined`."""
    available_from: Time | None = None
    """It sets out for no booking earlier."""
    breaks: Annotated[list[Break], Field(max_length=limits.BREAKS)] | None = None
    """Times in its shift when it neither travels nor works."""
    mode: Mode | None = None
    """How it travels where there is a map: by car, unless this says otherwise."""
    takes_posts: Flag | None = None
    """Whether it would like to be told where to wait."""
    name: Label | None = None
    """The responder's name, for the desk to see."""
    mobile: Label | None = None
    """The responder's telephone number, for the desk to see."""
    position_from: Label | None = None
    """Where the position came from, for the desk: page, owntracks, traccar, task or home."""
    seen_at: Time | None = None
    """When it was last really seen there, where `at` only says that the place is still assumed."""


class Presence(Message):
    """Whether a phone is connected. Its will carries `online: false`."""

    dispensable = frozenset({"shared"})

    online: Flag
    """A phone that is offline gets no new work, and its imminent bookings move."""
    connection: Label | None = None
    """A random token for this connection. An offline counts only where it matches."""
    at: Time | None = None
    """When an online was sent, so that a duplicate cannot undo a later offline."""
    shared: Flag | None = None
    """Several phones use this connection, so its offline counts for all that have its token."""


class Progress(Message):
    """A phone's report on one of its bookings."""

    task: Name
    """The task's id."""
    event: Literal["confirmed", "declined", "started", "extend", "done"]
    """Only a phone with `confirms` is expected to confirm or decline."""
    booking: Counter | None = None
    """From the assignment. A report that names an older booking changes nothing."""
    at: Time | None = None
    """When it happened. Absent, the time of receipt stands in."""
    remaining_s: Seconds | None = None
    """With `extend`: how much longer the work will take, counted from `at`."""

    dispensable = frozenset({"remaining_s"})

    @model_validator(mode="after")
    def _says_how_long(self) -> Self:
        if self.event == "extend" and self.remaining_s is None:
            raise ValueError("'extend' needs 'remaining_s', a number of seconds")
        return self


class Teammate(Message):
    """Someone else who is coming."""

    phone: str
    """Their phone."""
    start: Time
    """When they are promised to start."""
    state: str
    """assigned, confirmed, started or done."""
    requires: list[str]
    """The capabilities that they were sent for."""


class Assignment(Message):
    """One booking in a phone's plan."""

    written_when_null = frozenset({"note"})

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
    priority: str | None = None
    """urgent or emergency. Absent for routine."""
    flexible: bool | None = None
    """Present where the interval may yet change, or the task go to another phone."""
    not_before: Time | None = None
    """Whoever arrives early may begin from this time on."""
    expected_end: Time | None = None
    """Once started: when the coordinator expects it to be done."""
    teammates: list[Teammate] | None = None
    """The other members of its team."""
    brief: bool | None = None
    """Present far down a very long plan, where `note`, `requires` and `teammates` come later."""

    @property
    def key(self) -> tuple[str, int]:
        return self.task, self.booking

    @property
    def duration_s(self) -> float:
        return (self.end - self.start).total_seconds()


class Post(Point):
    """Where an idle phone would do best to wait. It is no promise."""

    name: str | None = None
    """What the place is called."""


class Assignments(Message):
    """A phone's whole plan, in order of time. It replaces the one before."""

    revision: int
    """Rises with every change. Revisions compare only within an epoch."""
    epoch: str
    """The coordinator's epoch. A plan of another epoch replaces any before it."""
    assignments: list[Assignment]
    """Empty when the phone has nothing to do."""
    post: Post | None = None
    """Only for a phone with `takes_posts`, where the coordinator suggests posts."""
    on_duty: bool | None = None
    """Present while a supervisor's word overrules the phone's own shift."""
    duty_until: Time | None = None
    """When that word lapses."""
