"""The figures of docs/policies.md.

python -m benchmarks.policies table DIR...     every policy on each scenario
python -m benchmarks.policies checks DIR...    Foresight against Greedy where it might lose
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, stdev

import click
import numpy as np

from meek.coordinator.scheduling.policies import BUILT_IN
from meek.lab.intervals import interval, worded
from meek.lab.outcomes import Measures, measure
from meek.lab.paper.setting import Setting
from meek.lab.paper.trials import run_sweeps
from meek.lab.parallel import run_all
from meek.lab.scenario import Scenario, read_scenario
from meek.lab.simulate import simulate
from meek.lab.town import CENTRE, START, Town
from meek.travel.geo import Place

COMPARED = (*BUILT_IN, "hindsight")
SEEDED = ("random", "foresight")
CALM_HOURS = 36

folders = click.argument("folders", nargs=-1, type=click.Path(exists=True, path_type=Path))
jobs = click.option("--jobs", type=click.IntRange(1), help="Processes.  [default: all cores]")


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@folders
@click.option("--seeds", default=5, type=click.IntRange(2), show_default=True)
@click.option(
    "--policy",
    "names",
    multiple=True,
    default=COMPARED,
    type=click.Choice(COMPARED),
    help="Repeat it for several. Hindsight needs VROOM.  [default: all]",
)
@jobs
def table(folders: Sequence[Path], seeds: int, names: Sequence[str], jobs: int | None) -> None:
    """Acceptance, move and wait of every policy, as Markdown."""
    row("Scenario", "Policy", "Accepted, %", "Mean move, km", "Mean wait, min")
    row("---", "---", "--:", "--:", "--:")
    for folder in folders:
        scenario, label = read_scenario(folder), folder.resolve().name
        for name in names:
            runs = [partial(_run, scenario, name, s) for s in range(seeds if name in SEEDED else 1)]
            found = run_all(runs, f"{folder.name}, {name}", jobs)
            rates = [100 * run.acceptance_rate for run in found]
            accepted = f"{fmean(rates):.2f}" + (f" ± {stdev(rates):.2f}" if rates[1:] else "")
            move_km = fmean(run.mean_move_km or 0 for run in found)
            wait_s = fmean(run.mean_wait_s or 0 for run in found)
            row(label, name, accepted, f"{move_km:.2f}", f"{wait_s / 60:.1f}")
            label = ""


@main.command()
@folders
@click.option("--trials", default=5, type=click.IntRange(2), show_default=True)
@jobs
def checks(folders: Sequence[Path], trials: int, jobs: int | None) -> None:
    """Foresight's lead over Greedy. Fails if a whole 95% interval lies below zero."""
    row("Case", "Greedy, %", "Foresight, %", "Lead in points (95% interval)")
    row("---", "--:", "--:", "--:")
    worse = []
    for case, greedy, foresight in _cases(folders, trials, jobs):
        lead = interval(np.subtract(foresight, greedy))
        row(case, f"{fmean(greedy):.1f}", f"{fmean(foresight):.1f}", worded(lead))
        if lead is None or lead.high < 0:
            worse.append(case)
    if worse:
        sys.exit(f"Foresight is worse than Greedy on: {'; '.join(worse)}")


def _cases(
    folders: Sequence[Path], trials: int, jobs: int | None
) -> Iterator[tuple[str, Sequence[float], Sequence[float]]]:
    """Each case, with Greedy's and Foresight's acceptance in each trial."""
    for sweep, series in run_sweeps(Setting(), ["greedy", "foresight"], trials, 0, jobs).items():
        greedy, foresight = (series.accepted(name).mean(axis=0) for name in series.policies)
        yield f"The paper's sweep of {sweep.name}", greedy, foresight
    cases: list[tuple[str, Callable[[int], Scenario], float]] = [
        ("A town with one skill", lambda seed: one_skill(Town(seed).scenario(12, 72, 14)), 0),
        ("After a disaster", disaster, START + CALM_HOURS * 3600),
        ("A town of 200 phones", lambda seed: Town(seed, radius_km=15).scenario(200, 6, 260), 0),
    ]
    for folder in folders:
        cases.append((f"{folder.resolve().name} with one skill", partial(_levelled, folder), 0))
    for case, build, since in cases:
        runs = [
            partial(_run, build(seed), name, seed, since)
            for name in ("greedy", "foresight")
            for seed in range(trials)
        ]
        rates = [100 * run.acceptance_rate for run in run_all(runs, case, jobs)]
        yield case, rates[:trials], rates[trials:]


def one_skill(scenario: Scenario) -> Scenario:
    skill = frozenset({"any"})
    return Scenario(
        [replace(phone, capabilities=skill) for phone in scenario.phones],
        [replace(task, requires=skill) for task in scenario.tasks],
    )


def _levelled(folder: Path, _seed: int) -> Scenario:
    return one_skill(read_scenario(folder))


def disaster(seed: int) -> Scenario:
    """Calm, then twelve hours of three times the calls, all from a new place 6 km to the north."""
    calm = Town(seed).scenario(16, CALM_HOURS, 10)
    struck = Town(seed + 1000, Place(CENTRE.lat + 0.054, CENTRE.lon), radius_km=2).calls(12, 30)
    later_s = CALM_HOURS * 3600
    after = [
        replace(
            task,
            id=f"after-{task.id}",
            arrival=task.arrival + later_s,
            not_before=task.not_before + later_s,
            finish_by=task.finish_by + later_s,
        )
        for task in struck
    ]
    return Scenario(calm.phones, calm.tasks + after)


def _run(scenario: Scenario, name: str, seed: int, since: float = 0) -> Measures:
    if name == "hindsight":
        from meek.lab.compare.hindsight import hindsight

        return measure(hindsight(scenario))
    outcomes = simulate(scenario, BUILT_IN[name], seed=seed)
    return measure([outcome for outcome in outcomes if outcome.task.arrival >= since])


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
