"""The waits of each priority, with the scenario's priorities and with all of them routine."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies import load_policy
from meek.coordinator.settings import Settings
from meek.lab.conditions import Conditions
from meek.lab.outcomes import measure
from meek.lab.parallel import run_all
from meek.lab.scenario import read_scenario
from meek.phone_agent.emulated.habits import Habits
from meek.phone_agent.emulated.realism import Realism
from meek.protocol.fields import PRIORITIES


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--policy", default="meek", show_default=True)
@click.option("--realistic", is_flag=True)
def main(folder: Path, policy: str, realistic: bool) -> None:
    scenario = read_scenario(folder)
    priorities = {task.id: task.priority for task in scenario.tasks}
    routine = [
        Task.of_team([replace(member, priority="routine") for member in task.members])
        for task in scenario.tasks
    ]
    conditions = Conditions(Settings(), Habits(realism=Realism() if realistic else None))
    cases = {"given": scenario, "removed": replace(scenario, tasks=routine)}
    runs = run_all(
        [partial(conditions.run, s, load_policy(policy)) for s in cases.values()], "Runs"
    )
    print("| Calls | Priorities | Accepted | Mean wait, min |\n|---|---|--:|--:|")
    for priority in reversed(PRIORITIES):
        for case, run in zip(cases, runs, strict=True):
            found = measure([o for o in run.outcomes if priorities[o.task.id] == priority])
            wait_min = (found.mean_wait_s or 0) / 60
            print(f"| {priority} | {case} | {found.acceptance_rate:.1%} | {wait_min:.2f} |")


if __name__ == "__main__":
    main()
