"""Seeded trials of a setting, with every policy given the same phones and tasks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from meek.coordinator.scheduling.choice import Choice, Policy
from meek.coordinator.scheduling.policies import load_policy
from meek.coordinator.scheduling.slots import Slot
from meek.lab.outcomes import Measures, measure
from meek.lab.paper.setting import SWEEPS, Setting, Sweep, generate
from meek.lab.parallel import run_all
from meek.lab.simulate import simulate
from meek.travel.geo import Floats

PAPER_POLICIES = ("random", "greedy", "meek")


@dataclass(frozen=True, slots=True)
class Run:
    measures: Measures
    choices: int
    """Tasks for which more than one phone had a slot."""


Trial = dict[str, Run]
"""By policy."""


@dataclass(frozen=True, slots=True)
class Series:
    """Trials at several values of one parameter. Its arrays are shaped (values, trials)."""

    values: Sequence[float]
    trials: list[list[Trial]]

    @property
    def policies(self) -> list[str]:
        return list(self.trials[0][0])

    def accepted(self, policy: str) -> Floats:
        """In percent."""
        rates = [[100 * t[policy].measures.acceptance_rate for t in ts] for ts in self.trials]
        return np.array(rates)

    def move_km(self, policy: str) -> Floats:
        """NaN where a trial accepted nothing."""
        moves = [[t[policy].measures.mean_move_km for t in ts] for ts in self.trials]
        return np.array(moves, np.float64)


def mean_and_sd(samples: Floats) -> tuple[float | None, float | None]:
    """Over the samples that are not NaN; None where there are too few."""
    known = samples[np.isfinite(samples)]
    return (
        float(known.mean()) if len(known) else None,
        float(known.std(ddof=1)) if len(known) > 1 else None,
    )


def run_trial(setting: Setting, policies: Mapping[str, Policy], seed: Sequence[int]) -> Trial:
    scenario, trial = generate(setting, seed), {}
    own_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
    for name, policy in policies.items():
        counted = _Counted(policy)
        trial[name] = Run(measure(simulate(scenario, counted, seed=own_seed)), counted.choices)
    return trial


def run_sweeps(
    base: Setting, policies: Sequence[str], trials: int, seed: int, jobs: int | None = None
) -> dict[Sweep, Series]:
    """No two points share a seed, so trial k of each can be pooled into one independent sample."""
    runs = [
        partial(_named_trial, sweep.at(base, value), policies, (seed, s, v, trial))
        for s, sweep in enumerate(SWEEPS)
        for v, value in enumerate(sweep.values)
        for trial in range(trials)
    ]
    done = iter(run_all(runs, "Trials", jobs))
    return {
        sweep: Series(sweep.values, [[next(done) for _ in range(trials)] for _ in sweep.values])
        for sweep in SWEEPS
    }


def _named_trial(setting: Setting, names: Sequence[str], seed: Sequence[int]) -> Trial:
    return run_trial(setting, {name: load_policy(name, setting.forecast()) for name in names}, seed)


@dataclass(slots=True)
class _Counted:
    policy: Policy
    choices: int = 0

    def __call__(self, choice: Choice) -> Slot:
        owners = choice.slots.schedule.head[choice.slots.rows]
        self.choices += bool((owners != owners[0]).any())
        return self.policy(choice)
