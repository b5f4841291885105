"""Closures of roads."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from meek.protocol import limits
from meek.protocol.fields import Label, Lat, Lon, Name, Time
from meek.protocol.messages.base import Message, Point, Question


def _corner(value: object) -> object:
    pair = isinstance(value, list | tuple) and len(value) == 2
    return dict(zip(("lat", "lon"), value, strict=True)) if pair else value  # type: ignore[call-overload]


Radius = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=limits.CLOSURE_RADIUS_M)]
Polygon = Annotated[
    list[Annotated[Point, BeforeValidator(_corner)]],
    Field(min_length=3, max_length=limits.CLOSURE_CORNERS),
]


class Closure(Message):
    """An area whose roads are closed: a circle or a polygon."""

    id: Name
    """The closure's name. Closing under the same name again replaces it."""
    lat: Lat | None = None
    """The circle's centre, in degrees north."""
    lon: Lon | None = None
    """The circle's centre, in degrees east."""
    radius_m: Radius | None = None
    """The circle's radius, in metres."""
    polygon: Polygon | None = None
    """The corners, in order. In a request, each may also be a pair `[lat, lon]`."""
    until: Time | None = None
    """When it lapses."""
    note: Label | None = None
    """Why it is closed."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = [part is not None for part in (self.lat, self.lon, self.radius_m)]
        if given != [self.polygon is None] * 3:
            raise ValueError("give either 'lat', 'lon' and 'radius_m', or 'polygon'")
        return self


class CloseRequest(Closure, Question):
    """A supervisor's request to close an area's roads."""

    model_config = Question.model_config


class OpenRequest(Question):
    """A supervisor's request to lift a closure."""

    id: Name
    """The closure's name."""


class Closures(Message):
    """The closures in force. It replaces the list before."""

    closures: list[Closure]
    """Empty when every road is open."""
