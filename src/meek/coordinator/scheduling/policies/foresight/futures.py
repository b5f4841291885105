"""Streams of calls that might come while the task is under way."""

from dataclasses import dataclass

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools, Ints
from meek.coordinator.scheduling.policies.foresight.demand import ExpectedCalls
from meek.coordinator.scheduling.policies.foresight.neighbourhood import Neighbourhood
from meek.travel.geo import Floats

FUTURES = 64
_STEPS = 24
# For a task that opens much later, the share of each future that comes before its window.
_RUN_UP = 0.5


@dataclass(frozen=True, slots=True)
class Futures:
    """Arrays shaped (steps, futures). Calls come in the order that their windows open."""

    demand: ExpectedCalls
    example: Ints
    opens: Floats
    ready_at: Floats
    comes: Bools
    """False for a call with so much notice that it would have arrived already."""
    begin: float
    span_s: float

    @property
    def calls(self) -> float:
        return float(self.comes.sum(axis=0).mean())


def draw_futures(choice: Choice, near: Neighbourhood, demand: ExpectedCalls) -> Futures:
    rng = choice.rng()
    shape = (max(_STEPS, len(near.last)), FUTURES)
    span_s = shape[0] * demand.interval_s
    begin = max(0.0, choice.task.not_before - choice.ready_at - _RUN_UP * span_s)
    # Evenly spaced draws, shuffled, put every example in the sample as often as it is due.
    draws = (np.arange(shape[0] * shape[1]) + rng.random()) / (shape[0] * shape[1])
    example = np.searchsorted(np.cumsum(demand.chance[:-1]), draws)
    example = rng.permutation(example).reshape(shape)
    opens = begin - choice.turnout_s + rng.exponential(demand.interval_s, shape).cumsum(axis=0)
    ready_at = opens - demand.lead_s[example]
    return Futures(demand, example, opens, ready_at, ready_at >= 0, begin, span_s)
