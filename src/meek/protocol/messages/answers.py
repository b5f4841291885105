"""What clients are told."""

from typing import Any

from meek.protocol.fields import Time, Token
from meek.protocol.messages.base import Message, Point

END_STATES = frozenset({"done", "rejected", "cancelled", "failed"})
ALERTS = ("short_handed", "silent", "late", "not_started", "early", "overrun")
"""The gravest first. A team's alert is the gravest of its members'."""


class Booked(Message):
    """The fields of a booking, absent where there is none."""

    phone: str | None = None
    """The phone that is booked."""
    booking: int | None = None
    """1 for a task's first booking, and one more for each further member and each move."""
    start: Time | None = None
    """When the work is promised to start."""
    end: Time | None = None
    """When it is promised to end."""
    distance_km: float | None = None
    """The move from the phone's previous place, when it was booked."""
    moved_from: str | None = None
    """The phone that held the previous booking."""
    alert: str | None = None
    """Null when all is well. Else late, not_started, silent, overrun, early or short_handed."""
    expected_start: Time | None = None
    """When the work began, or is now expected to."""
    expected_end: Time | None = None
    """When it ended, or is now expected to."""
    late_s: float | None = None
    """Once started: the seconds past the latest start that the window allows, or 0."""


class TeamMember(Booked):
    """One member of a team, and its booking."""

    written_when_null = frozenset({"alert"})

    state: str
    """As the states of a task. A member that was lost, and not replaced, is failed."""
    requires: list[str]
    """The capabilities that this member needs."""
    duration_s: float
    """Seconds of this member's work."""
    reason: str | None = None
    """Why it was last moved, or lost."""


class Staffed(Booked):
    """A task's bookings. With a team, the fields of one booking show its first member."""

    team: list[TeamMember] | None = None
    """For a task that was sent with a team: each member, in the same order."""


class ResolvedTask(Message):
    """A task as the coordinator holds it, with its window worked out."""

    written_when_null = frozenset({"note"})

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
    priority: str | None = None
    """urgent or emergency. Absent for routine."""
    together: bool | None = None
    """Present where a team must start at the same time."""
    flexible: bool | None = None
    """Present where only the window is promised."""
    hard_deadline: bool | None = None
    """Present where it is useless when late."""
    team_size: int | None = None
    """Present where it was sent with a team."""
    purged: bool | None = None
    """Present where its place and note have been removed. `lat` and `lon` are then 0."""


class _Standing(Message):
    id: str
    """The task's id."""
    revision: int
    """Rises with every change. Revisions compare only within an epoch."""
    state: str
    """assigned, confirmed, started, done, rejected, cancelled or failed."""
    reason: str | None = None
    """Why it was rejected, failed or last moved."""


class Status(Staffed, _Standing):
    """Where a task stands. An empty message clears the status of a long-finished task."""

    written_when_null = frozenset({"reason", "alert"})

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
    alert_detail: str | None = None
    """For people: the cause of the alert."""
    reported_done_at: Time | None = None
    """In a task that had already failed, when a phone said that it did the work after all."""


class ListedTask(Status):
    """A task's status, in a list."""

    client: str
    """Who submitted it."""


class HistoryEvent(Message):
    """One step of a task's history."""

    at: Time
    """When the coordinator took it."""
    kind: str
    """Such as accepted, moved, alert, amended or done."""
    actor: str
    """`client:NAME`, `supervisor:NAME`, `phone:NAME` or `coordinator`."""
    text: str
    """For people: what happened."""
    evidence: list[str]
    """For people: why that phone, and how the others fared."""
    data: dict[str, Any]
    """The facts, as the ledger has them."""


class PhoneOption(Message):
    """What would come of moving a task to one phone."""

    phone: str
    """The phone."""
    verdict: str
    """had_slot, busy, off_shift, too_far, no_route, unavailable or lacks_capability."""
    distance_km: float
    """From where it would set out."""
    start: Time | None = None
    """The soonest that it could start. Unless it had a slot, that is outside the window."""


class _Answer(Message):
    op: str
    """What was asked, as in the request's topic: submit, quote, cancel and so on."""
    id: str | None
    """Null where no id could be read."""
    outcome: str
    """accepted, quoted, cancelled, found, moved, completed, amended, noted, rejected or invalid."""


class Reply(Staffed, _Answer):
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
    alert_detail: str | None = None
    """As in the task's status."""
    reported_done_at: Time | None = None
    """As in the task's status."""
    at: Time | None = None
    """In the reply to a quote, the time on the region's clock."""
    origin: Point | None = None
    """In a quote, the place from which the phone would set out."""
    off_map: bool | None = None
    """Present where the trip is not all on the map, so that a straight line stood in for it."""
    tasks: list[ListedTask] | None = None
    """In the reply to a list."""
    next: str | None = None
    """In the reply to a list, where there are more: send it as `after`."""
    supervisor: bool | None = None
    """In the reply to a list: whether its sender is a supervisor."""
    events: list[HistoryEvent] | None = None
    """In the reply to an explain: the task's history, oldest first."""
    options: list[PhoneOption] | None = None
    """In the reply to an options: the nearest phones, those that could start soonest first."""
    request: Token | None = None
    """The request's own token."""
