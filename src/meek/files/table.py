"""Rows with named, typed cells, whose errors name the file, line, column and cause.

for row in read_table(path, [Column("id", unique=True), Column("pin", secret=True), *PLACE]):
    use(row.name("id"), row.required("pin"), row.place())
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from meek.files import coordinates, numbers
from meek.files.columns import LAT, LON, PLACE, POINT, Column, find_columns
from meek.files.conventions import UNSTATED, Conventions
from meek.files.notices import quoted
from meek.files.sheet import Sheet, clean, clean_secret, key, open_sheet
from meek.files.times import TimeColumn
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.topics import NAME_PATTERN, NAME_RULE
from meek.travel.geo import Place

__all__ = ["PLACE", "Column", "Row", "RowError", "Table", "is_blank", "read_table"]

T = TypeVar("T")
_BLANKS = {"", "-", "--", "–", "—", "n/a", "#n/a", "na", "nan", "nat", "null", "none", "\\n"}
_BLANKS |= {"<null>", "(null)", "<na>"}
# Spreadsheets save TRUE and FALSE in the language of their menus.
_YES = {"yes", "y", "true", "t", "1", "1.0", "x", "ja", "wahr", "oui", "vrai", "sí", "verdadero"}
_NO = {"no", "n", "false", "f", "0", "0.0", "nein", "falsch", "non", "faux", "falso"}


def is_blank(text: str) -> bool:
    """Empty, or what databases and people write for no value."""
    return text.lower() in _BLANKS


class RowError(MeekError):
    """A fault of one row, which leaves the others readable."""

    def __init__(self, path: Path, line: int, column: str | None, cause: str) -> None:
        where = f"{path}, line {line}" + (f", column {column}" if column else "")
        super().__init__(f"{where}: {cause}")
        self.line, self.column, self.cause = line, column, cause


def read_table(
    path: Path, columns: Sequence[Column], conventions: Conventions = UNSTATED
) -> "Table":
    """Read a file whose every row must be sound. Columns that are not asked for are ignored."""
    sheet = open_sheet(path, {k for column in columns for k in column.keys}, conventions.encoding)
    if sheet.crs:
        raise MeekError(f"{path} has its places in {quoted(sheet.crs)}; export it in WGS 84")
    secrets = {column.name for column in columns if column.secret}
    table = Table(sheet, find_columns(sheet, columns), conventions, secrets)
    if table.broken:
        raise table.broken[0]
    for column in (column.name for column in columns if column.unique):
        lines: dict[str, int] = {}
        for row in table:
            if (text := row.text(column)) and lines.setdefault(text, row.line) != row.line:
                raise row.invalid(column, f"is already on line {lines[text]}")
    return table


class Table:
    """The columns of `sheet` at `positions`. Misshapen rows are set aside in `broken`."""

    def __init__(
        self,
        sheet: Sheet,
        positions: Mapping[str, int],
        conventions: Conventions = UNSTATED,
        secrets: Collection[str] = (),
    ) -> None:
        self.path, self.secret, self._conventions = sheet.path, bool(secrets), conventions
        self.headings = {name: sheet.header[i] or name for name, i in positions.items()}
        self.lon_first = bool(re.search("(lon|lng).*lat", key(self.headings.get(POINT.name, ""))))
        self.rows: list[Row] = []
        self.broken: list[RowError] = []
        wanted = [(n, i, clean_secret if n in secrets else clean) for n, i in positions.items()]
        for record in sheet.records():
            if record.fault:
                self.broken.append(RowError(self.path, record.line, None, record.fault))
            else:
                cells = {name: tidy(record.cells[i]) for name, i, tidy in wanted}
                self.rows.append(Row(self, record.line, cells))
        self._usual_mark = {",": ".", ";": None}.get(sheet.separator)
        self._times: dict[str, TimeColumn] = {}
        self._marks: dict[str, str | None] = {}

    def __iter__(self) -> Iterator["Row"]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def times(self, column: str, conventions: Conventions | None = None) -> TimeColumn:
        """`conventions`, given before any of its cells is read, overrule the table's."""
        if column not in self._times:
            self._times[column] = TimeColumn(
                {row.line: row.text(column) for row in self if row.has(column)},
                conventions or self._conventions,
                partial(self._cell_at, column),
                nearby=(text for row in self for text in row.cells.values()),
            )
        return self._times[column]

    def _cell_at(self, column: str, line: int) -> str:
        row = next(row for row in self if row.line == line)
        return str(row.invalid(column, "")).rstrip()

    def decimal_mark(self, column: str) -> str | None:
        """What settles 1,800: the column's other numbers, else the coordinates, else the rest."""
        if column not in self._marks:
            own = (row.text(column) for row in self)
            rest = (text for row in self for text in row.cells.values())
            evidence = (
                (text for text in own if not numbers.reads_two_ways(text)),
                (row.text(name) for row in self for name in (LAT.name, LON.name)),
                (text for text in rest if not numbers.reads_two_ways(text)),
            )
            found = ({numbers.decimal_mark(text) for text in texts} - {None} for texts in evidence)
            marks = next(filter(None, found), {self._usual_mark})
            self._marks[column] = marks.pop() if len(marks) == 1 else None
        return self._marks[column]


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Row:
    table: Table
    line: int
    cells: dict[str, str]

    def error(self, column: str | None, cause: str) -> RowError:
        """An error to raise, about one cell or with None the whole row."""
        heading = column and self.table.headings.get(column, column)
        return RowError(self.table.path, self.line, heading, cause)

    def invalid(self, column: str, cause: str) -> RowError:
        """An error to raise that quotes the cell, unless it may be secret, ahead of `cause`."""
        shown = "the value" if self.table.secret else quoted(self.text(column))
        return self.error(column, f"{shown} {cause}")

    def has(self, column: str) -> bool:
        return not is_blank(self.text(column))

    def text(self, column: str) -> str:
        """Without outer spaces. Empty if the file lacks an optional column."""
        return self.cells.get(column, "")

    def required(self, column: str) -> str:
        if not (text := self.text(column)):
            raise self.error(column, "the cell is empty")
        return text

    def name(self, column: str) -> str:
        """An id, as the wire allows."""
        if not re.fullmatch(NAME_PATTERN, text := self.required(column)):
            raise self.invalid(column, f"must be {NAME_RULE}")
        return text

    def capabilities(self, column: str) -> frozenset[str]:
        text = self.text(column).casefold() if self.has(column) else ""
        names = frozenset(re.findall(r"[^\s,;|]+", text))
        if len(names) > limits.CAPABILITIES:
            raise self.error(column, f"has more than {limits.CAPABILITIES} capabilities")
        if any(len(name) > limits.CAPABILITY_CHARS for name in names):
            raise self.invalid(column, f"has a name over {limits.CAPABILITY_CHARS} characters")
        return names

    def yes(self, column: str) -> bool:
        """False for an empty cell."""
        if self.has(column) and self.text(column).casefold() not in _YES | _NO:
            raise self.invalid(column, "must be yes, no or empty")
        return self.text(column).casefold() in _YES

    def one_of(self, column: str, words: Sequence[str]) -> str | None:
        """None for an empty cell."""
        word = self.text(column).casefold() if self.has(column) else None
        if word and word not in words:
            raise self.invalid(column, f"must be {', '.join(words)} or empty")
        return word

    def number(self, column: str, low: float, high: float) -> float:
        return self._amount(column, numbers.parse_number, low, high, "")

    def speed_kmh(self, column: str) -> float:
        def parse(text: str, mark: str | None) -> float:
            return numbers.parse_number(re.sub(r"(?i)\s*(km/?h|kph)$", "", text), mark)

        return self._amount(column, parse, limits.MIN_SPEED_KMH, limits.MAX_SPEED_KMH, " km/h")

    def seconds(self, column: str) -> float:
        return self._amount(column, numbers.parse_seconds, 0, limits.WINDOW_S, " seconds")

    def time(self, column: str, after: float | None = None) -> float:
        """Seconds since 1970. `after` helps to choose in the hour that the clocks repeat."""
        if not self.has(column):
            self.required(column)
            raise self.invalid(column, "is not a date and time")
        return self._parsed(column, lambda _: self.table.times(column).at(self.line, after))

    def place(self) -> Place:
        """From the columns in `PLACE`."""
        apart = LAT.name in self.cells and LON.name in self.cells
        if not apart or (self.has(POINT.name) and not (self.has(LAT.name) or self.has(LON.name))):
            parse = partial(coordinates.parse_point, lon_first=self.table.lon_first)
            return Place(*self._parsed(POINT.name, parse))
        return Place(
            self._parsed(LAT.name, coordinates.parse_latitude),
            self._parsed(LON.name, coordinates.parse_longitude),
        )

    def _amount(
        self,
        column: str,
        parse: Callable[[str, str | None], float],
        low: float,
        high: float,
        unit: str,
    ) -> float:
        value = self._parsed(column, lambda text: parse(text, self.table.decimal_mark(column)))
        if not low <= value <= high:
            raise self.invalid(column, f"must be from {low:,.10g} to {high:,.10g}{unit}")
        return float(value)

    def _parsed(self, column: str, parse: Callable[[str], T]) -> T:
        text = self.required(column)
        try:
            return parse(text)
        except ValueError as error:
            raise self.invalid(
                column, "is not valid" if self.table.secret else str(error)
            ) from None
