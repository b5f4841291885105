"""What comes out of the dispatcher."""

from dataclasses import dataclass, field

from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.records import Event, PhoneRecord, RoadsRecord, TaskRecord
from meek.coordinator.scheduling.rearranging.replanning import Puzzle
from meek.protocol.topics import Publication


@dataclass(slots=True)
class Changes:
    """Commit the records, then publish. The records are live: write them before the next event."""

    tasks: dict[str, TaskRecord] = field(default_factory=dict)
    phones: dict[str, PhoneRecord | None] = field(default_factory=dict)
    """None for a phone to forget."""
    events: list[Event] = field(default_factory=list)
    roads: RoadsRecord | None = None
    """Only where it has changed."""
    plan_revision: int = 0
    retained: list[Publication] = field(default_factory=list)
    replies: list[Publication] = field(default_factory=list)
    owed: list[Publication] = field(default_factory=list)
    """The replies that announce a change, which a restart must send if this process does not."""
    invalid: list[str] = field(default_factory=list)
    """The reason of each `invalid` reply."""
    warnings: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    """For the log."""
    put_off: Incoming | None = None
    """A request that has no answer yet, as it is to be handed in again."""
    puzzle: Puzzle | None = None
    """To be solved between steps: for the request that was put off, or else to save travel."""

    @property
    def needs_commit(self) -> bool:
        return bool(self.tasks or self.phones or self.events or self.roads)
