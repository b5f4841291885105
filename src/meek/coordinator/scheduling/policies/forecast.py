"""Meek's hypothetical next task: its settings, and what they become when left unset."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools
from meek.coordinator.scheduling.history import figures_of
from meek.coordinator.scheduling.policies.lattice import Area, Lattice, lattice_over, medians

RECENT_TASKS = 200
# An unset τ is lowered until no more kinds of requirement set than this need scoring.
_MAX_DEMANDS = 64
# In a fleet with more capabilities than the first, only the second many are looked ahead to.
_MAX_CAPABILITIES, _ASKED_FOR = 64, 12


@dataclass(frozen=True, slots=True)
class MeekSettings:
    """Whatever is None follows the fleet and the recent tasks."""

    area: Area | None = None
    points: int = 1024
    step_deg: float | None = None
    """Spacing of the lattice, in place of `points`. The paper's is 1 on `GLOBE`."""
    lead_s: float | None = None
    window_s: float | None = None
    epsilon: float | None = None
    tau: int | None = None


@dataclass(frozen=True, slots=True)
class Demand:
    """The requirement sets that exactly these profiles can serve."""

    profiles: Bools
    sets: int


@dataclass(frozen=True, slots=True)
class Forecast:
    lattice: Lattice
    tau: int
    demands: tuple[Demand, ...]
    not_before: float
    finish_by: float
    duration_s: float


def forecast(settings: MeekSettings, choice: Choice) -> Forecast:
    schedule = choice.slots.schedule
    heads = (schedule.takes_work & schedule.is_head).nonzero()[0]
    earlier = choice.history.latest_figures(RECENT_TASKS - 1)
    seen = np.concatenate([[figures_of(choice.task)], earlier]).T
    area = settings.area or Area.around(
        np.concatenate([seen[:3], schedule.gaps.origin.take(heads, axis=1)], axis=1)
    )

    arrival, not_before, finish_by, duration_s, needs = seen[3:]
    opened = np.maximum(not_before, arrival)
    windows = np.maximum(0.0, finish_by - opened)
    shares = np.divide(duration_s, windows, out=np.ones(len(windows)), where=windows > duration_s)
    usual = medians(np.array([opened - arrival, windows, shares])).tolist()
    given = (settings.lead_s, settings.window_s, settings.epsilon)
    lead_s, window_s, epsilon = (u if g is None else g for g, u in zip(given, usual, strict=True))

    present = np.bincount(schedule.profile.take(heads), minlength=len(schedule.profiles)).tolist()
    profiles = tuple(
        p if n else frozenset() for p, n in zip(schedule.profiles, present, strict=True)
    )
    kinds: dict[frozenset[str], int] = {}
    kind = [kinds.setdefault(p, len(kinds)) for p in _worth_scoring(profiles, choice)]
    if settings.tau is not None:
        tau, by_kind = _demands(tuple(kinds), settings.tau, None)
    else:
        usual_tau = int(np.sort(needs)[(len(needs) - 1) // 2])
        tau, by_kind = _demands(tuple(kinds), usual_tau, _MAX_DEMANDS)
    demands = tuple(Demand(demand.profiles.take(kind), demand.sets) for demand in by_kind)

    lattice = lattice_over(area, settings.points, settings.step_deg)
    opens = choice.now + lead_s
    return Forecast(lattice, tau, demands, opens, opens + window_s, epsilon * window_s)


def _worth_scoring(
    profiles: tuple[frozenset[str], ...], choice: Choice
) -> tuple[frozenset[str], ...]:
    """Each capability costs a pass over the fleet. Of very many, those most asked for are kept."""
    seen: set[str] = set()
    for profile in profiles:
        seen |= profile
        if len(seen) > _MAX_CAPABILITIES:
            recent = [choice.task, *choice.history.latest(RECENT_TASKS - 1)]
            asked = Counter(chain.from_iterable(sorted(task.requires) for task in recent))
            kept = frozenset(name for name, _ in asked.most_common(_ASKED_FOR))
            return tuple(kept & profile for profile in profiles)
    return profiles


@lru_cache(maxsize=16)
def _demands(
    profiles: tuple[frozenset[str], ...], tau: int, limit: int | None
) -> tuple[int, tuple[Demand, ...]]:
    """Count the requirement sets of size τ by who can serve them, without listing them.

    Sets that nobody serves are left out: they cost the same whichever slot is picked.
    """
    by_size: list[Counter[int]] = [Counter({(1 << len(profiles)) - 1: 1})]
    by_size += [Counter() for _ in range(tau)]
    for capability in sorted(frozenset().union(*profiles)):
        holders = sum(1 << i for i, profile in enumerate(profiles) if capability in profile)
        for size in range(len(by_size) - 1, 0, -1):
            for servers, sets in by_size[size - 1].items():
                if servers & holders:
                    by_size[size][servers & holders] += sets
        while limit is not None and len(by_size) > 2 and max(map(len, by_size[2:])) > limit:
            by_size.pop()
    return len(by_size) - 1, tuple(
        Demand(np.array([bool(servers >> i & 1) for i in range(len(profiles))]), sets)
        for servers, sets in by_size[-1].items()
    )
