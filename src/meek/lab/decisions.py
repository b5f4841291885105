"""The decisions file: what became of each task in a run. The audit has its reader."""

from collections.abc import Iterable
from pathlib import Path

from meek.files.writing import Cell, time_cell, write_table
from meek.lab.outcomes import Outcome

_HEADER = ["id", "outcome", "phone", "start", "end", "reason"]


def write_decisions(path: Path, outcomes: Iterable[Outcome]) -> None:
    write_table(path, _HEADER, map(_cells, outcomes))


def _cells(outcome: Outcome) -> list[Cell]:
    task, start = outcome.task, outcome.start
    if outcome.phone is None or start is None:
        return [task.id, "rejected", None, None, None, outcome.reason]
    end = start + task.duration_s
    return [task.id, "accepted", outcome.phone, time_cell(start), time_cell(end), outcome.reason]
