"""What the scheduler proposes. Nothing has changed until the schedule adopts its plans."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from meek.coordinator.scheduling.model import Plan, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.slots import Slot
from meek.travel.geo import Place


@dataclass(frozen=True, slots=True)
class Placement:
    """One member of a task in its slot."""

    task: Task
    slot: Slot
    origin: Place
    """The phone's previous place."""


@dataclass(frozen=True, slots=True)
class Decision:
    plans: Mapping[str, Plan] = field(default_factory=dict)
    """Each plan that would change, as it would be. Empty if the task cannot be booked."""
    placements: tuple[Placement, ...] = ()
    """For each member, in order."""
    shifted: tuple[Placement, ...] = ()
    """The flexible bookings whose time or phone would change."""

    @property
    def slot(self) -> Slot | None:
        """The first member's."""
        return self.placements[0].slot if self.placements else None

    @classmethod
    def of(
        cls, schedule: Schedule, plans: Mapping[str, Plan], why: Mapping[tuple[str, int], str]
    ) -> "Decision":
        """From the plans as they would be. `why` names the new bookings, by task and member."""
        changed = sorted(_changed(schedule, plans, why), key=lambda p: (p.task.member, p.task.id))
        new = tuple(p for p in changed if (p.task.id, p.task.member) in why)
        return cls(plans, new, tuple(p for p in changed if (p.task.id, p.task.member) not in why))


def _changed(
    schedule: Schedule, plans: Mapping[str, Plan], why: Mapping[tuple[str, int], str]
) -> Iterator[Placement]:
    for name, plan in plans.items():
        before = {(b.task.id, b.task.member): b.start for b in schedule.plans[name].bookings}
        for position, leg in enumerate(schedule.legs(plan)):
            task, start = leg.booking.task, leg.booking.start
            if (key := (task.id, task.member)) in why or before.get(key) != start:
                slot = Slot(name, position, start, start, leg.trip.distance_km, why.get(key, ""))
                yield Placement(task, slot, leg.origin)
