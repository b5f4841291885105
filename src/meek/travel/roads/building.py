"""From an OpenStreetMap extract to a map file."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from meek.protocol.errors import MeekError
from meek.protocol.fields import MODES
from meek.travel.atlas import Atlas, build_atlas
from meek.travel.atlas.building import OSM_CREDIT
from meek.travel.roads.extract import read_extract
from meek.travel.roads.links import Box
from meek.travel.roads.mapfile import write_map
from meek.travel.roads.network import Layout
from meek.travel.roads.turns import graph_of
from meek.travel.roads.zoning import MOST_ZONES, zones_of

# Every node's place is held while the ways are read, at 16 bytes for about 8 in the file.
MOST_BYTES = 1 << 30


@dataclass(frozen=True, slots=True)
class Summary:
    bounds: Box
    km: dict[str, float]
    """By mode, the roads that it may use."""
    turn_restrictions: int
    places: dict[str, int]
    """By kind, what can be searched for."""
    bytes: int


def build_map(
    extract: Path,
    out: Path,
    *,
    area: Box | None = None,
    credit: str | None = OSM_CREDIT,
    progress: Callable[[str], None] = lambda _: None,
) -> Summary:
    _check(extract, out)
    try:
        progress(f"Reading the roads of {extract}")
        roads = read_extract(extract, area)
        progress("Indexing streets and addresses")
        with _in_order(extract) as ordered:
            atlas = build_atlas(ordered, area, credit)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise MeekError(_unreadable(extract, error)) from error
    links = roads.links
    arrays: dict[str, Any] = {f"links/{n}": getattr(links, n) for n in ("lat", "lon", "first")}
    km, restrictions = dict.fromkeys(MODES, 0.0), 0
    for mode in MODES:
        graph, obeyed = graph_of(roads, mode)
        if graph.joins.any():
            progress(f"Timing trips {'on' if mode == 'foot' else 'by'} {mode}")
            zones = zones_of(Layout(links, graph), MOST_ZONES[mode])
            for name, array in (graph._asdict() | zones._asdict()).items():
                arrays[f"{mode}/{name}"] = (
                    array.astype(np.int32) if array.dtype == np.int64 else array
                )
            km[mode] = float(links.km[np.unique(graph.arc // 2)].sum())
            restrictions = max(restrictions, obeyed)
    if not (modes := [mode for mode in MODES if f"{mode}/arc" in arrays]):
        raise MeekError(f"{extract} has only motorways, on which no trip may begin or end")
    write_map(out, {"credit": credit, "modes": modes}, arrays, atlas)
    return Summary(links.bounds, km, restrictions, Atlas(atlas).counts, out.stat().st_size)


@contextlib.contextmanager
def _in_order(extract: Path) -> Iterator[Path]:
    """Editors and the Overpass API write XML in any order, and areas can be joined in only one."""
    if extract.suffix != ".osm":
        yield extract
        return
    with tempfile.TemporaryDirectory() as folder:
        ordered, reader = Path(folder, "ordered.osm.pbf"), osmium.MergeInputReader()
        reader.add_file(str(extract))
        with osmium.SimpleWriter(str(ordered)) as writer:
            reader.apply(writer)
        yield ordered


def _check(extract: Path, out: Path) -> None:
    """Before the long work."""
    if not extract.is_file():
        raise MeekError(f"cannot read {extract}: there is no such file")
    if not (size := extract.stat().st_size):
        raise MeekError(f"{extract} is empty; did its download fail?")
    if size > MOST_BYTES * (4 if extract.suffix == ".osm" else 1):
        raise MeekError(
            f"{extract} is too large, at {size / 1e9:.1f} GB: download a smaller region, or cut "
            "one out with `osmium extract --bbox WEST,SOUTH,EAST,NORTH`"
        )
    if out.exists() and (not out.is_file() or out.samefile(extract)):
        raise MeekError(f"writing the map to {out} would destroy it; choose another name")
    if not out.parent.is_dir():
        raise MeekError(f"cannot write {out}: there is no folder {out.parent}")


def _unreadable(extract: Path, error: Exception) -> str:
    with extract.open("rb") as file:
        if b"<html" in file.read(1024).lower():
            return f"{extract} is a web page, not an extract; download the .osm.pbf file itself"
    if "detect file format" in str(error):
        return (
            f"cannot tell what {extract} is: its name must end in .osm.pbf or .osm, in lower case"
        )
    return f"{extract} is damaged, cut short or not an OpenStreetMap extract: {error}"
