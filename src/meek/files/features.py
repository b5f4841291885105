"""JSON as a table: GeoJSON, ArcGIS, and the lists of records that data portals give."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from meek.files import archives
from meek.files.notices import warn
from meek.files.writing import time_cell
from meek.protocol.errors import MeekError

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[{\[\]])')
_GAP = re.compile(r"[\s\x1e]*")
# A feature's own fields, which need no prefix.
_WRAPPERS = ("properties", "attributes", "fields")
# ArcGIS has numbers of its own for Web Mercator, and for whatever else EPSG lacked.
_ESRI_MERCATOR, _FIRST_ESRI = (102100, 102113, 900913), 32_768
_WGS84 = re.compile(r"(CRS:?84|\D4326)$", re.IGNORECASE)
_LAST_MS = 4_102_444_800_000


@dataclass(frozen=True, slots=True)
class Features:
    header: list[str]
    rows: list[list[str]]
    crs: str | None
    """The coordinate system that the file names, unless that is WGS 84."""


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def read_features(path: Path, text: str) -> Features:
    """Nested fields are named `outer.inner`, and a point is written `POINT (x y)`."""
    try:
        documents = [*_documents(text)]
        top = documents[0] if len(documents) == 1 else documents
        records = [_flat(record) for record in _records(path, top)]
    except json.JSONDecodeError as error:
        raise MeekError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise MeekError(f"{path} is JSON, but too deep or too long to be a table") from None
    header = [*dict.fromkeys(name for record in records for name in record)]
    if not any(header):
        raise MeekError(f"{path} is JSON, but holds no list of records")
    if len(header) * len(records) > archives.CELLS:
        raise archives.too_many_cells(path)
    about = top if isinstance(top, dict) else {}
    if about.get("exceededTransferLimit") or _at(about, "properties", "exceededTransferLimit"):
        warn(f"{path}: the server stopped after {len(records):,} records, and has more")
    fields = _objects(about.get("fields"))
    dates = {str(f.get("name")) for f in fields if f.get("type") == "esriFieldTypeDate"}
    rows = [[_text(record.get(name), name in dates) for name in header] for record in records]
    return Features(header, rows, _crs(about))


def _documents(text: str) -> Iterator[Any]:
    """One, or one on each line."""
    decoder, at = json.JSONDecoder(strict=False), 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        document, at = decoder.raw_decode(text, gap.end())
        yield document


def _at(value: Any, *names: str) -> Any:
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _records(path: Path, top: Any) -> list[Any]:
    if isinstance(top, list):
        arrays = top and all(isinstance(row, list) for row in top)
        return _under(top[0], top[1:]) if arrays else top
    if problem := _at(top, "error", "message"):
        raise MeekError(f"{path} holds a server's error and no records: {problem}")
    if isinstance(top.get("features"), list):
        return [*top["features"]]
    # Socrata and CKAN name the columns once, and give each row as an array.
    for columns, label, rows in [
        (_at(top, "meta", "view", "columns"), "name", top.get("data")),
        (top.get("fields"), "id", top.get("records")),
    ]:
        if _objects(columns) and isinstance(rows, list) and rows and isinstance(rows[0], list):
            # Socrata's own columns, such as when it stored the row, are no part of the table.
            own = _objects(columns)
            return _under(
                [c.get("dataTypeName") != "meta_data" and c.get(label) for c in own], rows
            )
    return max(_lists(top), key=len, default=[top])


def _under(names: list[Any], rows: list[Any]) -> list[Any]:
    pairs = (zip(names, row if isinstance(row, list) else [], strict=False) for row in rows)
    return [{str(name): value for name, value in row if name} for row in pairs]


def _lists(document: dict[str, Any]) -> Iterator[list[Any]]:
    for name, value in document.items():
        if isinstance(value, dict):
            yield from _lists(value)
        elif _objects(value) and name not in ("fields", "columns", "links"):
            yield value


def _flat(record: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(record, dict):
        return {}
    own: dict[str, Any] = {}
    wrapped: dict[str, Any] = {}
    for name, value in record.items():
        if name in _WRAPPERS and isinstance(value, dict):
            wrapped |= _flat(value, prefix)
        elif point := _point(value):
            own[prefix + name] = point
        elif isinstance(value, dict):
            own |= _flat(value, f"{prefix}{name}.")
        elif (name, value) != ("type", "Feature"):
            own[prefix + name] = value
    return wrapped | {name: value for name, value in own.items() if wrapped.get(name) is None}


def _point(value: Any) -> str | None:
    if not isinstance(value, dict):
        return None
    if {"x", "y"} <= value.keys() <= {"x", "y", "z", "m", "spatialReference"}:
        xy = [value["x"], value["y"]]
    elif "coordinates" in value and "type" in value:
        xy = value["coordinates"]
        if value["type"] == "MultiPoint" and isinstance(xy, list) and xy:
            xy = xy[0]
        elif value["type"] != "Point":
            return str(value["type"])
    else:
        return None
    whole = isinstance(xy, list) and len(xy) > 1 and not any(v in (None, "NaN") for v in xy[:2])
    return f"POINT ({xy[0]} {xy[1]})" if whole else "null"


def _text(value: Any, is_date: bool) -> str:
    if is_date and type(value) in (int, float) and abs(value) < _LAST_MS:
        return time_cell(value / 1000)
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # JSON can spell half a character
    return "" if value is None else json.dumps(value)


def _crs(about: dict[str, Any]) -> str | None:
    features = _objects(about.get("features"))
    stated = (_at(feature, "geometry", "spatialReference") for feature in features)
    reference = about.get("spatialReference") or next(filter(None, stated), None)
    name = _at(about, "crs", "properties", "name") or _at(reference, "wkt")
    if isinstance(code := _at(reference, "latestWkid") or _at(reference, "wkid"), int):
        code = 3857 if code in _ESRI_MERCATOR else code
        name = f"{'ESRI' if code >= _FIRST_ESRI else 'EPSG'}:{code}"
    return name if isinstance(name, str) and not _WGS84.search(name) else None
