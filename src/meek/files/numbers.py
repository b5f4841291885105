"""Numbers and lengths of time, in any country's spelling.

Each parser raises ValueError with a cause that reads on from the quoted cell.
"""

import math
import re
import unicodedata

from meek.protocol.durations import parse_duration

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\1\d{3})*(?!\1)([.,]\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_DECIMAL = re.compile(r"[+-]?\d+([.,])\d+", re.ASCII)
_DASHES = dict.fromkeys([0x2010, 0x2011, 0x2012, 0x2013, 0x2212], "-")


def plain(text: str) -> str:
    """With ASCII for typographic minus signs, wide digits and fixed spaces."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).translate(_DASHES)


def decimal_mark(text: str) -> str | None:
    """The mark in `text`, if it can be read as a decimal fraction."""
    match = _DECIMAL.fullmatch(plain(text))
    return match[1] if match else None


def reads_two_ways(text: str) -> bool:
    """Like 1,800, which is 1800 or 1.8."""
    return _EITHER.fullmatch(plain(text)) is not None


def parse_number(text: str, mark: str | None = None) -> float:
    """`mark` is the file's decimal mark, which only a number that reads two ways needs."""
    text = plain(text)
    if either := _EITHER.fullmatch(text):
        whole, fraction = text.replace(either[1], ""), text.replace(",", ".")
        if mark is None:
            raise ValueError(f"may be {whole} or {float(fraction):g}; write it as one of those")
        return float(fraction if either[1] == mark else whole)
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    elif not _PLAIN.fullmatch(text):
        raise ValueError("is not a number")
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError("is too large")
    return value


def parse_seconds(text: str, mark: str | None = None) -> float:
    """A number of seconds, `40m`, `1h30m` or `0:40:00`."""
    text = plain(text).lower()
    if clock := re.fullmatch(r"(\d{1,4}):([0-5]\d):([0-5]\d)", text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])
    text = re.sub(r"(?<![a-z])(s|m|h|d)(?:ec(?:ond)?|in(?:ute)?|(?:ou)?r|ay)s?\b", r"\1", text)
    number, unit = (text[:-1].strip(), text[-1]) if text.endswith(tuple("smhd")) else (text, "s")
    if _PLAIN.fullmatch(number) or _GROUPED.fullmatch(number):
        return parse_number(number, mark) * parse_duration("1" + unit)
    try:
        return parse_duration(text)
    except ValueError:
        raise ValueError("is not a length of time such as 2400, 40m or 0:40:00") from None
