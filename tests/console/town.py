"""A small street map: four streets cross four avenues, around the tests' two phones."""

from xml.sax.saxutils import quoteattr

from tests.support.processes import meek

LATS = {"Alder": 47.60, "Birch": 47.61, "<b>Cedar</b>": 47.625, "Northeast 45th": 47.64}
LONS = {"West": -122.35, "Mill": -122.335, "Park": -122.31, "East": -122.28}
HOUSE = {"lat": 47.6398, "lon": -122.30}
"""1303 Northeast 45th Street."""
LIBRARY = {"lat": 47.6002, "lon": -122.34}
"""Harbor Library, 12 Alder Street."""


def _tags(tags):
    return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())


def _node(number, lat, lon, tags):
    return f'<node id="{number}" version="1" lat="{lat}" lon="{lon}">{_tags(tags)}</node>'


def _way(number, name, nodes):
    refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
    tags = _tags({"highway": "secondary", "name": name})
    return f'<way id="{number}" version="1">{refs}{tags}</way>'


def build_town(folder):
    """Return the map file's path."""
    parts = [
        _node(1 + 4 * row + column, lat, lon, {})
        for row, lat in enumerate(LATS.values())
        for column, lon in enumerate(LONS.values())
    ]
    house = {"addr:housenumber": "1303", "addr:street": "Northeast 45th Street"}
    library = {"addr:housenumber": "12", "addr:street": "Alder Street", "amenity": "library"}
    parts.append(_node(20, **HOUSE, tags=house))
    parts.append(_node(21, **LIBRARY, tags=library | {"name": "Harbor Library"}))
    parts += [_way(1 + i, f"{n} Street", range(1 + 4 * i, 5 + 4 * i)) for i, n in enumerate(LATS)]
    parts += [_way(5 + i, f"{n} Avenue", range(1 + i, 17, 4)) for i, n in enumerate(LONS)]
    extract, built = folder / "town.osm", folder / "town.map"
    extract.write_text(f'<?xml version="1.0"?><osm version="0.6">{"".join(parts)}</osm>')
    done = meek("roads", "build", extract, "--out", built)
    assert done.returncode == 0, done.stderr
    return built
