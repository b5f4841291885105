import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli import road_closures
from meek.cli.options import json_option, option, subcommand
from meek.cli.values import BOX, FILE, number
from meek.protocol.errors import MeekError, require_extra
from meek.protocol.text import count, printable, span

if TYPE_CHECKING:
    from meek.travel.geo import Place
    from meek.travel.roads.travel import Roads

_BY = {"car": "by car", "bike": "by bike", "foot": "on foot"}


@subcommand("build")
@click.argument("extract", type=FILE)
@option("--out", metavar="MAP", type=FILE, required=True, help="The map file to write.")
@option("--area", type=BOX, help="Keep only the roads in this box: south,west,north,east.")
@option("--credit", help="Whom the console credits.  [default: © OpenStreetMap contributors]")
@json_option
def build(
    extract: Path,
    out: Path,
    area: tuple[float, float, float, float] | None,
    credit: str | None,
    as_json: bool,
) -> None:
    """Make a map from an OpenStreetMap extract (.osm.pbf or .osm)."""
    require_extra("roads", "osmium", "scipy", "shapely", purpose="meek roads build")
    from meek.travel.atlas.building import OSM_CREDIT
    from meek.travel.roads.building import build_map

    def progress(step: str) -> None:
        click.echo(f"{printable(step)}...", err=True)

    credit = OSM_CREDIT if credit is None else credit
    made = build_map(extract, out, area=area, credit=credit, progress=progress)
    if as_json:
        click.echo(json.dumps({"map": str(out), **asdict(made)}))
        return
    lines = [
        f"Wrote {out}, {made.bytes / 1e6:.1f} MB.",
        "  Area:   " + ",".join(f"{edge:.4f}" for edge in made.bounds),
        "  Roads:  " + ", ".join(f"{km:,.0f} km {_BY[mode]}" for mode, km in made.km.items()),
        "  Turns:  " + count(made.turn_restrictions, "restriction"),
        f"  Search: {count(made.places.get('street', 0), 'street')}, "
        f"{made.places.get('address', 0):,} with a house number",
        *([f"  Credit: {credit}"] if credit else []),
        f"Use it with `meek serve --roads {out}`.",
    ]
    click.echo("\n".join(map(printable, lines)))


@subcommand("route")
@click.argument("path", metavar="[MAP]", type=FILE, required=False)
@option("--roads", metavar="MAP", type=FILE, help="The map, if it is not given first.")
@option("--from", "origin", metavar="PLACE", required=True, help="LAT,LON, or an address.")
@option("--to", "target", metavar="PLACE", required=True, help="LAT,LON, or an address.")
@option("--mode", type=click.Choice(list(_BY), case_sensitive=False), default="car")
@option("--max-speed", "max_speed_kmh", type=number(0.1, 2000), default=130.0, help="In km/h.")
@json_option
def route(
    path: Path | None,
    roads: Path | None,
    origin: str,
    target: str,
    mode: str,
    max_speed_kmh: float,
    as_json: bool,
) -> None:
    """Print one trip: its time, its length and, with --json, its line."""
    from meek.travel.geo import distance_km
    from meek.travel.model import Pace
    from meek.travel.roads import load_roads

    if not (path := path or roads):
        raise click.UsageError("name the map: meek roads route MAP --from PLACE --to PLACE")
    travel = load_roads(path)
    ends = _place(travel, origin), _place(travel, target)
    way = travel.way(*ends, Pace(max_speed_kmh, mode))
    time_s, km = way.trip
    if time_s == math.inf:
        raise MeekError(f"there is no route {_BY[mode]} from {origin} to {target}")
    off = [text for text, end in zip((origin, target), ends, strict=True) if travel.off_map(end)]
    if as_json:
        line = [[round(place.lat, 7), round(place.lon, 7)] for place in way.places]
        trip = {"time_s": round(time_s, 2), "distance_km": round(km, 4), "off_map": bool(off)}
        click.echo(json.dumps({"mode": mode, **trip, "line": line}))
    elif off:
        click.echo(printable(f"{span(time_s)}, {km:.2f} km straight: {off[0]} is off the map"))
    else:
        straight_km = distance_km(*ends)
        click.echo(f"{span(time_s)} {_BY[mode]}, {km:.2f} km ({straight_km:.2f} km straight)")


def _place(roads: "Roads", text: str) -> "Place":
    from meek.travel.atlas import Atlas
    from meek.travel.geo import Place

    if point := road_closures.coordinates(text):
        return Place(*point)
    south, west, north, east = roads.bounds
    found = Atlas(roads.atlas()).find(text, Place((south + north) / 2, (west + east) / 2), 1)
    if not found:
        raise MeekError(f"the map has no place like {text!r}; give it as LAT,LON")
    click.echo(printable(f"meek: {text!r} is taken for {found[0].label}"), err=True)
    return Place(found[0].lat, found[0].lon)


command = click.Group(
    "roads",
    [build, route, road_closures.close, road_closures.open_, road_closures.list_],
    help="Build a map of roads, try a route, and close or open roads.",
)
