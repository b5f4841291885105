"""The bytes of a file, or of each table that is packed inside it."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from meek.files.notices import quoted
from meek.protocol.errors import MeekError

UNPACKED_BYTES = 500_000_000
"""A few kilobytes can unpack to more than any computer holds."""
CELLS = 50_000_000
"""A workbook or JSON need not spell out its empty cells, so its bytes do not bound them."""

_ZIP = b"PK\x03\x04"
_STREAMS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    (b"\xfd7zXZ\0",): lzma.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
}
_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".gz"}
_TABLES |= {".json", ".geojson", ".jsonl", ".ndjson"}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_DEPTH = 3


class Part(NamedTuple):
    name: str
    """Its name in a zip archive. Empty for a file that holds one thing."""
    data: bytes
    is_workbook: bool = False


def read_parts(path: Path) -> list[Part]:
    """A file is known by its first bytes, since downloads often lose or keep the wrong suffix."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise MeekError(f"{path}: {error.strerror}") from error
    try:
        return _Unpacker(path).parts("", data, _DEPTH)
    except NotImplementedError as error:
        raise MeekError(f"{path} cannot be unpacked here ({error}); unpack it first") from None
    except _DAMAGE as error:
        raise MeekError(f"{path} is a damaged or incomplete archive: {error}") from None


def too_many_cells(path: Path) -> MeekError:
    return MeekError(f"{path} has more than {CELLS:,} cells, which is the limit; save it as CSV")


class _Unpacker:
    def __init__(self, path: Path) -> None:
        self._path, self._room = path, UNPACKED_BYTES

    def parts(self, name: str, data: bytes, depth: int) -> list[Part]:
        opener = next((call for marks, call in _STREAMS.items() if data.startswith(marks)), None)
        if not (opener or data.startswith(_ZIP)):
            return [Part(name, data)]
        if not depth:
            raise MeekError(f"{self._path} holds archives within archives; unpack it first")
        if opener:
            with opener(io.BytesIO(data)) as stream:
                return self.parts(name, self._read(stream), depth - 1)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                # The zip module gives no more of a member than its stated size.
                self._spend(sum(member.file_size for member in archive.infolist()))
                return [Part(name, data, is_workbook=True)]
            parts = []
            for member in self._tables(archive):
                self._spend(member.file_size)
                with archive.open(member) as stream:
                    parts += self.parts(member.filename, stream.read(member.file_size), depth - 1)
            return parts

    def _tables(self, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
        files = [
            member
            for member in archive.infolist()
            if not (member.is_dir() or PurePosixPath(member.filename).name.startswith("."))
        ]
        tables = [m for m in files if PurePosixPath(m.filename).suffix.lower() in _TABLES]
        if not tables and len(files) != 1:
            names = ", ".join(quoted(member.filename) for member in files[:5]) or "nothing"
            raise MeekError(f"{self._path} holds no CSV, JSON or .xlsx file, but {names}")
        if any(member.flag_bits & 1 for member in tables or files):
            raise MeekError(f"{self._path} needs a password; unpack it first")
        return tables or files

    def _read(self, stream: io.BufferedIOBase) -> bytes:
        chunks = []
        while chunk := stream.read(1 << 20):
            self._spend(len(chunk))
            chunks.append(chunk)
        return b"".join(chunks)

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise MeekError(
                f"{self._path} unpacks to more than {UNPACKED_BYTES / 1e6:,g} MB, which is the "
                "limit; export a shorter period, or save it as plain CSV"
            )
