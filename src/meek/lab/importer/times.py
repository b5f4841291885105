"""A time that a log spreads over several columns, put together as one text."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo

from meek.files.conventions import Conventions
from meek.files.stamps import is_clock, month_number, parse_stamp
from meek.lab.importer import vocabulary as v
from meek.lab.importer.samples import Sample, listed

# Databases give a bare time of day the first date that they know.
_NO_DATE = re.compile(
    r"(1899.12.3[01]|12.3[01].1899|3[01].12.1899|(1900|1970|0001).0?1.0?1|0?1.0?1.(1900|1970))[T ]"
)
_CLOCK_AFTER_DATE = re.compile(r"[T ]\d\d?:\d\d.*$", re.IGNORECASE)


def whole(text: str) -> int | None:
    return int(match[1]) if (match := re.fullmatch(r"(\d{1,6})([.,]0+)?", text, re.ASCII)) else None


def clock_of(text: str) -> str | None:
    """The time of day in a cell that holds no real date."""
    if stand_in := _NO_DATE.match(text):
        text = re.sub(r"Z$|\+00(:?00)?$", "", text[stand_in.end() :])
    elif re.fullmatch(r"0[.,]\d{3,}", text):  # a spreadsheet's fraction of a day
        return str(timedelta(seconds=min(86_399, round(float(text.replace(",", ".")) * 86_400))))
    elif re.fullmatch(r"\d{3,6}\.0", text):
        text = text[:-2]
    return text if is_clock(text) else None


@dataclass(frozen=True, slots=True)
class Timing:
    date: tuple[Sample, ...]
    """One column; or the year, month and day; or none, where `clock` has the date too."""
    clock: tuple[Sample, ...]
    """One column, or the hour, minute and second."""
    half: Sample | None = None
    """AM or PM."""

    def __str__(self) -> str:
        return listed(self.columns)

    @property
    def columns(self) -> tuple[Sample, ...]:
        return (*self.date, *self.clock, *([self.half] if self.half else []))

    @property
    def says_utc(self) -> bool:
        return any(column.words & v.UTC for column in self.columns)

    @property
    def to_the_hour(self) -> bool:
        cells = self.clock[0].cells.values()
        alone = bool(self.date) and len(self.clock) == 1
        return alone and all((hour := whole(text)) is not None and hour <= 24 for text in cells)

    def texts(
        self, lines: Collection[int], cell: Callable[[Sample, int], str], conventions: Conventions
    ) -> Iterator[tuple[int, str]]:
        """Each line's date and time, or nothing where a part is empty."""
        hourly = self.to_the_hour
        # A spreadsheet turns 0005 into 5, and 000500 into 500.
        numbers = [whole(text) or 0 for text in self.clock[0].cells.values()]
        digits = 6 if 2 * sum(number > 2400 for number in numbers) > len(numbers) else 4
        for line in lines:
            date, clock = (
                [cell(column, line) for column in part] for part in (self.date, self.clock)
            )
            if not all(date + clock):
                yield line, ""
            elif not date:
                yield line, clock[0]
            else:
                time = _clock([*clock, "0"] if hourly else clock, digits)
                half = cell(self.half, line) if self.half and time[-1:].isdigit() else ""
                yield line, f"{_date(date, conventions.timezone)} {time} {half}".rstrip()


def _clock(parts: list[str], digits: int) -> str:
    if parts[1:]:
        return ":".join(part if (n := whole(part)) is None else f"{n:02}" for part in parts)
    if (number := whole(parts[0])) is not None and not re.fullmatch(r"\d\d?[.,]00", parts[0]):
        return str(number).zfill(digits)
    return clock_of(parts[0]) or _CLOCK_ONLY.sub("", parts[0])


_CLOCK_ONLY = re.compile(r"^.{6,}?[T ](?=\d\d?:\d\d)")


def _date(parts: list[str], zone: tzinfo | None) -> str:
    if len(parts) == 3:
        year, day = whole(parts[0]), whole(parts[2])
        if year is None or day is None:
            return " ".join(parts)
        return f"{year + 2000 * (year < 100)}-{month_number(parts[1]) or parts[1]}-{day}"
    text = " ".join(parts)
    if re.fullmatch(r"[\d.,]+", text) or ":" in text:
        try:
            stamp = parse_stamp(text)
        except ValueError:
            return text
        if (when := stamp.day_first) and when == stamp.month_first:
            if zone and isinstance(stamp.zone, timedelta) and (when.hour or when.minute):
                when = (when - stamp.zone).replace(tzinfo=UTC).astimezone(zone)
            return f"{when:%Y-%m-%d}"
    return _CLOCK_AFTER_DATE.sub("", text)
