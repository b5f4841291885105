"""Some cells of each column of a log, by which the columns are judged."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from meek.files.notices import quoted
from meek.files.sheet import Sheet, clean, key
from meek.files.stamps import parse_stamp
from meek.files.table import is_blank
from meek.lab.importer.headings import words
from meek.protocol.errors import MeekError

# Runs of rows, so that an incident's rows are seen together, from all through the file: a log's
# early years often lack what its later ones have.
_RUNS, _RUN_ROWS = 200, 5
_TESTED_CELLS = 100


def passes(test: Callable[[str], object], text: str) -> bool:
    try:
        return (result := test(text)) is not False and result is not None
    except ValueError:
        return False


@dataclass(frozen=True, slots=True)
class Sample:
    index: int
    heading: str = field(compare=False)
    cells: dict[int, str] = field(compare=False)
    """By line, without the blank ones."""

    @property
    def words(self) -> frozenset[str]:
        return words(self.heading)

    @property
    def distinct(self) -> int:
        return len(set(self.cells.values()))

    def share(self, test: Callable[[str], object]) -> float:
        """Of its cells, those that neither raise ValueError nor give False or None."""
        some = [*islice(self.cells.values(), 0, None, len(self.cells) // _TESTED_CELLS + 1)]
        return sum(passes(test, text) for text in some) / max(1, len(some))

    def mostly(self, test: Callable[[str], object]) -> bool:
        return self.share(test) >= 0.5


class Samples:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        if any(passes(parse_stamp, heading) for heading in sheet.header):
            raise MeekError(f"{sheet.path}: no header; add a first row that names the columns")
        stride = sheet.length // (_RUNS * _RUN_ROWS) + 1
        records = [r for n, r in enumerate(sheet.records()) if n // _RUN_ROWS % stride == 0]
        if len(records) < _RUNS:  # most of its lines were no rows
            records = [*islice(sheet.records(), _RUNS * _RUN_ROWS)]
        if not records:
            raise MeekError(f"{sheet.path} has no rows below its header")
        sound = [record for record in records if not record.fault]
        if not sound:
            raise MeekError(f"{sheet.path}, line {records[0].line}: {records[0].fault}")
        self.rows = len(sound)
        self._columns = []
        for index, heading in enumerate(sheet.header):
            cells = ((record.line, clean(record.cells[index])) for record in sound)
            filled = {line: text for line, text in cells if not is_blank(text)}
            self._columns.append(Sample(index, heading or f"column {index + 1}", filled))

    def __iter__(self) -> Iterator[Sample]:
        """Those that are not empty."""
        return (column for column in self._columns if column.cells)

    def named(self, name: str) -> Sample:
        """By its heading, or by its position counted from 1."""
        found = [s for s in self._columns if s.heading == name]
        found = found or [s for s in self._columns if key(name) and key(s.heading) == key(name)]
        found = found or [s for s in self._columns if str(s.index + 1) == name]
        if len(found) > 1:
            positions = " or ".join(str(s.index + 1) for s in found)
            path = self.sheet.path
            raise MeekError(f"{path}: several columns are named {name!r}; give {positions}")
        if not found:
            raise self.stuck(f"no column is named {name!r}")
        return found[0]

    def stuck(self, cause: str) -> MeekError:
        header = ", ".join(map(quoted, self.sheet.header))
        return MeekError(f"{self.sheet.path}: {cause}. Its columns: {header}")


def listed(columns: Iterable[Sample], joint: str = "and") -> str:
    return f" {joint} ".join(quoted(column.heading) for column in columns)


def close_call(what: str, chosen: str, others: Iterable[str], flag: str) -> list[str]:
    """The warning for a choice that could have gone another way, if it could."""
    names = " or ".join([*others][:3])
    return (
        [f"the {what} is from {chosen}, but could be from {names}; {flag} chooses"] if names else []
    )
