"""Reading a place from a pair of columns, or from one, in degrees or on a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

from meek.files.coordinates import parse_latitude, parse_longitude, split_point
from meek.files.numbers import parse_number
from meek.files.table import is_blank
from meek.lab.importer.grids import Grid, Pair
from meek.lab.importer.samples import Sample, listed
from meek.travel.geo import Place

# No angle is this large, and no grid's numbers are both this small.
_GRID_FROM = 1_000


class PlaceError(ValueError):
    def __init__(self, cause: str, part: int | None = None) -> None:
        super().__init__(cause)
        self.part = part
        """Which of the source's columns is at fault. None for the two together."""


@dataclass(frozen=True, slots=True)
class Source:
    columns: tuple[Sample, ...]
    """North and then east, or the one column that holds both."""
    stated: bool = True
    """Whether the file says which way round they are."""
    turned: bool = False
    """They are the other way round."""
    grid: Grid | None = None

    def __str__(self) -> str:
        return listed(self.columns)

    def flipped(self) -> "Source":
        return replace(self, turned=not self.turned)

    def read(self, cells: Sequence[str]) -> Place:
        if pair := self.projected(cells):
            if not self.grid or self.grid.in_degrees:
                raise PlaceError("is not in degrees; name its coordinate system with --crs", 0)
            try:
                return self.grid.place(*pair)
            except ValueError as error:
                raise PlaceError(str(error), 0) from None
        angles = []
        for (part, text), parse in zip(self._parts(cells), _PARSERS, strict=True):
            try:
                angles.append(parse(text))
            except ValueError as error:
                cause = str(error) if len(cells) > 1 else f"has a part that {error}"
                raise PlaceError(cause, part) from None
        lat, lon = angles
        if lat == lon == 0:
            raise PlaceError("the place is 0, 0, which logs write where they have none")
        return self.grid.place(lon, lat) if self.grid and self.grid.in_degrees else Place(lat, lon)

    def projected(self, cells: Sequence[str]) -> Pair | None:
        try:
            # 530,050 is never a fraction on a grid.
            north, east = (parse_number(text, mark="") for _, text in self._parts(cells))
        except ValueError:
            return None
        if max(abs(north), abs(east)) < _GRID_FROM or self._in_degrees(cells):
            return None
        if north == east or not (north and east):
            return None  # 9999, 9999 and the like stand for no place
        return east, north

    def sampled(self) -> Iterator[tuple[int, list[str]]]:
        for line in self.columns[0].cells:
            if all(line in column.cells for column in self.columns):
                yield line, [column.cells[line] for column in self.columns]

    def places(self) -> dict[int, Place]:
        """Those of the sample that can be read, by line."""
        found = {}
        for line, cells in self.sampled():
            try:
                found[line] = self.read(cells)
            except ValueError:
                continue
        return found

    def pairs(self) -> dict[int, Pair]:
        """Those of the sample that are on a grid, by line."""
        return {line: pair for line, cells in self.sampled() if (pair := self.projected(cells))}

    def _in_degrees(self, cells: Sequence[str]) -> bool:
        try:
            return all(abs(parse_longitude(text)) <= 180 for _, text in self._parts(cells))
        except ValueError:
            return False

    def _parts(self, cells: Sequence[str]) -> list[tuple[int, str]]:
        """North and east, each with the number of the column that it came from."""
        for part, text in enumerate(cells):
            if is_blank(text):
                raise PlaceError("the cell is empty", part)
        if len(cells) > 1:
            parts, lon_first = [*enumerate(cells)], False
        else:
            try:
                first, second, lon_first = split_point(cells[0])
            except ValueError as error:
                raise PlaceError(str(error), 0) from None
            parts = [(0, first), (0, second)]
        return parts[::-1] if lon_first != self.turned else parts


_PARSERS = (parse_latitude, parse_longitude)


def middle(places: Sequence[Place]) -> Place:
    return Place(median(p.lat for p in places), median(p.lon for p in places))
