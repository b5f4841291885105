"""Workbooks, archives and JSON read as the plain table does."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest

from meek.files import archives
from meek.files.conventions import Conventions
from meek.files.stamps import parse_stamp
from meek.files.table import PLACE, Column, read_table
from meek.protocol.errors import MeekError

CSV = b"id,lat,lon,at\n17,47.625,-122.25,2027-01-25T09:05:00Z\n"
AT = 1800867900
FIELDS = {"id": 17, "at": "2027-01-25T09:05:00Z"}
RECORD = {**FIELDS, "lat": 47.625, "lon": -122.25}
POINT = {"type": "Point", "coordinates": [-122.25, 47.625, 12.0]}
ARCGIS = {
    "spatialReference": {"wkid": 4326},
    "fields": [{"name": "at", "type": "esriFieldTypeDate"}],
    "features": [
        {"attributes": {"id": 17, "at": AT * 1000}, "geometry": {"x": -122.25, "y": 47.625}}
    ],
}


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def dumped(value):
    return json.dumps(value, indent=1).encode()


ROWS = [
    ["Calls"],
    [],
    ["id", "lat", "lon", "at"],
    [17.0, 47.625, -122.25, datetime(2027, 1, 25, 9, 5)],
]
FORMS = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"README.txt": "About, this", "__MACOSX/._a.csv": b"\0" * 9, "d/a.csv": CSV}),
    "workbook": workbook(Notes=[["Field", "Meaning"]], Calls=ROWS),
    "zipped workbook": zipped({"a.xlsx": workbook(Calls=ROWS)}),
    "records": dumped([RECORD]),
    "a record a line": json.dumps(RECORD).encode() + b"\n{}\n",
    "CKAN": dumped({"result": {"fields": [{"id": "a"}, {"id": "b"}], "records": [RECORD]}}),
    "Socrata": dumped(
        {
            "meta": {
                "view": {
                    "columns": [
                        {"name": "id", "dataTypeName": "meta_data"},
                        *({"name": n} for n in RECORD),
                    ]
                }
            },
            "data": [["row-1", *RECORD.values()]],
        }
    ),
    "GeoJSON": dumped(
        {
            "crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
            "features": [{"type": "Feature", "id": 0, "properties": FIELDS, "geometry": POINT}],
        }
    ),
    "ArcGIS": dumped(ARCGIS),
}


@pytest.fixture
def read(tmp_path):
    def read(data, *columns):
        (tmp_path / "table").write_bytes(data)
        columns = columns or [Column("id"), Column("at"), *PLACE]
        return read_table(tmp_path / "table", columns, Conventions(UTC))

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_row(read, form):
    (row,) = read(FORMS[form])
    place = row.place()
    assert (row.name("id"), row.time("at"), place.lat, place.lon) == ("17", AT, 47.625, -122.25)


def test_a_workbooks_clock_cells_are_lengths_of_time(read):
    rows = [["a", "b"], [time(0, 40), timedelta(hours=26)]]
    (row,) = read(workbook(S=rows), Column("a"), Column("b"))
    assert (row.seconds("a"), row.seconds("b"), row.line) == (2400, 26 * 3600, 2)


FAULTS = {
    "damaged or incomplete": gzip.compress(CSV)[:-12],
    "2 such tables .'may.csv', 'june.csv'": zipped({"may.csv": CSV, "june.csv": CSV}),
    "holds no CSV.*calls.shp": zipped({"calls.shp": "x", "calls.dbf": "x"}),
    "archives within archives": gzip.compress(gzip.compress(gzip.compress(FORMS["gzip"]))),
    "damaged workbook": zipped({"xl/workbook.xml": "<"}),
    "line 3: not valid JSON": b'[{"id": 1},\n{"id": 2},\n',
    "too deep": b"[" * 100_000,
    "server's error.*Token": dumped({"error": {"code": 499, "message": "Token Required"}}),
    "places in 'EPSG:3857'": dumped({**ARCGIS, "spatialReference": {"wkid": 102100}}),
}


@pytest.mark.parametrize("words", FAULTS)
def test_what_cannot_be_read_says_why(read, words):
    with pytest.raises(MeekError, match=words):
        read(FAULTS[words])


@pytest.mark.parametrize("form", ["gzip", "zip", "workbook"])
def test_unpacking_stops_at_the_limit(read, monkeypatch, form):
    monkeypatch.setattr(archives, "UNPACKED_BYTES", 40)
    with pytest.raises(MeekError, match="unpacks to more than"):
        read(FORMS[form])


@pytest.mark.parametrize("form", ["records", "workbook"])
def test_so_does_the_number_of_cells(read, monkeypatch, form):
    monkeypatch.setattr(archives, "CELLS", 3)
    with pytest.raises(MeekError, match="more than 3 cells"):
        read(FORMS[form])


def test_a_workbook_names_the_extra_that_it_needs(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MeekError, match="'lab' extra"):
        read(FORMS["workbook"])


@pytest.mark.parametrize(
    "text",
    [
        "25. März 2027 08:10",
        "25 de marzo de 2027 08:10",
        "25 mars 2027 à 08h10",
        "25-mrt-2027 8:10",
        "2027年3月25日 8時10分",
        "/Date(1805962200000)/",
    ],
)
def test_dates_are_read_in_other_languages(text):
    assert parse_stamp(text).day_first == datetime(2027, 3, 25, 8, 10)
