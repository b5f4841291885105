"""The decisions file: what became of each task in a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from meek.files.conventions import UNSTATED, Conventions
from meek.files.table import Column, Row, read_table
from meek.files.writing import Cell, time_cell, write_table
from meek.lab.outcomes import Outcome

# Ids may repeat and bookings may be impossible: to say so is the audit's work.
_COLUMNS = [
    Column("id", ("task", "task id")),
    Column("outcome"),
    Column("phone", ("phone id",)),
    Column("start"),
    Column("end"),
    Column("reason", required=False),
]


@dataclass(frozen=True, slots=True)
class DecisionRow:
    """`phone`, `start` and `end` are set if and only if the task was accepted."""

    line: int
    id: str
    outcome: str
    phone: str | None = None
    start: float | None = None
    end: float | None = None
    reason: str | None = None


def write_decisions(path: Path, outcomes: Iterable[Outcome]) -> None:
    write_table(path, [column.name for column in _COLUMNS], map(_cells, outcomes))


def read_decisions(path: Path, conventions: Conventions = UNSTATED) -> list[DecisionRow]:
    return [_decision(row) for row in read_table(path, _COLUMNS, conventions)]


def _cells(outcome: Outcome) -> list[Cell]:
    task, start = outcome.task, outcome.start
    if outcome.phone is None or start is None:
        return [task.id, "rejected", None, None, None, outcome.reason]
    end = start + task.duration_s
    return [task.id, "accepted", outcome.phone, time_cell(start), time_cell(end), outcome.reason]


def _decision(row: Row) -> DecisionRow:
    task, outcome = row.name("id"), row.required("outcome").lower()
    reason = row.text("reason") or None
    if outcome == "accepted":
        start = row.time("start")
        end = row.time("end", after=start)
        return DecisionRow(row.line, task, outcome, row.name("phone"), start, end, reason)
    if outcome not in ("rejected", "invalid"):
        raise row.invalid("outcome", "must be accepted, rejected or invalid")
    if booked := next((name for name in ("phone", "start", "end") if row.has(name)), None):
        raise row.invalid(booked, f"is given for a task that was {outcome}")
    return DecisionRow(row.line, task, outcome, reason=reason)
