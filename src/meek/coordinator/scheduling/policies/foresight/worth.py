"""What a phone's time is worth, and the rule of thumb that follows from it.

Each expected call is shared among the phones that could reach it. A phone's worth at a place is
the sum of its shares: the calls that would fall to it there in the time of a typical one. A rare
skill or a lonely post makes it high; a corner of town that nobody calls from makes it low.
"""

from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.policies.foresight.demand import ExpectedCalls
from meek.coordinator.scheduling.policies.foresight.neighbourhood import Neighbourhood
from meek.travel.geo import Floats, Singles, distances_km

# What the rule of thumb charges for a second of each, beside the worth of the time spent working.
TRAVEL_COST = 2.0
WAIT_COST = 0.04
# A call that can wait is seldom lost to one busy phone. This discounts it by its time to spare.
_PATIENCE = 0.4
# Places measured at once. Small temporaries stay in the processor's cache.
_BLOCK = 48


@dataclass(frozen=True, slots=True)
class Worth:
    """Places are the demand's examples, followed by the origins of the neighbourhood's gaps."""

    km: Singles
    """Shaped (places, examples)."""
    at: Singles
    """Shaped (profiles, places)."""

    @property
    def examples(self) -> int:
        return int(self.km.shape[1])


def appraise(demand: ExpectedCalls, near: Neighbourhood) -> Worth:
    examples = len(demand.chance)
    # Taken from the task's place, float32 coordinates keep their precision within a town.
    places: Any = np.hstack([demand.places, near.gaps.origin]) - demand.places[:, :1]
    places = places.astype(np.float32, order="C")
    blocks = [slice(first, first + _BLOCK) for first in range(0, places.shape[1], _BLOCK)]
    km = np.empty((places.shape[1], examples), np.float32)
    for block in blocks:
        km[block] = distances_km(places[:, block, None], places[:, :examples])
    if near.zones:
        km *= near.detours(np.hstack([demand.places, near.gaps.origin]), demand.places)

    s_per_km = median(near.gaps.s_per_km[near.last].tolist())
    spare_s = demand.lead_s + demand.slack_s
    reaches = km <= (spare_s / s_per_km).astype(np.float32)
    servers = (reaches[examples + near.last] & demand.able[near.profile[near.last]]).sum(axis=0)
    urgency = 1 / (1 + _PATIENCE * np.maximum(spare_s, 0) / demand.typical_s)
    load = demand.chance * urgency * demand.typical_s / demand.interval_s
    shares = (demand.able * load / np.maximum(servers, 1)).astype(np.float32, order="C")
    # Not a matrix product, whose threads would cost more than they save.
    at = [np.vecdot(shares[:, None], reaches[block].astype(np.float32)) for block in blocks]
    return Worth(km, np.hstack(at))


def slot_costs_s(choice: Choice, near: Neighbourhood, worth: Worth) -> Floats:
    """The rule of thumb's charge for each slot."""
    slots = near.slots
    busy = worth.at[near.profile[near.slot_gap], worth.examples + near.slot_gap]
    cost_s: Floats = (
        busy.astype(np.float64) * choice.task.duration_s
        + TRAVEL_COST * slots.move_s
        + WAIT_COST * (slots.start - slots.start.min())
    )
    return cost_s
