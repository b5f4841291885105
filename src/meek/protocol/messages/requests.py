"""What clients send."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from meek.protocol import limits
from meek.protocol.fields import (
    Capabilities,
    Flag,
    Label,
    Lat,
    Lon,
    MemberIndex,
    Name,
    Note,
    Option,
    OptionalPriority,
    PageSize,
    Priority,
    Seconds,
    StateFilter,
    Time,
)
from meek.protocol.messages.base import Message, Question


def check_window(
    not_before: datetime | None, finish_by: datetime | None, duration_s: float
) -> None:
    if finish_by and not_before:
        window_s = (finish_by - not_before).total_seconds()
        if window_s < duration_s - 1e-6:
            raise ValueError(
                f"'duration_s' is {duration_s:g}, but 'finish_by' is only "
                f"{window_s:g} s after 'not_before'"
            )


class Request(Question):
    """A cancel, get, complete or explain. Every request refuses unknown fields."""

    id: Name
    """The task's id, unique in the region for good."""


class MoveRequest(Request):
    """A supervisor's request to give a task to another phone, or to learn who could take it."""

    phone: Name | None = None
    """Absent, the policy picks among the other phones."""
    member: MemberIndex | None = None
    """Which member of a team, counted from 0. Absent, the first that is still to finish."""


class Member(Message):
    """One responder of a team. What it omits comes from the task."""

    model_config = ConfigDict(extra="forbid")

    requires: Capabilities | None = None
    """Capabilities that this member's phone must all have."""
    duration_s: Seconds | None = None
    """Seconds of this member's work."""
    finish_by: Time | None = None
    """This member's latest end."""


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
    priority: OptionalPriority = "routine"
    """An emergency gets the soonest responder, and an urgent task one that is nearly as soon."""
    team: Annotated[list[Member], Field(min_length=1, max_length=limits.TEAM)] | None = None
    """One entry for each responder. They are distinct phones, and all are booked or none."""
    together: Option = False
    """Whether a team's members must start at the same time."""
    flexible: Option = False
    """Whether only the window is promised, so that the interval and the phone may change."""
    hard_deadline: Option = False
    """Whether it is useless when late. It then fails as soon as nobody can start it in time."""
    phone: Name | None = None
    """For supervisors: that phone or none."""

    @model_validator(mode="after")
    def _one_deadline(self) -> Self:
        if (self.finish_by is None) == (self.start_within_s is None):
            raise ValueError("give exactly one of 'finish_by' and 'start_within_s'")
        if not self.team:
            check_window(self.not_before, self.finish_by, self.duration_s)
        for member in self.team or ():
            duration_s = self.duration_s if member.duration_s is None else member.duration_s
            check_window(self.not_before, member.finish_by or self.finish_by, duration_s)
        if self.phone and len(self.team or ()) > 1:
            raise ValueError("'phone' names one phone, so it cannot go with a 'team'")
        return self


class AmendRequest(Request):
    """A change to an open task. What it omits stays as it is."""

    lat: Lat | None = None
    """Degrees north, WGS 84. Give it with `lon`."""
    lon: Lon | None = None
    """Degrees east, WGS 84."""
    note: Note | None = None
    """Text for the responder. An empty one removes the note."""
    duration_s: Seconds | None = None
    """Seconds of work at the place, counted from its start."""
    not_before: Time | None = None
    """The earliest start."""
    finish_by: Time | None = None
    """The latest end."""
    start_within_s: Seconds | None = None
    """In place of `finish_by`. Counts from the later of `not_before` and this `sent_at`."""
    requires: Capabilities | None = None
    """Capabilities that the phone must all have."""
    priority: Priority | None = None
    """Raised, it may bring the start forward."""
    member: MemberIndex | None = None
    """The one member of a team whose `requires` and `duration_s` change, counted from 0."""

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both 'lat' and 'lon', or neither")
        if self.finish_by and self.start_within_s is not None:
            raise ValueError("give at most one of 'finish_by' and 'start_within_s'")
        given = {name for name, value in vars(self).items() if value is not None}
        if given <= {*Request.model_fields, "member"}:
            raise ValueError("give at least one field to change, such as 'note'")
        return self


class ListRequest(Question):
    """Asks for a page of this client's tasks, or of everyone's if it is a supervisor."""

    state: StateFilter | None = None
    """Only tasks in this state. `open` stands for all that have not ended."""
    since: Time | None = None
    """Only tasks received at this time or later."""
    until: Time | None = None
    """Only tasks received before this time."""
    text: Label | None = None
    """Only tasks with this in their id, note or capabilities, in any letter case."""
    priority: Priority | None = None
    """Only tasks of this priority."""
    phone: Name | None = None
    """Only tasks that this phone holds, or held last."""
    newest_first: Option = False
    """Otherwise they come in the order in which they were received."""
    after: Label | None = None
    """The `next` of the previous page."""
    limit: PageSize | None = None
    """At most this many tasks; 100 if absent. A page of long notes may hold fewer."""


class DutyRequest(Question):
    """A supervisor's word on whether a phone is on duty. It outlasts the phone's own reports."""

    phone: Name
    """The phone."""
    on_duty: Flag
    """Off duty, it finishes the work in hand, and its other bookings move."""
    until: Time | None = None
    """When the phone's own shift counts again."""
