"""The calls to expect: recent ones as examples, and how quickly they come."""

from dataclasses import dataclass, replace
from itertools import chain
from statistics import median

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies.foresight.neighbourhood import Neighbourhood
from meek.travel.geo import Floats, distances_km

EXAMPLES = 256
_MIN_EXAMPLES = 64
_RATE_TASKS = 40


@dataclass(frozen=True, slots=True)
class ExpectedCalls:
    """Examples along the last axis. The first is the task being placed."""

    places: Floats
    duration_s: Floats
    lead_s: Floats
    """From when a phone may leave until the window opens; negative if it is open by then."""
    slack_s: Floats
    """From the window's opening to the latest start."""
    able: Bools
    """Shaped (profiles, examples)."""
    chance: Floats
    """That the next call is like this example."""
    interval_s: float
    """The mean time between calls in the neighbourhood."""
    typical_s: float
    """The median duration: what one call is taken to be worth in a phone's time."""


def learn_demand(choice: Choice, near: Neighbourhood) -> ExpectedCalls:
    seen = _nearby(choice, near.share)
    # One imagined call for each profile keeps rare skills free before any call has asked for them.
    tasks = [*seen, *(replace(choice.task, requires=profile) for profile in near.profiles)]
    arrival = np.array([task.arrival for task in tasks])
    opens = np.maximum([task.not_before for task in tasks], arrival)
    duration_s = np.array([task.duration_s for task in tasks])
    kinds: dict[frozenset[str], int] = {}
    kind = [kinds.setdefault(task.requires, len(kinds)) for task in tasks]
    able = np.array([[needs <= profile for needs in kinds] for profile in near.profiles])
    typical_s = max(1.0, median(duration_s.tolist()))
    half_busy_s = 2 * typical_s * near.share / len(near.last)
    return ExpectedCalls(
        places=_places(tasks),
        duration_s=duration_s,
        lead_s=opens - arrival - choice.turnout_s,
        slack_s=np.array([task.finish_by for task in tasks]) - duration_s - opens,
        able=able[:, kind],
        chance=np.full(len(tasks), 1 / len(tasks)),
        interval_s=_interval_s(choice, half_busy_s) / near.share,
        typical_s=typical_s,
    )


def _nearby(choice: Choice, share: float) -> list[Task]:
    """Newest first. A share of the fleet is taken to serve the nearest such share of the calls."""
    tasks = [choice.task, *choice.history.latest(round(EXAMPLES / share) - 1)]
    if share == 1:
        return tasks
    km = distances_km(_places(tasks), choice.task.place.xyz)
    count = max(_MIN_EXAMPLES, round(share * len(tasks)))
    return [tasks[i] for i in np.sort(np.argsort(km, kind="stable")[:count]).tolist()]


def _interval_s(choice: Choice, guess_s: float) -> float:
    """The mean time between recent calls, with `guess_s` counted as one more observation."""
    arrivals = np.sort([task.arrival for task in choice.history.latest(_RATE_TASKS + 1)])
    intervals = np.sort(np.append(np.diff(arrivals), guess_s))
    # The silence after a primed log or an outage says nothing of how quickly calls come.
    usual_s = max(guess_s, intervals[(len(intervals) - 1) * 3 // 4])
    return float(intervals[intervals <= 10 * usual_s].mean())


def _places(tasks: list[Task]) -> Floats:
    flat = np.fromiter(chain.from_iterable([task.place.xyz for task in tasks]), np.float64)
    return flat.reshape(-1, 3).T
