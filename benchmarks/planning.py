"""The figures on posts and replanning in docs/policies.md.

python -m benchmarks.planning posts DIR...         acceptance and its cost, with and without posts
python -m benchmarks.planning replanning DIR...    firm bookings, sliding alone, and PyVRP
python -m benchmarks.planning instances DIR...     refusals and answer times on folders of scenarios
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

import click
import numpy as np

from benchmarks.policies import SEEDED, folders, jobs, row
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.posts import PostSettings
from meek.coordinator.scheduling.rearranging.replanning import has_solver
from meek.coordinator.settings import Settings
from meek.lab.outcomes import measure
from meek.lab.parallel import run_all
from meek.lab.scenario import Scenario, read_scenario
from meek.lab.simulate import IdealRun

FLEXIBLE_OVER_S = 3600
PLAIN = Settings(turnout_s=0)

policy = partial(click.option, "--policy", type=click.Choice(list(BUILT_IN)), show_default=True)


class Figures(NamedTuple):
    """The last four are for each accepted task."""

    accepted: float
    move_km: float
    phone_changes: float
    posts: float
    post_km: float


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@folders
@policy(default="foresight")
@click.option("--seeds", default=5, type=click.IntRange(1), show_default=True)
@click.option(
    "--worth", "worths", multiple=True, type=float, help="As --post-worth; 0 for no posts."
)
@jobs
def posts(
    folders: Sequence[Path], policy: str, seeds: int, worths: Sequence[float], jobs: int | None
) -> None:
    row("Scenario", "Post worth, km", "Accepted, %", "Move, km", "Posts a task", "To posts, km")
    row("---", "--:", "--:", "--:", "--:", "--:")
    for folder in folders:
        scenario = read_scenario(folder).flexible_over(FLEXIBLE_OVER_S)
        for worth in worths or (0, PostSettings().km_per_call):
            settings = replace(PLAIN, posts=PostSettings(worth) if worth else None)
            count = seeds if policy in SEEDED else 1
            runs = [partial(_figures, scenario, policy, settings, seed) for seed in range(count)]
            found = run_all(runs, folder.name, jobs)
            mean = Figures(*map(fmean, zip(*found, strict=True)))
            spread = f" ± {stdev(f.accepted for f in found):.2f}" if count > 1 else ""
            costs = (f"{value:.2f}" for value in (mean.move_km, mean.posts, mean.post_km))
            row(folder.name, f"{worth:g}", f"{mean.accepted:.2f}{spread}", *costs)


@main.command()
@folders
@policy(default="greedy")
@jobs
def replanning(folders: Sequence[Path], policy: str, jobs: int | None) -> None:
    row("Scenario", "Bookings", "Accepted, %", "Move, km", "Changes of phone a task")
    row("---", "---", "--:", "--:", "--:")
    for folder in folders:
        firm = read_scenario(folder)
        flexible = firm.flexible_over(FLEXIBLE_OVER_S)
        cases = {
            "firm": (firm, PLAIN),
            "sliding": (flexible, replace(PLAIN, replan=False)),
            "replanned": (flexible, PLAIN),
        }
        runs = [partial(_figures, s, policy, settings, 0) for s, settings in cases.values()]
        for name, found in zip(cases, run_all(runs, folder.name, jobs), strict=True):
            row(folder.name, name, *(f"{value:.2f}" for value in found[:3]))


@main.command()
@folders
@policy(default="greedy")
def instances(folders: Sequence[Path], policy: str) -> None:
    """One process, since it times answers. The work between requests is not part of an answer."""
    if not has_solver():
        raise click.ClickException("this needs the replan extra")
    import pyvrp  # noqa: F401  so that no answer waits for it to load

    row("Class", "Sliding refuses", "Replanned refuses", "Changes of phone", "p99, ms", "Most, ms")
    row("---", "--:", "--:", "--:", "--:", "--:")
    for folder in folders:
        scenarios = [read_scenario(path) for path in sorted(folder.iterdir())]
        sliding = [IdealRun(s, BUILT_IN[policy], replace(PLAIN, replan=False)) for s in scenarios]
        timed = [_Timed(scenario, policy) for scenario in scenarios]
        answers_ms = 1000 * np.concatenate([run.answers_s for run in timed])
        changes = fmean(run.phone_changes / measure(run.outcomes).accepted for run in timed)
        refused = (
            fmean(sum(not o.phone for o in r.outcomes) for r in runs) for runs in (sliding, timed)
        )
        times = (f"{ms:.0f}" for ms in (np.percentile(answers_ms, 99), answers_ms.max()))
        row(folder.name, *(f"{value:.2f}" for value in (*refused, changes)), *times)


class _Timed(IdealRun):
    def __init__(self, scenario: Scenario, policy: str) -> None:
        self.answers_s: list[float] = []
        super().__init__(scenario, BUILT_IN[policy], PLAIN)

    def _answer(self, task: Task) -> bool:
        began = time.perf_counter()
        accepted = super()._answer(task)
        self.answers_s.append(time.perf_counter() - began)
        return accepted


def _figures(scenario: Scenario, policy: str, settings: Settings, seed: int) -> Figures:
    run = IdealRun(scenario, BUILT_IN[policy], settings, seed=seed)
    found = measure(run.outcomes)
    costs = (run.phone_changes, len(run.post_moves), sum(move.km for move in run.post_moves))
    each = (cost / max(1, found.accepted) for cost in costs)
    return Figures(100 * found.acceptance_rate, found.mean_move_km or 0.0, *each)


if __name__ == "__main__":
    main()
