"""What a page may ask: a request for the coordinator, or a look at the map."""

import re
from typing import Any

from pydantic import BaseModel

from meek.console.client import ConsoleClient
from meek.console.rows import Row, task_row
from meek.console.streets import Streets
from meek.files.coordinates import parse_point
from meek.protocol.decode import validated
from meek.protocol.errors import MeekError
from meek.protocol.fields import Mode, Note, Speed
from meek.protocol.messages import Message, Point
from meek.protocol.operations import OPERATIONS
from meek.travel.geo import Place
from meek.travel.model import Pace

# Two whole numbers are more often the start of an address than a place.
_HAS_FRACTION = re.compile(r"\d[.,]\d|[°º]")
_IN_LINK = re.compile(r"(?:geo:|[@=/])(-?\d+\.\d+)(?:,|%2C|/)(-?\d+\.\d+)", re.IGNORECASE)


class Ask(BaseModel):
    ask: int
    """Echoed in the answer."""
    op: str
    id: str | None = None
    task: dict[str, Any] | None = None
    """The request's other fields."""


class _Find(Message):
    text: Note
    near: Point


class _Route(Message):
    origin: Point
    target: Point
    max_speed_kmh: Speed
    mode: Mode


async def answer(ask: Ask, client: ConsoleClient, streets: Streets | None) -> Row:
    """The coordinator, and not the console, decides what this account may do."""
    fields = (ask.task or {}) | ({} if ask.id is None else {"id": ask.id})
    if ask.op in OPERATIONS:
        reply = await client.request(ask.op, fields)
        rows = [{"id": one.id} | task_row(one, one.client) for one in reply.tasks or ()]
        return {"reply": reply.model_copy(update={"tasks": None}), "rows": rows}
    if ask.op == "find":
        find = validated(_Find, fields)
        if place := _coordinates(find.text):
            return {"matches": [place]}
        return {"matches": await streets.find(find.text, _place(find.near)) if streets else []}
    if ask.op == "label" and streets:
        return {"label": await streets.label(_place(validated(Point, fields)))}
    if ask.op == "route" and streets:
        route = validated(_Route, fields)
        ends = _place(route.origin), _place(route.target)
        pace = Pace(route.max_speed_kmh, route.mode)
        return {"places": await streets.route(*ends, pace, client.view.closures)}
    raise MeekError(f"this console cannot {ask.op[:64]}")


def _place(point: Point) -> Place:
    return Place(point.lat, point.lon)


def _coordinates(text: str) -> Row | None:
    """As they are typed, or inside a link to a map."""
    if link := _IN_LINK.search(text):
        text = f"{link[1]}, {link[2]}"
    try:
        lat, lon = parse_point(text)
    except ValueError:
        return None
    if not _HAS_FRACTION.search(text):
        return None
    return {"label": f"{lat:.5f}, {lon:.5f}", "kind": "coordinates", "lat": lat, "lon": lon}
