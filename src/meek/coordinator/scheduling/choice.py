"""What a policy is given, and what it is."""

import zlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from meek.coordinator.scheduling.gaps import Gaps
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Plan, Task
from meek.coordinator.scheduling.slots import Slot, Slots


@dataclass(frozen=True, slots=True)
class Choice:
    task: Task
    slots: Slots
    """Never empty."""
    now: float
    turnout_s: float
    """With the margin of a trip."""
    history: History
    """Earlier tasks; not this one."""
    seed: int

    @property
    def plans(self) -> dict[str, Plan]:
        """Every plan by phone id. Read them; do not change them."""
        return self.slots.schedule.plans

    @property
    def ready_at(self) -> float:
        return self.now + self.turnout_s

    def gaps_left(self) -> tuple[Gaps, Gaps]:
        """The gaps that each slot would leave before the task, and after it."""
        slots, place = self.slots, np.array(self.task.place.xyz)[:, None]
        before, after = Gaps(slots.gaps.data.copy()), Gaps(slots.gaps.data.copy())
        before.target[:], after.origin[:] = place, place
        before.due_at[:] = slots.start - slots.schedule.margin_s
        before.onward_s_per_km[:] = slots.gaps.s_per_km
        after.free_at[:] = slots.start + self.task.duration_s + slots.schedule.margin_s
        return before, after

    def rng(self) -> np.random.Generator:
        """A generator fixed by the seed and the previous task, so a quote foretells its submit."""
        previous = [(task.id, round(task.arrival)) for task in self.history.latest(1)]
        return np.random.default_rng([self.seed, zlib.crc32(repr(previous).encode())])


class Policy(Protocol):
    def __call__(self, choice: Choice, /) -> Slot:
        """Return one of `choice.slots`, as it is or begun later with `Slot.at`."""
