"""Latitudes and longitudes: decimal, in degrees and minutes, or two in one cell."""

import re

from meek.files.numbers import plain

_NUMBER = r"\d+(?:[.,]\d+)?"
_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(E[+-]?\d{1,3})?", re.ASCII)
_SEXAGESIMAL = re.compile(
    rf"(?P<before>[NSEW+-]?) ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?[°:] ?| )(?P<minutes>{_NUMBER})(?:(?: ?[':] ?| )(?P<seconds>{_NUMBER}))?)?"
    r""" ?[°'"]* ?(?P<after>[NSEW-]?)""",
    re.ASCII,
)
_MARKS = str.maketrans({"º": "°", "˚": "°", "\u2032": "'", "’": "'", "\u2033": '"', "”": '"'})
_SEPARATORS = (";", "/", ", ", " ", ",", r"(?<=[NS]) ", r"(?<=\d),(?=-)")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LON_FIRST = re.compile(
    r"^(SRID=\d+;)?(MULTI)?POINT( ?Z)? ?\(|COORDINATES\W*\["
)  # well-known text and GeoJSON


def parse_latitude(text: str) -> float:
    return _degrees(text, "latitude", "NS", 90)


def parse_longitude(text: str) -> float:
    return _degrees(text, "longitude", "EW", 180)


def parse_point(text: str, lon_first: bool = False) -> tuple[float, float]:
    """Latitude and longitude of `(47.6, -122.3)`, `47,6; -122,3` or `POINT (-122.3 47.6)`."""
    first, second, says_lon_first = split_point(text)
    lat, lon = (second, first) if lon_first or says_lon_first else (first, second)
    try:
        return parse_latitude(lat), parse_longitude(lon)
    except ValueError as error:
        raise ValueError(f"has a part that {error}") from None


def split_point(text: str) -> tuple[str, str, bool]:
    """The two parts in their order, and whether the cell's form puts the longitude first."""
    text, lon_first = _tidy(text), False
    # Socrata writes its old kind of location with names, in one order or the other.
    named = [re.search(rf"{axis}\W*?(-?\d+\.\d+)", text) for axis in ("LATITUDE", "LONGITUDE")]
    if named[0] and named[1]:
        return named[0][1], named[1][1], False
    if bracketed := _BRACKETED.findall(text):  # an address may stand before it
        lon_first = bool(_LON_FIRST.search(text))
        text = bracketed[-1].strip()
        if lon_first and len(xyz := text.replace(",", " ").split()) == 3 and "." in xyz[0]:
            text = " ".join(xyz[:2])
    # 47,53 is one number with a decimal comma, not two.
    for separator in () if _DECIMAL.fullmatch(text) else _SEPARATORS:
        parts = [part.strip() for part in re.split(separator, text)]
        if len(parts) == 2 and all(
            _DECIMAL.fullmatch(p) or _SEXAGESIMAL.fullmatch(p) for p in parts
        ):
            return parts[0], parts[1], lon_first or bool(re.search("^[EW]|[EW]$", parts[0]))
    raise ValueError("is not a place such as (47.61, -122.33)")


def _tidy(text: str) -> str:
    return " ".join(plain(text if text.isascii() else text.translate(_MARKS)).upper().split())


def _degrees(text: str, what: str, sides: str, limit: int) -> float:
    text = _tidy(text)
    if re.fullmatch(rf"\({_NUMBER}\)", text):  # a negative number, as accountants write it
        text = "-" + text[1:-1]
    if _DECIMAL.fullmatch(text):
        value = float(text.replace(",", "."))
    elif match := _SEXAGESIMAL.fullmatch(text):
        side = match["before"] + match["after"]
        degrees, minutes, seconds = (
            float((match[part] or "0").replace(",", "."))
            for part in ("degrees", "minutes", "seconds")
        )
        stray_fraction = match["minutes"] and not degrees.is_integer()
        if side not in ("", "+", "-", *sides) or max(minutes, seconds) >= 60 or stray_fraction:
            raise ValueError(f"is not a {what}")
        value = (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", sides[1]) else 1)
    else:
        raise ValueError(f"is not a {what} in degrees")
    if abs(value) > limit:
        hint = "; are latitude and longitude swapped?" if abs(value) <= 180 else ""
        raise ValueError(f"is not a {what} from -{limit} to {limit}{hint}")
    return value
