"""Greedy: the shortest move from the previous place; then the earlier start; then the lower id."""

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM, TIME_TOLERANCE_S
from meek.coordinator.scheduling.slots import Slot, Slots


def greedy(choice: Choice) -> Slot:
    return shortest_move(choice.slots).because("the shortest move")


def shortest_move(slots: Slots) -> Slot:
    """Greedy's order, which also breaks the other policies' ties."""
    tied = (slots.distance_km <= slots.distance_km.min() + DISTANCE_TOLERANCE_KM).nonzero()[0]
    if len(tied) > 1:
        tied = tied[slots.start[tied] <= slots.start[tied].min() + TIME_TOLERANCE_S]
    return min((slots[i] for i in tied), key=lambda slot: (slot.phone, slot.position))
