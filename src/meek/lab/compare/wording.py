"""A comparison in tables and sentences, the same in the terminal and in the report."""

from collections.abc import Sequence

from meek.coordinator.scheduling.model import Task
from meek.lab.compare.results import HINDSIGHT, FleetResults, Result, Score
from meek.lab.intervals import worded
from meek.lab.tables import Table, shown
from meek.protocol.clock import moment
from meek.protocol.text import count

HINDSIGHT_NOTE = (
    "hindsight is VROOM told the tasks in advance, so its phones set out before a call comes. "
    "It is a heuristic reference and no bound, and it does not try to shorten waits."
)
_MEASURES = ["Accepted", "Move (km)", "Wait (min)", "p90"]


def label(result: Result) -> str:
    return "hindsight*" if result.policy == HINDSIGHT else result.policy


def about_tasks(tasks: Sequence[Task], turnout_s: float) -> str:
    first, last = (f"{moment(task.arrival):%Y-%m-%d %H:%M}" for task in (tasks[0], tasks[-1]))
    return f"{count(len(tasks), 'task')} from {first} to {last} UTC; turnout {turnout_s:g} s."


def footnotes(fleets: Sequence[FleetResults]) -> list[str]:
    shows_hindsight = any(result.policy == HINDSIGHT for result in fleets[0].results)
    return [f"* {HINDSIGHT_NOTE}"] if shows_hindsight else []


def overall_table(fleets: Sequence[FleetResults]) -> Table:
    header = ["Phones", "Policy", *_MEASURES, "Points over greedy"]
    groups = [
        [
            [str(len(fleet.phones)), label(r), *_cells(r.overall), worded(r.lead_points)]
            for r in fleet.results
        ]
        for fleet in fleets
    ]
    return Table("All tasks, with 95% intervals", header, groups, 2)


def capability_table(fleet: FleetResults) -> Table:
    groups = [
        [
            [name, label(r), f"{score.measures.tasks:,}", *_cells(r.by_capability[name])]
            for r in fleet.results
        ]
        for name, score in fleet.results[0].by_capability.items()
    ]
    title = f"By capability, with {count(len(fleet.phones), 'phone')}"
    return Table(title, ["Needs", "Policy", "Tasks", *_MEASURES], groups, 2)


def _cells(score: Score) -> list[str]:
    measures = score.measures
    waits_min = (None if s is None else s / 60 for s in (measures.mean_wait_s, score.p90_wait_s))
    return [
        f"{measures.acceptance_rate:.1%}",
        shown(measures.mean_move_km, ",.2f"),
        *(shown(wait, ",.1f") for wait in waits_min),
    ]
