"""Thrifty: the phone with the fewest capabilities; then as Greedy."""

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.policies.greedy import shortest_move
from meek.coordinator.scheduling.slots import Slot


def thrifty(choice: Choice) -> Slot:
    slots, schedule = choice.slots, choice.slots.schedule
    sizes = np.array([len(profile) for profile in schedule.profiles])[schedule.profile[slots.rows]]
    slot = shortest_move(slots.where(sizes == sizes.min()))
    return slot.because(f"the shortest move among phones with fewest capabilities ({sizes.min()})")
