"""What the user says of a log's columns."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Overrides:
    """A column is a heading, or a position counted from 1. Those that a log can do without may
    be `none`. `time` and `date` may be several, separated by commas."""

    time: str | None = None
    date: str | None = None
    lat: str | None = None
    lon: str | None = None
    place: str | None = None
    x: str | None = None
    y: str | None = None
    id: str | None = None
    kind: str | None = None
    unit: str | None = None
    unit_type: str | None = None
    on_scene: str | None = None
    cleared: str | None = None
    sheet: str | None = None
    crs: str | None = None
    lon_first: bool | None = None
    """The order within the one column that holds a place."""
