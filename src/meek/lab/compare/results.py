"""Every policy on every fleet, and the measures of each run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from meek.coordinator.scheduling.model import Phone
from meek.coordinator.scheduling.policies import load_policy
from meek.lab.conditions import Conditions
from meek.lab.intervals import Interval, interval
from meek.lab.outcomes import (
    Fulfilment,
    Measures,
    Outcome,
    Run,
    fulfilment,
    measure,
    one_each,
    rejections,
    waits_s,
)
from meek.lab.parallel import run_all
from meek.lab.scenario import Scenario
from meek.protocol.fields import PRIORITIES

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
    fulfilment: Fulfilment | None

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], realistic: bool = False) -> "Score":
        waits = waits_s(outcomes)
        p90_s = float(np.percentile(waits, 90)) if waits else None
        return cls(measure(outcomes), p90_s, fulfilment(outcomes) if realistic else None)

    def record(self) -> dict[str, Any]:
        kept = asdict(self.fulfilment) if self.fulfilment else {}
        return {**asdict(self.measures), "p90_wait_s": self.p90_wait_s, **kept}


@dataclass(frozen=True, slots=True)
class Result:
    policy: str
    outcomes: list[Outcome]
    overall: Score
    by_capability: dict[str, Score]
    """The most asked for first. A task counts under each capability that it needs."""
    by_priority: dict[str, Score]
    """The gravest first."""
    lead_points: Interval | None
    """Acceptance less Greedy's, where Greedy ran and there are tasks enough to tell."""
    extra: dict[str, float]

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
                **result.extra,
                "lead_over_greedy_points": result.lead_points and asdict(result.lead_points),
                "rejections": result.rejections,
                "by_capability": {name: s.record() for name, s in result.by_capability.items()},
                "by_priority": {name: s.record() for name, s in result.by_priority.items()},
            }
            for result in self.results
        ]


def compare(
    scenario: Scenario,
    fleets: Sequence[list[Phone]],
    policies: Sequence[str],
    conditions: Conditions,
    jobs: int | None = None,
) -> list[FleetResults]:
    """`HINDSIGHT` may stand among the policies."""
    runs = [
        partial(_run, replace(scenario, phones=phones), policy, conditions)
        for phones in fleets
        for policy in policies
    ]
    done, compared = iter(run_all(runs, "Runs", jobs)), []
    for phones in fleets:
        by_policy = {policy: next(done) for policy in policies}
        results = [_result(policy, by_policy, conditions) for policy in policies]
        compared.append(FleetResults(phones, results))
    return compared


def lead_points(ours: Sequence[Outcome], theirs: Sequence[Outcome]) -> Interval | None:
    """Neighbouring tasks share their luck, so the samples are consecutive tenths of the log."""
    ours, theirs = one_each(ours), one_each(theirs)
    if len(ours) < _BATCHES * _LEAST_BATCH:
        return None
    pairs = zip(ours, theirs, strict=True)
    gained = np.array([a.accepted - b.accepted for a, b in pairs])
    sums = np.array([batch.sum() for batch in np.array_split(gained, _BATCHES)])
    return interval(100 * sums * _BATCHES / len(ours))


def _run(scenario: Scenario, policy: str, conditions: Conditions) -> Run:
    if policy == HINDSIGHT:
        from meek.lab.compare.hindsight import hindsight

        return Run(hindsight(scenario, conditions.travel))
    return conditions.run(scenario, load_policy(policy))


def _result(policy: str, by_policy: dict[str, Run], conditions: Conditions) -> Result:
    outcomes, realistic = by_policy[policy].outcomes, conditions.realistic
    groups = defaultdict(list)
    for outcome in outcomes:
        for name in outcome.task.requires or [NO_CAPABILITY]:
            groups[name].append(outcome)
    names = sorted(groups, key=lambda name: (-len(groups[name]), name))
    priorities = {p: [o for o in outcomes if o.task.priority == p] for p in reversed(PRIORITIES)}
    comparable = policy != BASELINE and BASELINE in by_policy
    return Result(
        policy,
        outcomes,
        Score.of(outcomes, realistic),
        {name: Score.of(groups[name], realistic) for name in names},
        {name: Score.of(group, realistic) for name, group in priorities.items() if group},
        lead_points(outcomes, by_policy[BASELINE].outcomes) if comparable else None,
        conditions.extra_measures(by_policy[policy]),
    )
