"""From an extract to an atlas: a drawing, an index of places, and what is near each spot."""

import contextlib
import gzip
import itertools
import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from meek.travel.atlas.extract import Box, Features, Line, read_features
from meek.travel.atlas.spelling import address_line, spellings_of, words_of
from meek.travel.geo import EARTH_RADIUS_KM, KM_PER_DEGREE, Floats, vectors

OSM_CREDIT = "© OpenStreetMap contributors"

_SCHEMA = """
CREATE TABLE about (name TEXT PRIMARY KEY, value);
CREATE TABLE places (id INTEGER PRIMARY KEY, kind, label, size, number, street, town, lat, lon);
CREATE TABLE marks (lat, lon, place, PRIMARY KEY (lat, lon, place)) WITHOUT ROWID;
CREATE VIRTUAL TABLE words
    USING fts5 (name, rest, content='', detail=column, columnsize=0, tokenize=ascii);
CREATE VIRTUAL TABLE vocabulary USING fts5vocab (words, row);
"""
_UNITS_PER_DEGREE = 1e6
_TOLERANCE_DEGREES = 8e-6
_MARK_EVERY_KM = 0.06
# Pieces of a street that are further apart are two streets of one name.
_SAME_STREET_KM = 0.8
# Two carriageways cross a street twice, and a building and its door have one address.
_SAME_PLACE_KM = 0.2


class _Place(NamedTuple):
    kind: str
    label: str
    also: str
    lat: float
    lon: float
    number: str | None = None
    street: str | None = None
    town: str | None = None
    marks: Floats | None = None
    """Spots that are described as being near this place."""


def build_atlas(extract: Path, area: Box | None = None, credit: str | None = OSM_CREDIT) -> bytes:
    features = read_features(extract, area)
    places = [*_streets(features.lines), *_distinct([*_crossings(features), *_spots(features)])]
    corners = np.concatenate([line.points for line in features.lines] or [np.zeros((1, 2))])
    about = {
        "credit": credit,
        "bounds": json.dumps([corners.min(axis=0).tolist(), corners.max(axis=0).tolist()]),
        "drawing": gzip.compress(_drawing(features), mtime=0),
    }
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        db.executemany("INSERT INTO about VALUES (?, ?)", about.items())
        for id, place in enumerate(_with_towns(places, features)):
            _insert(db, id, place)
        db.execute("INSERT INTO words (words) VALUES ('optimize')")
        db.commit()
        db.execute("VACUUM")
        return db.serialize()


