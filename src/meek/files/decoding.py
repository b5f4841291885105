"""From a file's bytes to its text."""

import codecs
import re
from pathlib import Path

from meek.files.notices import warn
from meek.protocol.errors import MeekError

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save the table as .xlsx or CSV",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"PAR1\x15": "a Parquet file; export the table as CSV",
    b"%PDF-": "a PDF; export the table as CSV",
    b"SQLite format 3\0": "an SQLite database, not a CSV file",
}
_ESCAPED = re.compile("[\udc80-\udcff]")
# Windows reads the five bytes that its code page leaves out as Latin-1 does.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        return decode_text(path, path.read_bytes(), encoding)
    except OSError as error:
        raise MeekError(f"{path}: {error.strerror}") from error


def decode_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    """The text, with every kind of line end as `\\n`. A byte-order mark overrules `encoding`."""
    if data[257:262] == b"ustar":
        raise MeekError(f"{path} is a tar archive; unpack it first")
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise MeekError(f"{path} is {what}")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    text = _decode(path, data, encoding) if encoding else _decode_unmarked(path, data)
    # DOS tools end a file with Ctrl-Z, and a crash can leave it padded with zeros.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if _is_binary(text.count("\0"), len(text)):
        raise MeekError(f"{path} is not text (it has zero bytes); save it as CSV in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _is_binary(zeros: int, length: int) -> bool:
    """A stray zero byte spoils only its row."""
    return zeros > max(2, length // 500)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators fill any table, and in UTF-16 each has a zero for its other byte."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(len(data[:4096]) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise MeekError(
            f"{path}, line {line}: not valid {encoding}; save the file as UTF-8, "
            "or name its encoding with --encoding"
        ) from None


def _decode_unmarked(path: Path, data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    # A line at a time, since a log that several programs append to may mix the two.
    lines, legacy = [], []
    for number, line in enumerate(data.splitlines(keepends=True), 1):
        text = line.decode(errors="surrogateescape")
        if invalid := len(_ESCAPED.findall(text)):
            legacy.append(number)
            if 2 * invalid > sum(not c.isascii() for c in text):  # more than a stray byte
                text = line.decode("ascii", "surrogateescape")
        lines.append(text.translate(_WINDOWS_1252) if invalid else text)
    if not _is_binary(data.count(0), len(data)):
        warn(
            f"{path}, line {legacy[0]}: not UTF-8, so read as Windows-1252; "
            "for another code page pass --encoding, such as --encoding cp1250"
        )
    return "".join(lines)
