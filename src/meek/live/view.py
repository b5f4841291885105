"""A region as an observer sees it, kept from the broker's messages alone."""

from dataclasses import dataclass, field
from datetime import datetime

from meek.protocol.clock import Clock, steady_s
from meek.protocol.connection import Received
from meek.protocol.decode import read
from meek.protocol.messages import (
    AlertService,
    Assignment,
    Assignments,
    Closure,
    Closures,
    CoordinatorInfo,
    PhoneState,
    Post,
    Presence,
    Status,
)
from meek.protocol.presence import Connections
from meek.protocol.region_clock import RegionClock
from meek.protocol.topics import Route, Topics

# Three of the coordinator's heartbeats.
SILENT_AFTER_S = 30.0


@dataclass(slots=True)
class PhoneView:
    state: PhoneState | None = None
    """None until it enrols, and once it has retired."""
    connections: Connections = field(default_factory=Connections)
    plan: list[Assignment] = field(default_factory=list)
    post: Post | None = None
    on_duty: bool | None = None
    """A supervisor's word, which overrules the phone's own shift."""
    duty_until: datetime | None = None

    @property
    def online(self) -> bool:
        return self.connections.online

    def activity(self, now: float) -> str:
        """offline, working, travelling, off_duty or idle."""
        working = any(entry.state == "started" for entry in self.plan)
        due = bool(self.plan) and now >= self.plan[0].leave_by.timestamp()
        if not (working or due or self._works_at(now)):
            return "off_duty"
        if not self.online:
            return "offline"
        return "working" if working else "travelling" if due else "idle"

    def _works_at(self, now: float) -> bool:
        if self.on_duty is not None and not _passed(self.duty_until, now):
            return self.on_duty
        if (state := self.state) is None:
            return True
        begun = state.available_from is None or _passed(state.available_from, now)
        resting = any(_passed(b.start, now) and not _passed(b.end, now) for b in state.breaks or ())
        return begun and not resting and not _passed(state.available_until, now)


def _passed(time: datetime | None, now: float) -> bool:
    return time is not None and time.timestamp() <= now


class RegionView:
    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self._followed = RegionClock()
        self.clock: Clock = self._followed
        self.coordinator: CoordinatorInfo | None = None
        self.phones: dict[str, PhoneView] = {}
        self.tasks: dict[str, Status] = {}
        self.clients: dict[str, str] = {}
        """Each task's submitter."""
        self.closures: list[Closure] = []
        self.alerting: dict[str, AlertService] = {}
        """These two stay empty for whoever subscribes to no more than `filters`."""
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
        self.closures = []
        self.alerting.clear()

    def apply(self, message: Received) -> Route | None:
        """Take a message in. Return its route, or None if it was stale or said nothing new."""
        route = self.topics.route(message.topic)
        if route.kind in ("coordinator", "heartbeat"):
            return route if self._coordinator(message) else None
        if route.kind == "status":
            return route if self._status(route, message.payload) else None
        if route.kind == "closures":
            listed = read(Closures, message.payload)
            self.closures = listed.closures if listed else []
        if route.kind == "alerts":
            self.alerting.pop(route.name, None)
            if service := read(AlertService, message.payload):
                self.alerting[route.name] = service
        if route.kind in ("state", "presence", "assignments"):
            phone = self.phones.setdefault(route.name, PhoneView())
            _update(phone, route.kind, message)
            if phone == PhoneView():
                del self.phones[route.name]
        return route

    def _coordinator(self, message: Received) -> bool:
        info = read(CoordinatorInfo, message.payload)
        if info:
            self.coordinator, self._heard_at = info, steady_s()
            self._followed.follow(info.clock)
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


def _update(phone: PhoneView, kind: str, message: Received) -> None:
    payload = message.payload
    if kind == "state":
        state = read(PhoneState, payload)
        if state or not payload:
            phone.state = state
    elif kind == "assignments":
        plan = read(Assignments, payload) or Assignments(revision=0, epoch="", assignments=[])
        phone.plan, phone.post = plan.assignments, plan.post
        phone.on_duty, phone.duty_until = plan.on_duty, plan.duty_until
    elif (presence := read(Presence, payload)) or not payload:
        phone.connections.hear(presence, message.retained)