def _insert(db: sqlite3.Connection, id: int, place: _Place) -> None:
    kind, label, also, lat, lon, number, street, town, marks = place
    name, _, rest = label.partition(", ")
    row = (id, kind, label, len(words_of(name)), number, street, town if rest else None, lat, lon)
    db.execute("INSERT INTO places VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
    texts = (
        " ".join(sorted(spellings_of(t))) for t in (f"{name}, {also}", f"{rest}, {town or ''}")
    )
    db.execute("INSERT INTO words (rowid, name, rest) VALUES (?, ?, ?)", (id, *texts))
    if marks is not None:
        rows = ((*mark, id) for mark in np.round(marks * _UNITS_PER_DEGREE).astype(int).tolist())
        db.executemany("INSERT OR IGNORE INTO marks VALUES (?, ?, ?)", rows)


def _drawing(features: Features) -> bytes:
    """JSON, by kind: lines as a name and steps, surfaces as the steps of each ring. Steps are
    latitudes and longitudes in turn, in millionths of a degree, each from the one before."""

    def steps(points: Floats) -> list[int]:
        fewer = shapely.get_coordinates(shapely.LineString(points).simplify(_TOLERANCE_DEGREES))
        units = np.round(fewer * _UNITS_PER_DEGREE).astype(int)
        return list(np.diff(units, axis=0, prepend=0).ravel().tolist())

    kinds: dict[str, list[Any]] = defaultdict(list)
    for line in features.lines:
        kinds[line.kind].append([line.name, steps(line.points)])
    for kind, surfaces in features.surfaces.items():
        kinds[kind] = [[steps(ring) for ring in rings] for rings in surfaces]
    return json.dumps(kinds, separators=(",", ":"), ensure_ascii=False).encode()


def _tree(points: Floats) -> KDTree:
    """Its distances are in km."""
    return KDTree(vectors(*points.T).T * EARTH_RADIUS_KM)


def _groups(points: Floats, within_km: float) -> Iterator[Any]:
    """The indices of each chain of points that lie so near one another."""
    tree = _tree(points)
    near = tree.sparse_distance_matrix(tree, within_km, output_type="coo_matrix")
    near.data[:] = 1
    count, group_of = connected_components(near, directed=False)
    return (np.flatnonzero(group_of == group) for group in range(count))


def _streets(lines: list[Line]) -> Iterator[_Place]:
    by_name: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        if line.name:
            by_name[line.name].append(line)
    for name, pieces in by_name.items():
        marks = np.concatenate([_marks(line.points) for line in pieces])
        also = " ".join(sorted({line.also for line in pieces}))
        for group in _groups(marks, _SAME_STREET_KM):
            own = marks[group]
            lat, lon = own[np.argmin(((own - own.mean(axis=0)) ** 2).sum(axis=1))].tolist()
            yield _Place("street", name, also, lat, lon, street=name, marks=own)


def _marks(points: Floats) -> Floats:
    """Evenly along a line, and clear of its ends, which it shares with other streets."""
    line = shapely.LineString(points)
    count = min(1000, math.ceil(line.length * KM_PER_DEGREE / _MARK_EVERY_KM) or 1)
    along = shapely.line_interpolate_point(line, (np.arange(count) + 0.5) / count, normalized=True)
    return np.asarray(shapely.get_coordinates(along))


def _crossings(features: Features) -> Iterator[_Place]:
    meeting: dict[int, dict[str, tuple[Line, int]]] = defaultdict(dict)
    for line in features.lines:
        if line.name and line.kind != "path":
            for index, node in enumerate(line.nodes):
                meeting[node][line.name] = line, index
    for streets in meeting.values():
        for first, second in itertools.combinations(sorted(streets), 2):
            (line, index), (other, _) = streets[first], streets[second]
            also = f"{line.also} {other.also}"
            yield _Place("crossing", f"{first} & {second}", also, *line.points[index].tolist())


def _spots(features: Features) -> Iterator[_Place]:
    for lat, lon, name, also, numbers, street, town, is_town in features.spots:
        line = None
        for number in filter(None, (numbers or "").replace(" ", "").split(";")):
            line, marks = address_line(number, street or ""), np.array([[lat, lon]])
            yield _Place("address", line, "", lat, lon, number.casefold(), street, town, marks)
        # A bus stop is often named for its crossing, and would be found in its stead.
        if name and (line or " & " not in name):
            label = f"{name}, {line}" if line else name
            yield _Place("town" if is_town else "place", label, also, lat, lon, town=town)


def _distinct(places: list[_Place]) -> Iterator[_Place]:
    alike: dict[tuple[str, str], list[_Place]] = defaultdict(list)
    for place in places:
        alike[place.kind, place.label].append(place)
    for same in alike.values():
        if len(same) == 1:
            yield same[0]
        else:
            points = np.array([(place.lat, place.lon) for place in same])
            yield from (same[group[0]] for group in _groups(points, _SAME_PLACE_KM))


def _with_towns(places: list[_Place], features: Features) -> Iterator[_Place]:
    """Where there are several towns, each label names its own, or else says which is nearest."""
    towns = [spot for spot in features.spots if spot.is_town and spot.name]
    if len(towns) < 2:
        yield from places
        return
    points = _tree(np.array([(place.lat, place.lon) for place in places])).data
    _, nearest = _tree(np.array([(town.lat, town.lon) for town in towns])).query(points)
    for place, index in zip(places, nearest, strict=True):
        town = None if place.kind == "town" else place.town or f"near {towns[index].name}"
        yield place._replace(label=f"{place.label}, {town}" if town else place.label, town=town)
