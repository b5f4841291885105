"""Finding places as callers name them, on a map of two towns."""

import gzip
import json
from xml.sax.saxutils import quoteattr

import pytest

from meek.travel.geo import Place

pytest.importorskip("osmium", reason="the roads extra is not installed")

from meek.travel.atlas import Atlas, build_atlas

HERE = Place(47.0, 9.0)
FAR = 0.1


def house(number, street, **more):
    return {"addr:housenumber": number, "addr:street": street, **more}


NODES = [
    (0, -0.01, {}),
    (0, 0, {}),
    (0, 0.01, {}),
    (-0.01, 0, {}),
    (0.01, 0, {}),
    (FAR, 0, {}),
    (FAR, 0.01, {}),
    (0.005, 0.005, {"place": "town", "name": "Ashby"}),
    (FAR, 0.005, {"place": "village", "name": "Ashbyton"}),
    (0.0002, 0.003, house("1303", "Northeast 45th Street", name="Joe's Café")),
    (0.0002, 0.008, house("13030", "Northeast 45th Street")),
    (FAR, 0.002, house("12a", "Mühlstraße")),
    (0.002, -0.005, {"name": "Spar"}),
    (FAR, 0.009, {"name": "Spar"}),
    (0.004, -0.002, {"name": "अस्पताल"}),
]
WAYS = [
    ((1, 2, 3), {"highway": "primary", "name": "Northeast 45th Street"}),
    ((4, 2, 5), {"highway": "residential", "name": "03Rd Ave"}),
    ((6, 7), {"highway": "residential", "name": "Mühlstraße"}),
    ((1, 4, 3, 1), {"natural": "water"}),
]


@pytest.fixture(scope="module")
def extract(tmp_path_factory):
    def tags(pairs):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in pairs.items())

    parts = [
        f'<node id="{id}" lat="{47 + north:.5f}" lon="{9 + east:.5f}">{tags(own)}</node>'
        for id, (north, east, own) in enumerate(NODES, 1)
    ]
    for id, (nodes, own) in enumerate(WAYS, 1):
        refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
        parts.append(f'<way id="{id}">{refs}{tags(own)}</way>')
    path = tmp_path_factory.mktemp("atlas") / "towns.osm"
    path.write_text(f'<osm version="0.6">{"".join(parts)}</osm>', encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def atlas(extract):
    return Atlas(build_atlas(extract))


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("1303 NE 45th St", "1303 NE 45th St"),
        ("1303 north east 45 street", "1303 NE 45th St"),
        ("1303 N.E. 45TH STRE", "1303 NE 45th St"),
        ("45th and third", "3rd Ave & NE 45th St"),
        ("3rd/NE 45th", "3rd Ave & NE 45th St"),
        ("joes cafe", "Joe's Café, 1303 NE 45th St"),
        ("Muehlstr. 12A", "Mühlstraße 12a"),
        ("muhl strasse 12a, ashbyton", "Mühlstraße 12a"),
        ("अस्पताल", "अस्पताल"),
    ],
)
def test_a_place_is_found_however_it_is_typed(atlas, typed, label):
    best = atlas.find(typed, HERE)[0]
    assert (best.label.partition(", near")[0], best.doubt) == (label, None)


@pytest.mark.parametrize(
    ("typed", "lon", "doubt"),
    [
        ("1305 NE 45th St", 9.003, "no number 1305, so the pin is at number 1303"),
        ("130 NE 45th St", 9.0, "no number 130, so the pin is at the middle"),
        ("NE 45th St", 9.0, "middle of the street"),
        ("spar", 8.995, "Other places match"),
        ("1303 Norhteast 45th St", 9.003, "spells it otherwise"),
        ("Mühlstraße 12a, Ashby", 9.002, "no such place in that town"),
    ],
)
def test_a_guess_says_that_it_is_one(atlas, typed, lon, doubt):
    best = atlas.find(typed, HERE)[0]
    assert best.lon == pytest.approx(lon, abs=5e-4) and doubt in best.doubt


def test_what_the_map_cannot_know_stays_in_the_label(atlas):
    assert atlas.find("1303 NE 45th St apt 4", HERE)[0].label.endswith(", apt 4")
    assert atlas.find("1303 NE 45th St, back door", HERE)[0].label.endswith(", back door")


@pytest.mark.parametrize("typed", ["", "  ,", '"', "* OR (", "name : x NEAR", "zzyzx", "9" * 30])
def test_other_text_finds_nothing(atlas, typed):
    assert atlas.find(typed, HERE) == []


def test_a_spot_is_named_for_what_is_nearest(atlas):
    assert atlas.label(Place(47.0003, 9.003)).startswith("1303 NE 45th St")
    assert atlas.label(Place(47.006, 9.0003)).startswith("3rd Ave")
    assert atlas.label(Place(47.05, 9.0)) is None


def test_the_drawing_has_streets_and_water_and_is_cut_to_the_area(extract):
    atlas = Atlas(build_atlas(extract, (46.9, 8.9, 47.05, 9.1)))
    drawing = json.loads(gzip.decompress(atlas.drawing))
    assert drawing["avenue"] == [["NE 45th St", [47_000_000, 8_990_000, 0, 20_000]]]
    assert [name for name, _ in drawing["street"]] == ["3rd Ave"] and len(drawing["water"]) == 1
    assert atlas.find("Mühlstraße", HERE) == []
