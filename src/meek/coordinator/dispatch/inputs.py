"""What goes into the dispatcher: a message, already parsed."""

import zlib
from dataclasses import dataclass

from meek.protocol.decode import BadMessage, decode
from meek.protocol.fields import PRIORITIES
from meek.protocol.messages import (
    AmendRequest,
    CloseRequest,
    DutyRequest,
    ListRequest,
    Message,
    MoveRequest,
    OpenRequest,
    PhoneState,
    Presence,
    Progress,
    Request,
    TaskRequest,
)
from meek.protocol.topics import NAME_RULE, Route, is_name

MODELS: dict[str, type[Message]] = {
    "submit": TaskRequest,
    "quote": TaskRequest,
    "cancel": Request,
    "get": Request,
    "move": MoveRequest,
    "complete": Request,
    "amend": AmendRequest,
    "options": MoveRequest,
    "list": ListRequest,
    "explain": Request,
    "duty": DutyRequest,
    "close": CloseRequest,
    "open": OpenRequest,
    "state": PhoneState,
    "presence": Presence,
    "progress": Progress,
}


@dataclass(frozen=True, slots=True)
class Input:
    kind: str
    sender: str
    message: Message | BadMessage | None
    """None for an empty state or presence."""
    received_at: float
    retained: bool = False
    digest: int = 0
    remarks: tuple[str, ...] = ()
    """On fields that were passed over, and look like mistakes."""

    @classmethod
    def parse(cls, route: Route, payload: bytes, received_at: float, retained: bool) -> "Input":
        message: Message | BadMessage | None = None
        remarks: list[str] = []
        try:
            if payload or route.kind not in ("state", "presence"):
                message = decode(MODELS[route.kind], payload, remarks)
            if not is_name(route.name):
                fault = f"the name {route.name[:80]!r} in the topic must be {NAME_RULE}"
                raise BadMessage(fault, message and vars(message))
        except BadMessage as error:
            message = error
        digest = zlib.crc32(payload)
        return cls(route.kind, route.name, message, received_at, retained, digest, tuple(remarks))

    @property
    def urgency(self) -> int:
        """In a backlog, a higher one goes first."""
        priority = getattr(self.message, "priority", None) if self.kind != "list" else None
        return PRIORITIES.index(priority or "routine")

    @property
    def task_id(self) -> str | None:
        """The task whose record is needed to handle this."""
        if isinstance(self.message, Progress):
            return self.message.task
        if isinstance(self.message, Request) and self.kind != "quote":
            return self.message.id
        return None
