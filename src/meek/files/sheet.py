"""A file's shape: its separator, its header, and its records with their lines."""

import csv
import re
import unicodedata
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from meek.files.decoding import read_text
from meek.files.writing import unguard
from meek.protocol.errors import MeekError

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 60
_PADDING = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060"
_VALUE = re.compile(r"[(\-+−]?\d")


@dataclass(frozen=True, slots=True)
class Record:
    line: int
    cells: list[str]
    fault: str | None = None
    """Why the cells cannot be trusted to lie under their headings."""


@dataclass(frozen=True, slots=True)
class Sheet:
    path: Path
    separator: str
    header: list[str]
    header_line: int
    lines: list[str]

    def records(self) -> Iterator[Record]:
        """Those below the header, less empty rows, comments and repeats of the header."""
        width, names = len(self.header), [key(name) for name in self.header]
        first = next(index for index, name in enumerate(self.header) if name)
        records = _records(self.lines, self.separator, self.header_line - 1)
        for record in islice(records, 1, None):
            cells = record.cells
            if record.fault:
                yield record
            elif not any(map(clean, cells)) or _is_comment(cells, width):
                continue
            elif "\0" in "".join(cells):
                yield Record(record.line, cells, "a zero byte, so the row is damaged")
            elif len(cells) > width and any(map(clean, cells[width:])):
                fault = (
                    f"{len(cells)} cells under {width} headings; "
                    f"a value that holds {self.separator!r} needs quotes around it"
                )
                yield Record(record.line, cells, fault)
            else:
                cells.extend([""] * (width - len(cells)))
                if key(cells[first]) != names[first] or list(map(key, cells[:width])) != names:
                    yield record


def open_sheet(path: Path, known: Container[str], encoding: str | None = None) -> Sheet:
    """The header is the early row that holds most `known` keys, under whichever separator."""
    lines = [line + "\n" for line in read_text(path, encoding).split("\n")]
    separators = _SEPARATORS
    if hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        separators, lines[0] = hint[1], "\n"
    top = next((index for index, line in enumerate(lines) if line.strip()), len(lines))
    candidates = [
        (separator, record.line, [clean(cell) for cell in record.cells])
        for separator in separators
        for record in islice(_records(lines, separator, top), _HEADER_WITHIN)
        if any(map(clean, record.cells))
    ]
    if not candidates:
        raise MeekError(f"{path} is empty")
    if lines[top].lstrip().startswith(('{"', "[{", "{\n", "[\n", "<?xml", "<!", "<html")):
        raise MeekError(f"{path} is JSON, XML or a web page; export the table as CSV")
    separator, line, header = max(candidates, key=lambda c: _likeness(c[2], known))
    return Sheet(path, separator, header, line, lines)


def key(heading: str) -> str:
    """A heading without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading).casefold()))


def clean(cell: str) -> str:
    cell = unguard(cell.strip(_PADDING))
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep a leading zero from Excel
        cell = cell[2:-1]
    return unicodedata.normalize("NFC", cell)


def clean_secret(cell: str) -> str:
    """A password must keep its very characters."""
    return unguard(cell.strip(" \t"))


def _likeness(cells: list[str], known: Container[str]) -> tuple[int, bool, int]:
    filled = {cell for cell in cells if cell}
    values = sum(bool(_VALUE.match(cell)) for cell in filled)
    hits = sum(key(cell) in known for cell in filled)
    # One known word is as likely a title's, or a value, as a heading.
    return hits if hits > 1 else 0, len(filled) > 1, len(filled) - 2 * values


def _is_comment(cells: list[str], width: int) -> bool:
    if not cells[0].startswith(("#", "```")):  # the fence of a table copied from Markdown
        return False
    return not any(cells[1:]) or (cells[0].startswith("# ") and len(cells) != width)


def _records(lines: list[str], separator: str, start: int) -> Iterator[Record]:
    """A stray quote spoils its own line only, where it would swallow those below."""
    while start < len(lines):
        rest = (lines[index] for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        done = 0
        try:
            for cells in reader:
                yield Record(start + done + 1, cells)
                done = reader.line_num
            return
        except csv.Error:
            start += done + 1
            yield _lone_record(start, lines[start - 1], separator)


def _lone_record(line: int, text: str, separator: str) -> Record:
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return Record(line, [], f"a cell is longer than {csv.field_size_limit():,} characters")
    if cells[-1].endswith("\n"):
        return Record(line, cells, 'a quote (") is opened and never closed')
    return Record(line, cells)
