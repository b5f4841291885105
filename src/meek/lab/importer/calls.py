"""Each row of a log as a call, or as the reason it cannot be one."""

import re
from dataclasses import replace
from datetime import UTC

from meek.files.conventions import Conventions
from meek.files.stamps import parse_stamp
from meek.files.table import Row, RowError, Table
from meek.lab.importer.detection import Layout
from meek.lab.importer.incidents import Call, Visit
from meek.lab.importer.places import PlaceError, Source
from meek.lab.importer.samples import Sample
from meek.lab.importer.times import clock_of
from meek.protocol import limits
from meek.travel.geo import Place

_DAY_S = 86_400


def log_table(layout: Layout, conventions: Conventions) -> Table:
    """The chosen columns, with the parts of each row's time put together under `time`."""
    timing = layout.timing
    parts = [*timing.columns, *(c for source in layout.place.sources for c in source.columns)]
    columns = {"time": timing.clock[0], **layout.labels, **{_name(c): c for c in parts}}
    table = Table(layout.sheet, {name: c.index for name, c in columns.items()}, conventions)
    rows = {row.line: row for row in table}

    def cell(column: Sample, line: int) -> str:
        return rows[line].text(_name(column)) if rows[line].has(_name(column)) else ""

    for line, text in timing.texts(rows, cell, conventions):
        rows[line].cells["time"] = text or rows[line].cells["time"]
    if timing.says_utc and not conventions.ignore_offsets:
        table.times("time", replace(conventions, timezone=UTC))
    return table


def read_calls(table: Table, layout: Layout) -> tuple[list[Call], list[RowError]]:
    calls, skipped = [], list(table.broken)
    for row in table:
        try:
            calls.append(_call(row, layout))
        except RowError as error:
            skipped.append(error.with_traceback(None))
    return calls, skipped


def _name(column: Sample) -> str:
    return str(column.index)


def _call(row: Row, layout: Layout) -> Call:
    if layout.timing.date:
        for name in map(_name, (*layout.timing.date, *layout.timing.clock)):
            if not row.has(name):
                raise row.error(name, "the cell is empty")
    time, place = row.time("time"), _place(row, layout.place.sources)
    if abs(time) < _DAY_S:
        raise row.invalid("time", "is the date that databases write where they have none")
    name, kind, unit, unit_type = (
        " ".join(row.text(role).split()) if row.has(role) else ""
        for role in ("id", "kind", "unit", "unit_type")
    )
    arrived = row.has("on_scene") or "on_scene" not in row.cells
    visit = Visit(unit, unit_type, arrived, _on_scene_s(row))
    return Call(row.line, _unformatted(name), time, place, kind, visit)


def _place(row: Row, sources: list[Source]) -> Place:
    """From the first source that has one. If none has, the first one's fault is raised."""
    faults = []
    for source in sources:
        names = [_name(column) for column in source.columns]
        try:
            return source.read([row.text(name) for name in names])
        except PlaceError as error:
            column = None if error.part is None else names[error.part]
            quote = column is not None and row.has(column)
            faults.append(
                row.invalid(column or "", str(error)) if quote else row.error(column, str(error))
            )
    raise faults[0]


def _on_scene_s(row: Row) -> float | None:
    """None where the log does not say, or says what cannot be."""
    if not (row.has("on_scene") and row.has("cleared")):
        return None
    try:
        clocks = [clock_of(row.text(role)) for role in ("on_scene", "cleared")]
        if all(clocks):
            start, end = (parse_stamp(f"2000-01-01 {clock}").day_first for clock in clocks)
            return (end - start).total_seconds() % _DAY_S if start and end else None
        arrived = row.time("on_scene", after=row.time("time"))
        stay_s = row.time("cleared", after=arrived) - arrived
    except (RowError, ValueError):
        return None
    return stay_s if 0 <= stay_s <= limits.WINDOW_S else None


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
