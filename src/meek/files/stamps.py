"""One cell's date and time as written, before its column settles the order and the zone."""

import re
import unicodedata
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from meek.files.numbers import plain


class Stamp(NamedTuple):
    """At least one reading is a real date. They differ for the likes of 01/02/2024."""

    day_first: datetime | None
    month_first: datetime | None
    zone: timedelta | str | None = None
    """An offset, or an abbreviation such as PDT."""
    is_epoch: bool = False
    has_clock: bool = True


_MONTH_NAMES = [
    "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER",
    "JANUAR FEBRUAR MARZ APRIL MAI JUNI JULI AUGUST SEPTEMBER OKTOBER NOVEMBER DEZEMBER",
    "JANUARI FEBRUARI MAART APRIL MEI JUNI JULI AUGUSTUS SEPTEMBER OKTOBER NOVEMBER DECEMBER",
    "JANVIER FEVRIER MARS AVRIL MAI JUIN JUILLET AOUT SEPTEMBRE OCTOBRE NOVEMBRE DECEMBRE",
    "ENERO FEBRERO MARZO ABRIL MAYO JUNIO JULIO AGOSTO SEPTIEMBRE OCTUBRE NOVIEMBRE DICIEMBRE",
    "JANEIRO FEVEREIRO MARCO ABRIL MAIO JUNHO JULHO AGOSTO SETEMBRO OUTUBRO NOVEMBRO DEZEMBRO",
    "GENNAIO FEBBRAIO MARZO APRILE MAGGIO GIUGNO LUGLIO AGOSTO SETTEMBRE OTTOBRE NOVEMBRE DICEMBRE",
]
_MONTHS = {
    name[:n]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for n in (3, 4, len(name))
    if name[:n] != "JUI"  # June or July
} | {"MRZ": 3, "MRT": 3, "MAJ": 5, "DES": 12}
_EAST_ASIAN_DATE = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?")
_EAST_ASIAN_CLOCK = re.compile(r"(\d\d?) ?[時时시] ?(\d\d?) ?[分분](?: ?(\d\d?) ?[秒초])?")
_CLOCK = (
    r"(?P<hour>\d{1,2})"
    r"(?:[:.H]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?)?"
    r"(?: ?(?P<half>[AP])\.? ?M\.?)?(?: ?(?:H|HRS|UHR))?"
)
_ZONE = (
    r"(?:(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>\d{1,2})(?::?(?P<minutes>[0-5]\d))?"
    r"(?: [A-Z]{3,5}| ?[(\[][^()\[\]]*[)\]])?|\(?(?P<name>Z|[A-Z]{3,5})\)?)"
)
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? )?"
_DAY, _MONTH, _YEAR = r"(?P<d>\d\d?)(?:ST|ND|RD|TH)?", r"(?P<m>[A-Z]{3,10})", r"(?P<y>\d{4}|\d\d)"
_GAP = r"(?:[-/ ]|[.,] ?)"
_DATES = [
    rf"(?P<y>\d{{4}}){_GAP}(?P<m>\d\d?|[A-Z]{{3,9}}){_GAP}{_DAY}\.?",
    rf"(?P<a>\d\d?){_GAP}(?P<b>\d\d?){_GAP}{_YEAR}",
    rf"{_DAY}{_GAP}?{_MONTH}{_GAP}?{_YEAR}",
    rf"{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}",
    r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
]
_FORMS = [
    re.compile(form, re.ASCII)
    for form in [
        *(
            rf"{_WEEKDAY}{date}(?:(?:[T_:]|,? (?:AT |A |AS |UM |- )?){_CLOCK} ?{_ZONE}?)?"
            for date in _DATES
        ),
        *(rf"{_CLOCK} ?{_ZONE}?,? {date}" for date in _DATES[:4]),
        rf"{_WEEKDAY}{_MONTH} {_DAY} {_CLOCK} (?:{_ZONE} )?(?P<y>\d{{4}})",  # as `date` prints it
        rf"{_DATES[4]}(?=\d{{4}}){_CLOCK}{_ZONE}?",
    ]
]
_EPOCH, _SERIAL_ZERO = datetime(1970, 1, 1), datetime(1899, 12, 30)
_COMPACT = re.compile(r"(19|20)\d{6}(\d{4}|\d{6})?")
_NOT_A_TIME = "is not a date and time such as 2027-01-05T09:00:00Z"


