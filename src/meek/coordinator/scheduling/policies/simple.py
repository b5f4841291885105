"""The policies that look no further than the task at hand."""

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM, TIME_TOLERANCE_S
from meek.coordinator.scheduling.slots import Slot, Slots


def greedy(choice: Choice) -> Slot:
    """The shortest move from the previous place; then the earlier start; then the lower id."""
    return shortest_move(choice.slots).because("the shortest move")


def shortest_move(slots: Slots) -> Slot:
    """Greedy's order, which also breaks the other policies' ties."""
    tied = (slots.distance_km <= slots.distance_km.min() + DISTANCE_TOLERANCE_KM).nonzero()[0]
    if len(tied) > 1:
        tied = tied[slots.start[tied] <= slots.start[tied].min() + TIME_TOLERANCE_S]
    return min((slots[i] for i in tied), key=lambda slot: (slot.phone, slot.position))


def soonest(choice: Choice) -> Slot:
    slots = choice.slots
    first = slots.where(slots.start <= slots.start.min() + TIME_TOLERANCE_S)
    return shortest_move(first).because("the soonest start")


def thrifty(choice: Choice) -> Slot:
    slots, schedule = choice.slots, choice.slots.schedule
    sizes = np.array([len(profile) for profile in schedule.profiles])[schedule.profile[slots.rows]]
    slot = shortest_move(slots.where(sizes == sizes.min()))
    return slot.because(f"the shortest move among phones with fewest capabilities ({sizes.min()})")


def random(choice: Choice) -> Slot:
    """Any phone with a slot, each as likely, in its earliest slot."""
    slots = choice.slots
    owners = [slots.schedule.phone_ids[row] for row in slots.rows.tolist()]
    phones = sorted(set(owners))
    phone = phones[choice.rng().integers(len(phones))]
    own = (slots[i] for i, owner in enumerate(owners) if owner == phone)
    return min(own, key=lambda slot: slot.position).because("drawn at random")
