"""A file's shape: its separator, its header, and its records with their lines."""

import csv
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from meek.files.archives import Part, read_parts
from meek.files.decoding import decode_text
from meek.files.features import is_json, read_features
from meek.files.notices import quoted
from meek.files.workbooks import read_workbook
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
    body: Callable[[], Iterable[Record]]
    """The rows below the header, as the file has them."""
    length: int
    """About how many those are."""
    name: str = ""
    """Which table it is, in a workbook or an archive."""
    crs: str | None = None
    """The coordinate system that the file names, unless that is WGS 84."""

    def records(self) -> Iterator[Record]:
        """Those below the header, less empty rows, comments and repeats of the header."""
        width, names = len(self.header), [key(name) for name in self.header]
        first = next(index for index, name in enumerate(self.header) if name)
        for record in self.body():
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
    """Of several tables in one file, the one whose header holds most `known` keys."""
    sheets = open_sheets(path, known, encoding)
    most = max(_likeness(sheet.header, known)[0] for sheet in sheets)
    best, *rivals = (sheet for sheet in sheets if _likeness(sheet.header, known)[0] == most)
    if rivals and most:
        raise several_tables([best, *rivals], "save the one that is meant as a file of its own")
    return best


def open_sheets(path: Path, known: Container[str], encoding: str | None = None) -> list[Sheet]:
    """Every table in a file. A header is the early row that holds most `known` keys."""
    sheets: list[Sheet] = []
    faults = []
    for part in read_parts(path):
        try:
            sheets += _sheets(path, part, known, encoding)
        except MeekError as error:
            if part.name and not part.name.lower().endswith(".txt"):
                raise MeekError(f"{error} (in {quoted(part.name)})") from None
            faults.append(error)  # the notes that come with a table need not be readable
    if not sheets:
        raise faults[0] if faults else MeekError(f"{path} is empty")
    return sheets


def several_tables(sheets: Sequence[Sheet], advice: str) -> MeekError:
    names = ", ".join(quoted(sheet.name) for sheet in sheets[:20])
    return MeekError(f"{sheets[0].path} holds {len(sheets)} such tables ({names}); {advice}")


def _sheets(path: Path, part: Part, known: Container[str], encoding: str | None) -> Iterator[Sheet]:
    if part.is_workbook:
        for title, rows in read_workbook(path, part.data).items():
            early = [(n, [*map(clean, row)]) for n, row in enumerate(rows[:_HEADER_WITHIN], 1)]
            if filled := [(n, cells) for n, cells in early if any(cells)]:
                line, header = max(filled, key=lambda row: _likeness(row[1], known))
                header += [""] * (max(map(len, rows)) - len(header))  # notes beside the table
                body = partial(_numbered, rows[line:], line + 1)
                name = f"{part.name}/{title}" if part.name else title
                yield Sheet(path, ",", header, line, body, len(rows), name)
    elif is_json(text := decode_text(path, part.data, encoding)):
        table = read_features(path, text)
        header, body = [*map(clean, table.header)], partial(_numbered, table.rows, 1)
        yield Sheet(path, ",", header, 1, body, len(table.rows), part.name, table.crs)
    elif text.strip():
        yield _delimited(path, part.name, text, known)


def _numbered(rows: list[list[str]], first: int) -> Iterator[Record]:
    return (Record(line, [*row] or [""]) for line, row in enumerate(rows, first))


def _delimited(path: Path, name: str, text: str, known: Container[str]) -> Sheet:
    lines = [line + "\n" for line in text.split("\n")]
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
    if lines[top].lstrip().startswith(("<?xml", "<!", "<html")):
        raise MeekError(f"{path} is XML or a web page; export the table as CSV")
    separator, line, header = max(candidates, key=lambda c: _likeness(c[2], known))

    def body() -> Iterator[Record]:
        return islice(_records(lines, separator, line - 1), 1, None)

    return Sheet(path, separator, header, line, body, len(lines), name)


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
