"""Each row of a log as a call, or as the reason it cannot be one."""

import re
from dataclasses import dataclass

from meek.files.conventions import Conventions
from meek.files.sheet import Sheet
from meek.files.table import Row, RowError, Table
from meek.travel.geo import Place

# A database gives a plain date the time of midnight.
_MIDNIGHT = re.compile(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|\+00(:?00)?)?$", re.I)


@dataclass(frozen=True, slots=True)
class Call:
    line: int
    id: str
    """As the log spells it. Empty, like `kind`, where the log has none."""
    time: float
    place: Place
    kind: str


def log_table(sheet: Sheet, positions: dict[str, int], conventions: Conventions) -> Table:
    """The chosen columns, with a separate date joined to its time of day."""
    table = Table(sheet, positions, conventions)
    if "date" in positions:
        # A spreadsheet turns 0005 into 5, and 000500 into 500.
        long = sum(len(row.text("time")) > 4 for row in table if row.text("time").isdigit())
        digits = 6 if 2 * long > len(table) else 4
        for row in table:
            if row.has("date") and row.has("time"):
                clock = row.text("time")
                clock = clock.zfill(digits) if clock.isdigit() else clock
                row.cells["time"] = f"{_MIDNIGHT.sub('', row.text('date'))} {clock}"
            else:
                row.cells["time"] = ""
    return table


def read_calls(table: Table) -> tuple[list[Call], list[RowError]]:
    calls, skipped = [], list(table.broken)
    for row in table:
        try:
            calls.append(_call(row))
        except RowError as error:
            skipped.append(error.with_traceback(None))
    return calls, skipped


def _call(row: Row) -> Call:
    if "date" in row.cells and not row.has("date"):
        raise row.error("date", "the cell is empty")
    time, place = row.time("time"), row.place()
    if place.lat == place.lon == 0:
        raise row.error(None, "the place is 0, 0, which logs write where they have none")
    name, kind = (" ".join(row.text(c).split()) if row.has(c) else "" for c in ("id", "kind"))
    return Call(row.line, _unformatted(name), time, place, kind)


def _unformatted(name: str) -> str:
    """The digits of an id that went through a spreadsheet as a number, if it kept them all."""
    if re.fullmatch(r"[1-9]\d{0,2}([,. ])\d{3}(\1\d{3})+", name):
        return re.sub(r"\D", "", name)
    if whole := re.fullmatch(r"(\d+)[.,]0", name):
        return whole[1]
    if short := re.fullmatch(r"(\d)[.,](\d{6,})E\+(\d\d)", name):
        digits, length = short[1] + short[2], int(short[3]) + 1
        return digits.ljust(length, "0") if 0 <= length - len(digits) <= 2 else name
    return name
