"""Every message of the wire. The published schemas are generated from these."""

from meek.protocol.messages.alerts import AlertService, AlertTrouble
from meek.protocol.messages.answers import (
    ALERTS,
    END_STATES,
    HistoryEvent,
    ListedTask,
    PhoneOption,
    Reply,
    ResolvedTask,
    Status,
    TeamMember,
)
from meek.protocol.messages.base import Message, Point, Question
from meek.protocol.messages.coordinator import ClockReading, CoordinatorInfo
from meek.protocol.messages.phones import (
    Assignment,
    Assignments,
    Break,
    PhoneState,
    Post,
    Presence,
    Progress,
    Teammate,
)
from meek.protocol.messages.requests import (
    AmendRequest,
    DutyRequest,
    ListRequest,
    Member,
    MoveRequest,
    Request,
    TaskRequest,
)
from meek.protocol.messages.roads import CloseRequest, Closure, Closures, OpenRequest

__all__ = [
    "ALERTS",
    "END_STATES",
    "MODELS",
    "AlertService",
    "AlertTrouble",
    "AmendRequest",
    "Assignment",
    "Assignments",
    "Break",
    "ClockReading",
    "CloseRequest",
    "Closure",
    "Closures",
    "CoordinatorInfo",
    "DutyRequest",
    "HistoryEvent",
    "ListRequest",
    "ListedTask",
    "Member",
    "Message",
    "MoveRequest",
    "OpenRequest",
    "PhoneOption",
    "PhoneState",
    "Point",
    "Post",
    "Presence",
    "Progress",
    "Question",
    "Reply",
    "Request",
    "ResolvedTask",
    "Status",
    "TaskRequest",
    "TeamMember",
    "Teammate",
]

MODELS: dict[str, type[Message]] = {
    "task": TaskRequest,
    "request": Request,
    "move": MoveRequest,
    "amend": AmendRequest,
    "list": ListRequest,
    "duty": DutyRequest,
    "close": CloseRequest,
    "open": OpenRequest,
    "closures": Closures,
    "alerts": AlertService,
    "reply": Reply,
    "status": Status,
    "state": PhoneState,
    "presence": Presence,
    "progress": Progress,
    "assignments": Assignments,
    "coordinator": CoordinatorInfo,
}
"""By the name of its schema in the contract."""
