"""Foresight: the slot after which the fewest calls are expected to be turned away.

    neighbourhood   the phones that this choice can affect, and their gaps
    demand          the calls they can expect, learnt from the history
    worth           what a phone's time is worth at each place, and the rule of thumb built on it
    futures         streams of calls drawn from the demand
    rollout         each of the best few slots, played through the same futures by that rule

Nothing is kept between decisions. Times are seconds after `Choice.ready_at`, which makes them
small enough for float32.
"""

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Ints
from meek.coordinator.scheduling.policies.foresight.demand import learn_demand
from meek.coordinator.scheduling.policies.foresight.futures import draw_futures
from meek.coordinator.scheduling.policies.foresight.neighbourhood import (
    neighbourhood_of,
    ranks_within,
)
from meek.coordinator.scheduling.policies.foresight.rollout import play
from meek.coordinator.scheduling.policies.foresight.worth import appraise, slot_costs_s
from meek.coordinator.scheduling.slots import Slot
from meek.travel.geo import Floats

SHORTLIST = 5
# A finite sample of futures is noisy, so the rule of thumb keeps a say in the result.
_RULE_WEIGHT = 0.15


def foresight(choice: Choice) -> Slot:
    if len(choice.slots) == 1:
        return choice.slots[0].because("the only slot")
    near = neighbourhood_of(choice)
    demand = learn_demand(choice, near)
    worth = appraise(demand, near)
    costs = slot_costs_s(choice, near, worth) / demand.typical_s
    tried = _shortlist(costs, near.profile[near.slot_gap])
    futures = draw_futures(choice, near, demand)
    outlook = play(choice, near, worth, futures, tried)
    order = np.argsort(outlook.loss + _RULE_WEIGHT * costs[tried], kind="stable")
    refused = outlook.refused[order]
    return near.slots[tried[order[0]]].because(
        f"the best outlook of {len(tried)} slots played forward: it turns away {refused[0]:.2f} "
        f"of the next {futures.calls:.0f} calls nearby, against {refused[1]:.2f} for the runner-up"
    )


def _shortlist(costs: Floats, profile: Ints) -> Ints:
    """The cheapest slots, with a head start for those of a profile not yet on the list."""
    order = np.argsort(costs, kind="stable")
    merit = np.arange(len(order)) + 2 * ranks_within(profile[order])
    return order[np.argsort(merit, kind="stable")[:SHORTLIST]]
