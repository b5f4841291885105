"""A comparison's tables, the same in the terminal and in the report."""

from collections.abc import Callable, Sequence

from meek.lab.compare.results import HINDSIGHT, FleetResults, Result, Score
from meek.lab.intervals import worded
from meek.lab.tables import Table, shown
from meek.protocol.text import count

HINDSIGHT_NOTE = (
    "hindsight is VROOM told the tasks in advance, so its phones set out before a call comes. "
    "It is a heuristic reference and no bound, and it does not try to shorten waits."
)
_MEASURES = ["Accepted", "Move (km)", "Wait (min)", "p90"]
_EXTRA = {"post_km": "To posts (km)", "phone_changes": "Phone changes"}
_OF_ACCEPTED = ["Done", "Late", "Moved", "Failed"]


def label(result: Result) -> str:
    return "hindsight*" if result.policy == HINDSIGHT else result.policy


def footnotes(fleets: Sequence[FleetResults]) -> list[str]:
    results, notes = fleets[0].results, []
    if any(result.policy == HINDSIGHT for result in results):
        notes.append(f"* {HINDSIGHT_NOTE}")
    if results[0].overall.fulfilment:
        notes.append(
            "Done, late, moved and failed are shares of the accepted tasks. Late is begun over two "
            "minutes after the latest start that the window allows."
        )
    return notes


def overall_table(fleets: Sequence[FleetResults]) -> Table:
    extra = [key for key in _EXTRA if key in fleets[0].results[0].extra]
    header = [
        "Phones",
        "Policy",
        *_measures(fleets[0]),
        *(_EXTRA[key] for key in extra),
        "Points over greedy",
    ]
    groups = [
        [
            [
                str(len(fleet.phones)),
                label(r),
                *_cells(r.overall),
                *(f"{r.extra[key]:,.0f}" for key in extra),
                worded(r.lead_points),
            ]
            for r in fleet.results
        ]
        for fleet in fleets
    ]
    return Table("All tasks, with 95% intervals", header, groups, 2)


def group_tables(fleet: FleetResults) -> list[Table]:
    """By capability and by priority, where the tasks differ in them."""
    tables = [
        _group_table(fleet, "capability", "Needs", lambda result: result.by_capability),
        _group_table(fleet, "priority", "Priority", lambda result: result.by_priority),
    ]
    return [table for table in tables if len(table.groups) > 1]


def _group_table(
    fleet: FleetResults, by: str, heading: str, scores: Callable[[Result], dict[str, Score]]
) -> Table:
    groups = [
        [
            [name, label(r), f"{score.measures.tasks:,}", *_cells(scores(r)[name])]
            for r in fleet.results
        ]
        for name, score in scores(fleet.results[0]).items()
    ]
    title = f"By {by}, with {count(len(fleet.phones), 'phone')}"
    return Table(title, [heading, "Policy", "Tasks", *_measures(fleet)], groups, 2)


def _measures(fleet: FleetResults) -> list[str]:
    return _MEASURES + (_OF_ACCEPTED if fleet.results[0].overall.fulfilment else [])


def _cells(score: Score) -> list[str]:
    measures, kept = score.measures, score.fulfilment
    waits_min = (None if s is None else s / 60 for s in (measures.mean_wait_s, score.p90_wait_s))
    counts = (kept.done, kept.late, kept.moved, kept.failed) if kept else ()
    return [
        f"{measures.acceptance_rate:.1%}",
        shown(measures.mean_move_km, ",.2f"),
        *(shown(wait, ",.1f") for wait in waits_min),
        *(shown(n / measures.accepted if measures.accepted else None, ".1%") for n in counts),
    ]
