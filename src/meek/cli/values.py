"""Kinds of value that flags take."""

import contextlib
import math
import re
import sys
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

import click

from meek.protocol.durations import parse_duration
from meek.protocol.errors import MeekError
from meek.protocol.text import localised

When = datetime | time | timedelta
"""A time as it was typed. `ahead` or `past` makes it a moment, once the present is known."""

_SURELY_SECONDS = 300
_JUST_PAST = timedelta(hours=1)


class Parsed(click.ParamType[Any]):
    """A value read by a function that raises ValueError with the cause."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def number(low: float, high: float) -> Parsed:
    """Unlike `click.FloatRange`, this refuses NaN."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise ValueError(f"{text!r} is not a number from {low:g} to {high:g}")
        return value

    return Parsed("number", parse)


def _box(text: str) -> tuple[float, float, float, float]:
    if text.strip().lower() == "globe":
        return -90.0, -180.0, 90.0, 180.0
    try:
        south, west, north, east = (float(part) for part in text.split(","))
    except ValueError:
        raise ValueError(f"{text!r} is neither 'globe' nor south,west,north,east") from None
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180 and west != east):
        raise ValueError(f"{text!r} is not a box: give south,west,north,east in degrees")
    return south, west, north, east if east > west else east + 360


class _Duration(Parsed):
    """A bare number is seconds, which a person who types 10 seldom means."""

    def __init__(self, remarks_in_scripts: bool) -> None:
        super().__init__("duration", parse_duration)
        self._remarks_in_scripts = remarks_in_scripts

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        bare = isinstance(value, str) and not value.strip()[-1].isalpha()
        heard = self._remarks_in_scripts or sys.stderr.isatty()
        if bare and heard and param and value != param.default and 0 < seconds < _SURELY_SECONDS:
            n = f"{seconds:g}"
            remark = f"{param.opts[0]} {n} is {n} seconds; for minutes, write {n}m"
            click.echo(f"meek: note: {remark}", err=True)
        return seconds


def _when(text: str) -> When:
    clean = text.strip().upper()
    with contextlib.suppress(ValueError, OverflowError, OSError):
        if re.fullmatch(r"\d{4}-?\d\d-?\d\d([T ].*)?", clean):
            stated = datetime.fromisoformat(clean)
            return stated if stated.tzinfo else localised(stated)
        if clean[-1:].isalpha() and not clean.endswith(("AM", "PM")):
            return timedelta(seconds=parse_duration(clean.removeprefix("+")))
    for pattern in ("%H:%M", "%H:%M:%S", "%I:%M%p", "%I%p"):
        with contextlib.suppress(ValueError):
            return datetime.strptime(clean.replace(" ", ""), pattern).time()
    raise ValueError(
        f"{text!r} is not a time such as 14:00, 2027-01-05T14:00, 2027-01-05T14:00Z or 2h"
    )


def ahead(when: When | None, now: datetime, after: datetime | None = None) -> datetime | None:
    """14:00 is the next local 14:00 (beyond `after`, if given), and 2h is two hours from `now`."""
    # Whoever types 14:00 at five past does not mean tomorrow.
    bound = now - _JUST_PAST
    return _resolved(when, now, max(bound, after or bound), 1)


def past(when: When | None, now: datetime) -> datetime | None:
    """14:00 is the last local 14:00, and 2h is two hours before `now`."""
    return _resolved(when, now, now, -1)


def _resolved(when: When | None, now: datetime, bound: datetime, way: int) -> datetime | None:
    if isinstance(when, timedelta):
        try:
            return now + way * when
        except OverflowError:
            raise MeekError(f"{when.days:,} days from now is outside the calendar") from None
    if not isinstance(when, time):
        return when
    day = localised(bound).date()
    found = localised(datetime.combine(day, when))
    if way * (found - bound) < timedelta(0):
        found = localised(datetime.combine(day + timedelta(days=way), when))
    return found


def _zone(text: str) -> tzinfo:
    import difflib
    import zoneinfo

    name = text.strip().lower().replace(" ", "_")
    if name in ("utc", "gmt", "z"):
        return UTC
    if fixed := re.fullmatch(r"(?:utc|gmt)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    zones = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    if name in zones:
        return zoneinfo.ZoneInfo(zones[name])
    spellings = {key.rpartition("/")[2]: zone for key, zone in zones.items()} | zones
    near = difflib.get_close_matches(name, spellings, 1, 0.8)
    hint = f"did you mean {spellings[near[0]]}?" if near else "give one such as America/Los_Angeles"
    raise ValueError(f"{text!r} is not a time zone; {hint}")


def _listed(_ctx: click.Context, _param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


# For an option that may be repeated, or given once with commas.
LIST: dict[str, Any] = {"multiple": True, "callback": _listed}
PORT = click.IntRange(1, 65535)
WHEN = Parsed("time", _when)
TIME = Parsed("time", lambda text: ahead(_when(text), datetime.now(UTC)))
TIME_SCALE = number(0.01, 100_000)
DURATION = _Duration(remarks_in_scripts=False)
# For a task's own times, where a mistake sends a responder for the wrong length of time.
TASK_DURATION = _Duration(remarks_in_scripts=True)
ZONE = Parsed("zone", _zone)
BOX = Parsed("s,w,n,e", _box)
FILE = click.Path(dir_okay=False, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
