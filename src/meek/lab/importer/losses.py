"""Skipped rows and far points, summed up by cause."""

import re
from collections import defaultdict
from collections.abc import Sequence

from meek.files.table import RowError
from meek.lab.importer.checks import FarPoint
from meek.protocol.text import count

_EXAMPLES = 3
_CAUSES = 12
# Beyond this share of the rows, the tasks may no longer stand for the log.
_MUCH = 0.1
_PARTICULARS = re.compile(r"""^(['"]).*\1(?= )|-?\d[\d.,]*""")


def by_cause(errors: Sequence[RowError]) -> list[list[RowError]]:
    """The commonest first."""
    groups: dict[tuple[str | None, str], list[RowError]] = defaultdict(list)
    for error in errors:
        groups[error.column, _PARTICULARS.sub("", error.cause)].append(error)
    return sorted(groups.values(), key=len, reverse=True)


def sum_up_skipped(errors: Sequence[RowError]) -> list[str]:
    groups = by_cause(errors)
    lines = [
        f"skipped {count(len(group), 'row')} like {group[0]}{_others([e.line for e in group])}"
        if group[1:]
        else f"skipped {group[0]}"
        for group in groups[:_CAUSES]
    ]
    if rest := sum(map(len, groups[_CAUSES:])):
        lines.append(f"skipped {count(rest, 'more row')}, for other causes")
    return lines


def sum_up_far(points: Sequence[FarPoint]) -> list[str]:
    groups: dict[str, list[FarPoint]] = defaultdict(list)
    for point in points:
        groups[point.hint].append(point)
    return [
        (f"{count(len(group), 'far point')}, kept, like " if group[1:] else "")
        + f"line {group[0].call.line}: {group[0]}{_others([p.call.line for p in group])}"
        for group in groups.values()
    ]


def much_lost(lost: Sequence[RowError], rows: int, advice: str) -> list[str]:
    """`lost` leaves out what the user's rules skip."""
    if len(lost) < _MUCH * rows:
        return [advice] if advice and lost else []
    most = by_cause(lost)[0]
    where = f"column {most[0].column}: " if most[0].column else ""
    return [
        f"{len(lost) / rows:.0%} OF THE LOG IS LOST: {len(lost):,} of {count(rows, 'row')} "
        f"skipped, {len(most):,} of them like this ({where}{most[0].cause})"
        + (f"; {advice}" if advice else "")
    ]


def _others(lines: list[int]) -> str:
    if not lines[1:]:
        return ""
    shown = ", ".join(map(str, lines[1 : 1 + _EXAMPLES]))
    return (
        f" (also line{'s' if lines[2:] else ''} {shown}{', ...' if lines[1 + _EXAMPLES :] else ''})"
    )
