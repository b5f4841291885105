"""A region as an observer sees it, kept from the broker's messages alone."""

from dataclasses import dataclass, field

from meek.protocol.clock import Clock, steady_s
from meek.protocol.connection import Received
from meek.protocol.decode import read
from meek.protocol.messages import (
    Assignment,
    Assignments,
    CoordinatorInfo,
    PhoneState,
    Presence,
    Status,
)
from meek.protocol.topics import Route, Topics

# Three of the coordinator's heartbeats.
SILENT_AFTER_S = 30.0


@dataclass(slots=True)
class PhoneView:
    state: PhoneState | None = None
    """None until it enrols, and once it has retired."""
    online: bool = True
    connection: str | None = None
    plan: list[Assignment] = field(default_factory=list)

    def activity(self, now: float) -> str:
        if not self.online:
            return "offline"
        if any(entry.state == "started" for entry in self.plan):
            return "working"
        if self.plan and now >= self.plan[0].leave_by.timestamp():
            return "travelling"
        return "idle"


class RegionView:
    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.clock = Clock()
        self.coordinator: CoordinatorInfo | None = None
        self.phones: dict[str, PhoneView] = {}
        self.tasks: dict[str, Status] = {}
        self.clients: dict[str, str] = {}
        """Each task's submitter."""
        self._heard_at = steady_s()

    @property
    def filters(self) -> list[str]:
        t = self.topics
        phones = [t.state("+"), t.presence("+"), t.assignments("+")]
        return [t.coordinator, t.heartbeat, *phones, t.status("+", "+")]

    @property
    def coordinator_alive(self) -> bool:
        online = self.coordinator is not None and self.coordinator.online
        return online and steady_s() - self._heard_at < SILENT_AFTER_S

    def forget(self) -> None:
        """For a new connection: whatever was cleared in between will never be heard of."""
        self.coordinator = None
        self.phones.clear()
        self.tasks.clear()
        self.clients.clear()

    def apply(self, message: Received) -> Route | None:
        """Take a message in. Return its route, or None if it was stale or said nothing new."""
        route = self.topics.route(message.topic)
        if route.kind in ("coordinator", "heartbeat"):
            return route if self._coordinator(message) else None
        if route.kind == "status":
            return route if self._status(route, message.payload) else None
        if route.kind in ("state", "presence", "assignments"):
            phone = self.phones.setdefault(route.name, PhoneView())
            _update(phone, route.kind, message.payload)
            if phone == PhoneView():
                del self.phones[route.name]
        return route

    def _coordinator(self, message: Received) -> bool:
        info = read(CoordinatorInfo, message.payload)
        if info:
            self.coordinator, self.clock, self._heard_at = info, info.clock.clock(), steady_s()
        return info is not None

    def _status(self, route: Route, payload: bytes) -> bool:
        if not payload:
            self.clients.pop(route.task, None)
            return self.tasks.pop(route.task, None) is not None
        status, known = read(Status, payload), self.tasks.get(route.task)
        if not status or (
            known and known.epoch == status.epoch and known.revision >= status.revision
        ):
            return False
        self.tasks[route.task], self.clients[route.task] = status, route.name
        return True


def _update(phone: PhoneView, kind: str, payload: bytes) -> None:
    if kind == "state":
        state = read(PhoneState, payload)
        if state or not payload:
            phone.state = state
    elif kind == "assignments":
        plan = read(Assignments, payload)
        phone.plan = plan.assignments if plan else []
    else:
        presence = read(Presence, payload) or Presence(online=True)
        if presence.online or phone.connection in (None, presence.connection):
            phone.online, phone.connection = presence.online, presence.connection
