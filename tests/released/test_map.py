"""`d1f003e/roads.map` is what that commit's `meek roads build` made of streets that were invented
with `tests.support.maps.Sketch`: two banks, three bridges, a one-way street, a forbidden turn and a
few addresses. `trips.jsonl` has what its `meek roads route --json` then printed."""

import json

import pytest

from tests.lab.running import run_meek
from tests.released.stored import D1F003E, differences, read_lines

TRIPS = read_lines(D1F003E / "trips.jsonl")


@pytest.mark.parametrize("old", TRIPS, ids=[trip["name"] for trip in TRIPS])
def test_a_released_map_gives_the_same_places_and_trips(old, needs_roads, capsys):
    ran = run_meek(capsys, "roads", "route", D1F003E / "roads.map", *old["flags"], "--json")
    assert ran.status == 0, ran.err
    assert not differences(old["trip"], json.loads(ran.out))
    assert all(label in ran.err for label in old["found"])
