"""`meek roads close`, `open` and `list`."""

import json
from typing import TYPE_CHECKING

import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target, broker_options
from meek.cli.options import json_option, option, subcommand, zone_option
from meek.cli.values import WHEN, Parsed, When, ahead, number
from meek.protocol.errors import MeekError
from meek.protocol.limits import CLOSURE_RADIUS_M
from meek.protocol.text import aligned, count, local_time

if TYPE_CHECKING:
    from meek.client import Client
    from meek.protocol.messages import Closure, Reply


def coordinates(text: str) -> tuple[float, float] | None:
    """None unless the text is two numbers."""
    try:
        lat, lon = map(float, text.replace(",", " ").split())
    except ValueError:
        return None
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise MeekError(f"{text!r} is no place on the globe: give the latitude first")
    return lat, lon


def _corners(text: str) -> list[tuple[float, float]]:
    numbers = text.replace(",", " ").replace(";", " ").split()
    corners = [coordinates(" ".join(numbers[at : at + 2])) for at in range(0, len(numbers), 2)]
    if len(corners) < 3 or None in corners:
        raise ValueError(f"{text!r} is not three or more corners, as 'LAT,LON LAT,LON LAT,LON'")
    return [corner for corner in corners if corner]


@subcommand("close")
@click.argument("id", metavar="NAME")
@option("--lat", type=number(-90, 90), help="The middle of a circle.")
@option("--lon", type=number(-180, 180))
@option(
    "--radius",
    "radius_m",
    metavar="METRES",
    type=number(1, CLOSURE_RADIUS_M),
    default=50.0,
    help="Of the circle.",
)
@option("--polygon", type=Parsed("corners", _corners), help="Instead: 'LAT,LON LAT,LON LAT,LON'.")
@option("--until", type=WHEN, help="When it lapses, as 18:00 or 8h.")
@option("--note", help="Why it is closed.")
@asking_options
def close(
    id: str,
    lat: float | None,
    lon: float | None,
    radius_m: float,
    polygon: list[tuple[float, float]] | None,
    until: When | None,
    note: str | None,
    asker: Asker,
    target: Target,
) -> None:
    """As a supervisor, close every road in an area.

    Bookings that it delays or cuts off get an alert, or move. Closing under the same NAME again
    replaces the area.
    """
    if [lat is None, lon is None] != [bool(polygon)] * 2:
        raise click.UsageError("give either --lat and --lon, or --polygon")
    words = [f"{id} is closed"]

    async def send(client: "Client") -> "Reply":
        if lapses := ahead(until, client.now()):
            words.append(f"until {local_time(lapses)}")
        radius = None if polygon else radius_m
        return await client.close_roads(
            id, lat=lat, lon=lon, radius_m=radius, polygon=polygon, until=lapses, note=note
        )

    asker.ask(target, send, wording=lambda reply: _with_detail(" ".join(words), reply))


@subcommand("open")
@click.argument("id", metavar="NAME")
@asking_options
def open_(id: str, asker: Asker, target: Target) -> None:
    """As a supervisor, lift a closure."""
    asker.ask(
        target,
        lambda client: client.open_roads(id),
        wording=lambda reply: [reply.detail or f"{id} is open"],
    )


def _with_detail(line: str, reply: "Reply") -> list[str]:
    return [f"{line}, but {reply.detail}" if reply.detail else line]


@subcommand("list")
@json_option
@zone_option
@broker_options
def list_(as_json: bool, target: Target) -> None:
    """List the closures in force."""
    from meek.cli.running import run
    from meek.cli.stored_view import stored_view

    view = run(stored_view(target, [target.topics.closures, target.topics.coordinator]))
    if not view.coordinator and not view.closures:
        raise MeekError(
            f"nothing is known of region {target.topics.region}: no coordinator has served it, "
            "or this account may not read it"
        )
    if not view.coordinator_alive:
        click.echo("meek: no coordinator is online, so the list may be old", err=True)
    if as_json:
        listed = [c.model_dump(mode="json", exclude_none=True) for c in view.closures]
        click.echo(json.dumps({"closures": listed}))
        return
    if view.closures:
        click.echo(
            "\n".join(aligned([["Name", "Area", "Until", "Note"], *map(_row, view.closures)]))
        )
    click.echo(f"{count(len(view.closures), 'closure')}.")


def _row(closure: "Closure") -> list[str]:
    if corners := closure.polygon:
        area = f"{len(corners)} corners, from {corners[0].lat:.5f}, {corners[0].lon:.5f}"
    else:
        area = f"{closure.radius_m:,g} m around {closure.lat:.5f}, {closure.lon:.5f}"
    return [
        closure.id,
        area,
        local_time(closure.until) if closure.until else "",
        closure.note or "",
    ]
