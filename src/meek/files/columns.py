"""The columns that a reader wants, and finding them in a header."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from meek.files.notices import quoted, warn
from meek.files.sheet import Sheet, key
from meek.protocol.errors import MeekError


@dataclass(frozen=True, slots=True)
class Column:
    """Headings match `name` or an alias whatever their case, spaces and punctuation."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    """The heading must be there. Its cells may still be empty."""
    unique: bool = False
    secret: bool = False
    """No message then shows any of the file's text: a secret may have slipped a column."""

    @property
    def keys(self) -> list[str]:
        return [key(name) for name in (self.name, *self.aliases)]


LAT = Column("lat", ("latitude", "lat deg", "latitude deg"), required=False)
LON = Column("lon", ("longitude", "lng", "long", "lon deg", "longitude deg"), required=False)
POINT = Column(
    "location",
    ("lat lon", "lat long", "lat lng", "lon lat", "coordinates", "position", "point", "geometry"),
    required=False,
)
PLACE = (LAT, LON, POINT)
"""What `Row.place` reads. A table that asks for these needs the first two, or the third."""


def find_columns(sheet: Sheet, columns: Sequence[Column]) -> dict[str, int]:
    """The position of each column that is there."""
    keys = [key(heading) for heading in sheet.header]
    where = f"{sheet.path}, line {sheet.header_line}"
    found = {}
    for column in columns:
        if match := next((name for name in column.keys if name in keys), None):
            if keys.count(match) > 1:
                raise MeekError(f"{where}: two columns are named {column.name}")
            found[column.name] = keys.index(match)
    needed = [c for c in columns if c.required or (c in (LAT, LON) and POINT.name not in found)]
    secret = any(column.secret for column in columns)
    spare = {key(h): h for i, h in enumerate(sheet.header) if not (secret or i in found.values())}

    def near(column: Column, cutoff: float) -> str:
        close = difflib.get_close_matches(column.keys[0], spare, 1, cutoff)
        return f" (is {quoted(spare[close[0]])} meant?)" if close else ""

    if missing := [column for column in needed if column.name not in found]:
        names = ", ".join(column.name + near(column, 0.7) for column in missing)
        header = ",".join(column.name for column in needed)
        if not found:
            raise MeekError(f"{sheet.path}: no header; the table must start with {header}")
        raise MeekError(f"{where}: no column named {names}; the header needs {header}")
    for column in columns:
        if column.name not in found and column not in PLACE and (hint := near(column, 0.85)):
            warn(f"{where}: no column named {column.name}{hint}")
    return found
