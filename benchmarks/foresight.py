"""How long Foresight takes to decide: on each scenario given, then with 1,000 phones.

python -m benchmarks.foresight [DIR...]

A decision is the slot search and the policy. Only those with a choice of slots are counted, since
the rest take next to no time. It fails if a 99th percentile by the clock is over its limit.
CPU time is shown too: where the two differ, the machine is busy.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.history import CAPACITY
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies.foresight import foresight
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.scheduling.slots import Slot
from meek.lab.scenario import Scenario, read_scenario
from meek.lab.simulate import simulate
from meek.lab.town import Town

SCENARIO_LIMIT_MS = 10
LARGE_LIMIT_MS = 100


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, type=click.Path(exists=True, path_type=Path))
def main(folders: Sequence[Path]) -> None:
    print("| Case | Decisions | Median, ms | p99, ms | CPU median, ms | CPU p99, ms |")
    print("|---|--:|--:|--:|--:|--:|")
    slow = []
    for case, scenario, prime, limit_ms in _cases(folders):
        times_ms = decision_times_ms(scenario, prime)
        wall, cpu = np.percentile(times_ms or [(np.nan, np.nan)], [50, 99], axis=0).T
        cells = " | ".join(f"{ms:.1f}" for ms in (*wall, *cpu))
        print(f"| {case} | {len(times_ms):,} | {cells} |", flush=True)
        if wall[1] >= limit_ms:
            slow.append(f"{case} ({limit_ms} ms)")
    if slow:
        sys.exit(f"Over the limit: {', '.join(slow)}")


def _cases(folders: Sequence[Path]) -> Iterator[tuple[str, Scenario, list[Task], float]]:
    for folder in folders:
        yield folder.resolve().name, read_scenario(folder), [], SCENARIO_LIMIT_MS
    town = Town(radius_km=25)
    phones, calls = town.fleet(1000), town.calls(9, 1200)
    prime, tasks = calls[:CAPACITY], calls[CAPACITY:][:1500]
    yield "1,000 phones", Scenario(phones, tasks), prime, LARGE_LIMIT_MS

    # The hard case: nearly every phone is a profile of its own, and offers a slot or several.
    rng = np.random.default_rng(0)
    extras = [{f"c{n}" for n in rng.choice(20, 5)} for _ in phones]
    phones = [
        replace(phone, capabilities=phone.capabilities | extra)
        for phone, extra in zip(phones, extras, strict=True)
    ]
    tasks = [
        replace(task, not_before=task.not_before + lead_s, finish_by=task.finish_by + lead_s + 7200)
        for task, lead_s in zip(tasks, rng.uniform(0, 43_200, len(tasks)).tolist(), strict=True)
    ]
    yield "1,000 unlike phones, planned work", Scenario(phones, tasks), prime, LARGE_LIMIT_MS


def decision_times_ms(scenario: Scenario, prime: list[Task]) -> list[tuple[float, float]]:
    """For each decision, its time by the clock and its CPU time."""
    times_ms = []

    def timed(choice: Choice) -> Slot:
        """Decide again from the top, so that the slot search is counted too."""
        scheduler = Scheduler(choice.slots.schedule, foresight, history=choice.history)
        wall, cpu = time.perf_counter(), time.process_time()
        slot = scheduler.decide(choice.task, choice.now).slot
        wall_s, cpu_s = time.perf_counter() - wall, time.process_time() - cpu
        if len(choice.slots) > 1:
            times_ms.append((1000 * wall_s, 1000 * cpu_s))
        assert slot is not None
        return slot

    simulate(scenario, timed, prime=prime)
    return times_ms


if __name__ == "__main__":
    main()
