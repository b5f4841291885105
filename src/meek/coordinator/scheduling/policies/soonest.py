"""Soonest: the earliest start; then as Greedy."""

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S
from meek.coordinator.scheduling.policies.greedy import shortest_move
from meek.coordinator.scheduling.slots import Slot


def soonest(choice: Choice) -> Slot:
    slots = choice.slots
    first = slots.where(slots.start <= slots.start.min() + TIME_TOLERANCE_S)
    return shortest_move(first).because("the soonest start")
