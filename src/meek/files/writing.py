"""CSV that a spreadsheet opens as data, never as formulas."""

import csv
import os
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from meek.protocol.clock import moment
from meek.protocol.errors import MeekError

Cell = str | float | None

# A spreadsheet set to another separator also starts a cell after these characters.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
# Text that already has apostrophes there gets one more, so that taking one off is exact.
_FORMULA = r"""(?='*(?:[ "]*[=+\-@]|[\t\r\n]))"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA)
_GUARDED = re.compile(_CELL_START + "'" + _FORMULA)


def guard(text: str) -> str:
    """Put an apostrophe ahead of whatever a spreadsheet would run."""
    return _UNGUARDED.sub("'", text)


def unguard(text: str) -> str:
    return _GUARDED.sub("", text) if "'" in text else text


def time_cell(seconds: float) -> str:
    """RFC 3339 in UTC, with microseconds where there are any."""
    return moment(seconds).isoformat().replace("+00:00", "Z")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write UTF-8 CSV, whole or not at all. Pass numbers as numbers: only text is guarded."""
    try:
        stream = path.parent in (Path("/dev"), Path("/dev/fd"))
        if path.exists() and (stream or not path.is_file()):  # these cannot be replaced
            with path.open("a", encoding="utf-8", newline="") as file:
                write_rows(file, header, rows)
        else:
            _replace(path.resolve(), header, rows)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise MeekError(f"cannot write {path}: {error.strerror}") from error


def refuse_overwrite(out: Path, *inputs: Path | None) -> None:
    for path in inputs:
        if path and out.is_file() and path.exists() and out.samefile(path):
            raise MeekError(f"writing {out} would destroy the input {path}; choose another name")


def _replace(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.tmp")
    file = draft.open("w", encoding="utf-8", newline="")
    try:
        with file:
            if path.exists():
                shutil.copymode(path, draft)
            write_rows(file, header, rows)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_spell, header))
    writer.writerows(map(_spell, row) for row in rows)


def _spell(cell: Cell) -> str:
    if isinstance(cell, str):
        # The csv module quotes only the line end that it writes itself.
        return guard(cell.replace("\r\n", "\n").replace("\r", "\n"))
    return "" if cell is None else str(cell).removesuffix(".0")
