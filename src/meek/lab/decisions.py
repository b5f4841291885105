"""What became of each task in a run, and where idle phones went, as files for the audit."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from meek.files.writing import Cell, time_cell, write_table
from meek.lab.outcomes import Outcome, Run
from meek.lab.scenario import MemberKey

_HEADER = ["id", "outcome", "phone", "start", "end", "reason"]
_FATE_HEADER = ["state", "began", "ended", "late_s"]


def write_decisions(
    path: Path, outcomes: Sequence[Outcome], row_ids: Mapping[MemberKey, str] | None = None
) -> None:
    """One row for each row of tasks.csv, under the same id. `team` and `member` place a member."""
    header, rows = list(_HEADER), [_cells(outcome) for outcome in outcomes]
    if any(outcome.fate for outcome in outcomes):
        header += _FATE_HEADER
        rows = [row + _fate_cells(outcome) for row, outcome in zip(rows, outcomes, strict=True)]
    if teams := {o.task.id for o in outcomes if o.task.member} | {t for t, _ in row_ids or ()}:
        header += ["team", "member"]
        for row, task in zip(rows, (outcome.task for outcome in outcomes), strict=True):
            row[0] = (row_ids or {}).get((task.id, task.member), task.id)
            row += [task.id, task.member] if task.id in teams else [None, None]
    write_table(path, header, rows)


def write_moves(path: Path, run: Run) -> None:
    """Every trip that did not end at a booking."""
    moves = sorted([*run.post_moves, *run.turned_round], key=lambda move: move.leave)
    rows = ((m.phone, time_cell(m.leave), m.post.lat, m.post.lon) for m in moves)
    write_table(path, ["phone", "leave", "lat", "lon"], rows)


def _cells(outcome: Outcome) -> list[Cell]:
    task, start = outcome.task, outcome.start
    times = _times(start, None if start is None else start + task.duration_s)
    word = "accepted" if outcome.accepted else "rejected"
    return [task.id, word, outcome.phone, *times, outcome.reason]


def _fate_cells(outcome: Outcome) -> list[Cell]:
    if not (fate := outcome.fate):
        return [None] * len(_FATE_HEADER)
    late_s = None if outcome.late_s is None else round(outcome.late_s, 1)
    return [fate.state, *_times(fate.began, fate.ended), late_s]


def _times(*times: float | None) -> list[Cell]:
    return [None if at is None else time_cell(at) for at in times]
