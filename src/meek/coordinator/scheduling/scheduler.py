"""One decision: find the slots, let the policy pick, check its pick, book it."""

import contextlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from meek.coordinator.scheduling.choice import Choice, Policy
from meek.coordinator.scheduling.gaps import Bools
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Booking, Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.slots import Slot, Slots, find_slots
from meek.coordinator.scheduling.verdicts import Verdicts
from meek.protocol.errors import MeekError


class PolicyError(MeekError):
    """A policy raised, or returned something that is not one of its slots."""


@dataclass(frozen=True, slots=True)
class Decision:
    slot: Slot | None
    choice: Choice
    offered: Bools
    capable: Bools

    def verdicts(self) -> Verdicts:
        return Verdicts(self.choice, self.offered, self.capable)


@dataclass(slots=True)
class Scheduler:
    """The part that the simulator and the live coordinator share."""

    schedule: Schedule
    policy: Policy
    turnout_s: float = 0.0
    seed: int = 0
    history: History = field(default_factory=History)

    def decide(
        self,
        task: Task,
        now: float,
        *,
        without: Collection[str] = (),
        policy: Policy | None = None,
    ) -> Decision:
        """Pick a slot, on any phone but those in `without`. This changes nothing."""
        offered = self.schedule.takes_work.copy()
        for phone_id in without:
            offered[self.schedule.rows_of(phone_id)] = False
        capable = self.schedule.capable(task.requires)
        slots = find_slots(self.schedule, task, now + self.turnout_s, offered & capable)
        choice = Choice(task, slots, now, self.turnout_s, self.history, self.seed)
        if not len(slots):
            return Decision(None, choice, offered, capable)
        try:
            picked = (policy or self.policy)(choice)
        except Exception as error:
            raise PolicyError(f"the policy failed on task {task.id}: {error!r}") from error
        return Decision(_checked(picked, slots, task), choice, offered, capable)

    def book(self, task: Task, slot: Slot) -> None:
        plan = self.schedule.plans[slot.phone]
        plan.bookings.insert(slot.position, Booking(task, slot.start))
        self.schedule.put(plan)


def _checked(picked: object, slots: Slots, task: Task) -> Slot:
    if isinstance(picked, Slot):
        with contextlib.suppress(TypeError, IndexError):
            row = slots.schedule.rows_of(picked.phone)[picked.position]
            offered = slots[(slots.rows == row).nonzero()[0][0]]
            if offered.start <= picked.start <= offered.latest_start:
                return replace(offered, start=float(picked.start), why=str(picked.why))
    raise PolicyError(f"the policy returned {picked!r}, which is not a slot for task {task.id}")
