"""What goes into a step: messages, already parsed, and word from whoever runs the dispatcher."""

import zlib
from collections.abc import Container
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from meek.coordinator.scheduling.rearranging.replanning import Puzzle
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol import messages
from meek.protocol.decode import BadMessage, decode
from meek.protocol.messages import Message, Progress, Request
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import NAME_RULE, Route, is_name

MODELS = {
    **{name: messages.MODELS[op.message] for name, op in OPERATIONS.items()},
    **{name: messages.MODELS[name] for name in ("state", "presence", "progress")},
}


@dataclass(slots=True)
class Incoming:
    """A client's request or a phone's report."""

    kind: str
    sender: str
    message: Message | BadMessage | None
    """None for an empty state or presence."""
    received_at: float
    retained: bool = False
    digest: int = 0
    remarks: tuple[str, ...] = ()
    """On fields that were passed over, and look like mistakes."""
    refusal: Rejection | None = None
    """Why no new task can be taken on, if that is so."""
    may_wait: bool = True
    """Whether a request that finds no slot may be put off: while a `Puzzle` is solved for it, or
    until the dispatcher is `up_to_date`."""
    solved: Puzzle | None = None

    @classmethod
    def parse(
        cls, route: Route, payload: bytes, received_at: float, retained: bool = False
    ) -> "Incoming":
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
    def task_id(self) -> str | None:
        """The task whose record is needed to handle this."""
        if self.kind in ("state", "presence", "quote"):
            return None
        if isinstance(self.message, Progress):
            return self.message.task
        return self.message.id if isinstance(self.message, Request) else None


class Tick(NamedTuple):
    """Act on the time limits that have run out."""

    unheard: Container[str] = ()
    """Phones whose reports are still waiting to be handled. Their limits wait too."""


class Chore(Enum):
    PAUSE = auto()
    """Phones cannot be heard, so no time limit runs out. A new dispatcher starts so."""
    RESUME = auto()
    """Phones can be heard again, and all that they sent meanwhile has been handled."""
    IMPROVE = auto()
    """Set a `Puzzle` to save travel, if a task has been accepted since the last. Once solved, it
    is an input itself. No step that has this may have requests."""
    SAVE_POSITIONS = auto()
    """Commit the positions that were not worth a commit of their own."""


class SetAside(NamedTuple):
    """After a `PhoneFault`: treat the phone as retired, and forget all that it has said."""

    phone: str


class ClockSet(NamedTuple):
    """The region's clock was set while no task was open. Positions keep their age."""

    by_s: float


Input = Incoming | Tick | Chore | SetAside | ClockSet | Puzzle
