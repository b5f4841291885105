"""Kinds of value that flags take."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any

import click

from meek.protocol.durations import parse_duration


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


def _time(text: str) -> datetime:
    try:
        when = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        when = None
    if when is None or when.utcoffset() is None:
        raise ValueError(f"{text!r} is not a time with an offset, such as 2027-01-05T09:00:00Z")
    return when


def _listed(_ctx: click.Context, _param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


# For an option that may be repeated, or given once with commas.
LIST: dict[str, Any] = {"multiple": True, "callback": _listed}
PORT = click.IntRange(1, 65535)
TIME = Parsed("time", _time)
TIME_SCALE = number(0.01, 100_000)
DURATION = Parsed("duration", parse_duration)
BOX = Parsed("s,w,n,e", _box)