def parse_stamp(text: str) -> Stamp:
    """Raises ValueError with a cause that reads on from the quoted cell."""
    text = _tidy(text)
    if wrapped := re.fullmatch(r"/DATE\((\d+)([+-]\d{4})?\)/", text):  # as .NET writes JSON
        text = wrapped[1]
    if re.fullmatch(r"\d[.,]\d{1,8}E\+?\d+", text):
        raise ValueError("was rounded by a spreadsheet; export the column with all its digits")
    if re.fullmatch(r"[1-9]\d{0,2}([,. ])\d{3}(\1\d{3}){2,3}", text):
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d{1,19}([.,]\d+)?(E\+?\d\d?)?", text) and not _COMPACT.fullmatch(text):
        return _from_number(Decimal(text.replace(",", ".")))
    for form in _FORMS:
        if match := form.fullmatch(text):
            return _from_parts(match.groupdict())
    raise ValueError(_NOT_A_TIME)


def is_clock(text: str) -> bool:
    """Whether this is a time of day with no date."""
    return re.fullmatch(f"{_CLOCK} ?{_ZONE}?", _tidy(text)) is not None


def month_number(text: str) -> int | None:
    """Of `3`, `03`, `Mar` or `März`."""
    text = _tidy(text).removesuffix(".0").rstrip(".")
    number = int(text) if re.fullmatch(r"\d\d?", text, re.ASCII) else _MONTHS.get(text, 0)
    return number if 1 <= number <= 12 else None


def _tidy(text: str) -> str:
    if not text.isascii():
        text = _EAST_ASIAN_DATE.sub(r"\1-\2-\3 ", plain(text))
        text = _EAST_ASIAN_CLOCK.sub(lambda m: f"{m[1]}:{m[2]:0>2}:{m[3] or 0:0>2}", text)
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return " ".join(text.upper().split()).replace(" DE ", " ")


def _from_number(number: Decimal) -> Stamp:
    if 25_569 <= number < 73_051:  # a spreadsheet's count of days, 1970 to 2099
        local = _SERIAL_ZERO + timedelta(seconds=round(number * 86_400))
        return Stamp(local, local, has_clock=number % 1 != 0)
    for per_second in (1, 10**3, 10**6, 10**9):
        if 10**8 <= number / per_second < 4_102_444_800:  # 1973 to 2099
            utc = _EPOCH + timedelta(microseconds=round(number * 10**6 / per_second))
            return Stamp(utc, utc, timedelta(0), is_epoch=True)
    raise ValueError(_NOT_A_TIME)


def _from_parts(parts: dict[str, str]) -> Stamp:
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    if not 1900 < year < 9999:  # databases fill an unknown date with one of the two ends
        raise ValueError("has a year that stands for no date")
    clock = _clock(parts)
    if "a" in parts:
        a, b = int(parts["a"]), int(parts["b"])
        day_first, month_first = _on(year, b, a, clock), _on(year, a, b, clock)
    else:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.get(parts["m"], 0)
        day_first = month_first = _on(year, month, int(parts["d"]), clock)
    if not (day_first or month_first):
        raise ValueError("is not a date in the calendar")
    return Stamp(day_first, month_first, _zone(parts), has_clock=bool(parts["hour"]))


def _on(year: int, month: int, day: int, clock: timedelta) -> datetime | None:
    try:
        return datetime(year, month, day) + clock
    except ValueError:
        return None


def _clock(parts: dict[str, str]) -> timedelta:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["hour"] and not (parts["minute"] or parts["half"]):
        raise ValueError("has an hour and no minutes")
    if parts["half"] and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "P" else 0)
    elif parts["half"] == "A":
        raise ValueError("is not a time of day")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("is not a time of day")
    return timedelta(0, hour * 3600 + minute * 60 + second + float(f"0.{parts['fraction'] or 0}"))


def _zone(parts: dict[str, str]) -> timedelta | str | None:
    if parts["sign"]:
        offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        if offset > timedelta(hours=18):
            raise ValueError("has an offset that no place uses")
        return -offset if parts["sign"] == "-" else offset
    return timedelta(0) if parts["name"] in ("Z", "UTC", "GMT") else parts["name"]
