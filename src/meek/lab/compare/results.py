"""Every policy on every fleet, and the measures of each run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies import load_policy
from meek.lab.intervals import Interval, interval
from meek.lab.outcomes import Measures, Outcome, measure, one_each, rejections, waits_s
from meek.lab.parallel import run_all
from meek.lab.scenario import Scenario
from meek.lab.simulate import simulate

HINDSIGHT = "hindsight"
BASELINE = "greedy"
# No capability has a space in its name.
NO_CAPABILITY = "(no capability)"
_BATCHES = 10
_LEAST_BATCH = 10


@dataclass(frozen=True, slots=True)
class Score:
    measures: Measures
    p90_wait_s: float | None

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Score":
        waits = waits_s(outcomes)
        return cls(measure(outcomes), float(np.percentile(waits, 90)) if waits else None)

    def record(self) -> dict[str, Any]:
        return {**asdict(self.measures), "p90_wait_s": self.p90_wait_s}


@dataclass(frozen=True, slots=True)
class Result:
    policy: str
    outcomes: list[Outcome]
    overall: Score
    by_capability: dict[str, Score]
    """The most asked for first. A task counts under each capability that it needs."""
    lead_points: Interval | None
    """Acceptance less Greedy's, where Greedy ran and there are tasks enough to tell."""

    @property
    def rejections(self) -> dict[str, int]:
        return rejections(self.outcomes)


@dataclass(frozen=True, slots=True)
class FleetResults:
    phones: list[Phone]
    results: list[Result]

    def records(self) -> list[dict[str, Any]]:
        return [
            {
                "phones": len(self.phones),
                "policy": result.policy,
                **result.overall.record(),
                "lead_over_greedy_points": result.lead_points and asdict(result.lead_points),
                "rejections": result.rejections,
                "by_capability": {name: s.record() for name, s in result.by_capability.items()},
            }
            for result in self.results
        ]


def compare(
    tasks: list[Task],
    fleets: Sequence[list[Phone]],
    policies: Sequence[str],
    *,
    turnout_s: float = 0.0,
    seed: int = 0,
    jobs: int | None = None,
) -> list[FleetResults]:
    """`HINDSIGHT` may stand among the policies."""
    runs = [
        partial(_run, Scenario(phones, tasks), policy, turnout_s, seed)
        for phones in fleets
        for policy in policies
    ]
    done, compared = iter(run_all(runs, "Runs", jobs)), []
    for phones in fleets:
        outcomes = {policy: next(done) for policy in policies}
        results = [_result(policy, outcomes) for policy in policies]
        compared.append(FleetResults(phones, results))
    return compared


def lead_points(ours: Sequence[Outcome], theirs: Sequence[Outcome]) -> Interval | None:
    """Neighbouring tasks share their luck, so the samples are consecutive tenths of the log."""
    ours, theirs = one_each(ours), one_each(theirs)
    if len(ours) < _BATCHES * _LEAST_BATCH:
        return None
    pairs = zip(ours, theirs, strict=True)
    gained = np.array([(a.phone is not None) - (b.phone is not None) for a, b in pairs])
    sums = np.array([batch.sum() for batch in np.array_split(gained, _BATCHES)])
    return interval(100 * sums * _BATCHES / len(ours))


def _run(scenario: Scenario, policy: str, turnout_s: float, seed: int) -> list[Outcome]:
    if policy == HINDSIGHT:
        from meek.lab.compare.hindsight import hindsight

        return hindsight(scenario)
    return simulate(scenario, load_policy(policy), turnout_s=turnout_s, seed=seed)


def _result(policy: str, by_policy: dict[str, list[Outcome]]) -> Result:
    outcomes, groups = by_policy[policy], defaultdict(list)
    for outcome in outcomes:
        for name in outcome.task.requires or [NO_CAPABILITY]:
            groups[name].append(outcome)
    names = sorted(groups, key=lambda name: (-len(groups[name]), name))
    comparable = policy != BASELINE and BASELINE in by_policy
    return Result(
        policy,
        outcomes,
        Score.of(outcomes),
        {name: Score.of(groups[name]) for name in names},
        lead_points(outcomes, by_policy[BASELINE]) if comparable else None,
    )
