"""The decisions file: what became of each task in a run. The audit has its reader."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from meek.files.writing import Cell, time_cell, write_table
from meek.lab.outcomes import Outcome
from meek.lab.scenario import MemberKey

_HEADER = ["id", "outcome", "phone", "start", "end", "reason"]


def write_decisions(
    path: Path, outcomes: Sequence[Outcome], row_ids: Mapping[MemberKey, str] | None = None
) -> None:
    """One row for each row of tasks.csv, under the same id. `team` and `member` place a member."""
    header, rows = list(_HEADER), [_cells(outcome) for outcome in outcomes]
    if teams := {o.task.id for o in outcomes if o.task.member} | {t for t, _ in row_ids or ()}:
        header += ["team", "member"]
        for row, task in zip(rows, (outcome.task for outcome in outcomes), strict=True):
            row[0] = (row_ids or {}).get((task.id, task.member), task.id)
            row += [task.id, task.member] if task.id in teams else [None, None]
    write_table(path, header, rows)


def _cells(outcome: Outcome) -> list[Cell]:
    task, start = outcome.task, outcome.start
    if outcome.phone is None or start is None:
        return [task.id, "rejected", None, None, None, outcome.reason]
    end = start + task.duration_s
    return [task.id, "accepted", outcome.phone, time_cell(start), time_cell(end), outcome.reason]
