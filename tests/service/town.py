"""A map of a few streets."""

from itertools import product

import pytest

from tests.support.peer import HOME
from tests.support.processes import meek


def town_map(folder):
    """Five streets each way, 0.005 degrees apart, with `HOME` in the middle."""
    pytest.importorskip("osmium", reason="the roads extra is not installed")
    parts = [
        f'<node id="{1 + 5 * row + column}" lat="{HOME["lat"] + (row - 2) * 0.005:.5f}" '
        f'lon="{HOME["lon"] + (column - 2) * 0.005:.5f}"/>'
        for row, column in product(range(5), repeat=2)
    ]
    streets = [range(1 + 5 * n, 6 + 5 * n) for n in range(5)] + [
        range(1 + n, 26, 5) for n in range(5)
    ]
    for number, nodes in enumerate(streets, 1):
        refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
        parts.append(f'<way id="{number}">{refs}<tag k="highway" v="residential"/></way>')
    (folder / "town.osm").write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
    meek("roads", "build", folder / "town.osm", "--out", folder / "town.map").check_returncode()
    return folder / "town.map"
