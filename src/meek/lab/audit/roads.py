"""The map and the closures that a ledger's coordinator had, at each moment."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from meek.coordinator.dispatch.records import Event
from meek.lab.audit.ground import Ground
from meek.protocol.messages import Closure

if TYPE_CHECKING:
    from meek.travel.roads.travel import Roads


class RoadHistory:
    def __init__(self, roads: "Roads | None", events: Iterable[Event]) -> None:
        """A map that the ledger names binds only while it was in use. Any other binds always."""
        self._roads = roads
        self._closures: dict[str, Closure] = {}
        changes = [event.data for event in events if event.kind == "map"] if roads else []
        named = {change[end] for change in changes for end in ("was", "map")}
        self._own = roads.identity if roads and roads.identity in named else None
        self._in_use = self._own is None or changes[0]["was"] == self._own

    def note(self, event: Event) -> None:
        if event.kind == "closed":
            closure = Closure.model_validate(event.data["closure"])
            self._closures[closure.id] = closure
        elif event.kind == "opened":
            self._closures.pop(event.data["id"], None)
        elif event.kind == "map" and self._own:
            self._in_use = event.data["map"] == self._own

    def ground(self, now: float) -> Ground:
        if not (self._roads and self._in_use):
            return Ground()
        closed = [c for c in self._closures.values() if not c.until or now < c.until.timestamp()]
        self._roads = self._roads.under(closed)
        return Ground(self._roads)
