import itertools
import math
import pickle
import random

import numpy as np
import pytest

from meek.protocol.messages import Closure
from meek.travel.geo import Place, distance_km
from meek.travel.model import Ends, Pace
from meek.travel.roads import network
from tests.support.maps import Sketch, circle, place, point, river
from tests.support.shared import shared

CAR = Pace(200)


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return river().roads(tmp_path_factory.mktemp("river"))


def km(roads, origin, target):
    return round(roads.trip(place(*origin), place(*target), CAR).distance_km, 2)


def test_a_trip_takes_the_longer_of_the_road_and_the_top_speed(roads):
    ends = place(100, 0), place(2100, 0)
    assert roads.trip(*ends, CAR).time_s == pytest.approx(180, abs=0.2)
    assert roads.trip(*ends, Pace(20)).time_s == pytest.approx(360, abs=0.2)
    assert roads.trip(*ends, Pace(200, "bike")).time_s == pytest.approx(450, abs=0.5)
    assert roads.trip(*ends, Pace(200, "foot")).time_s == pytest.approx(1440, abs=1)


def test_a_way_is_driven_along_the_roads(roads):
    way = roads.way(place(1000, 0), place(1000, 400), CAR)
    assert distance_km(way.place_after(45), place(500, 0)) < 0.03
    assert distance_km(way.place_after(way.trip.time_s / 2), place(0, 200)) < 0.03
    assert way.place_after(1e9) == way.places[-1] == place(1000, 400)


def test_places_away_from_the_road(roads):
    assert km(roads, (500, -300), (1500, 0)) == 1.3
    assert km(roads, (500, -300), (550, -300)) == 0.05
    assert km(roads, (1500, 190), (1500, 210)) == 0.02
    assert not roads.off_map(place(500, -900)) and roads.off_map(place(500, -1100))
    far = Place(-33.9, 151.2)
    assert roads.trip(place(0, 0), far, CAR).distance_km == distance_km(place(0, 0), far)
    assert len(roads.way(place(0, 0), far, CAR).places) == 2


def test_no_trip_begins_on_a_motorway_or_a_stray_piece(tmp_path):
    sketch = river()
    sketch.way((4000, 0), (1000, -200), (-4000, 0), tags={"highway": "motorway"})
    sketch.way((400, -100), (600, -100))
    assert km(sketch.roads(tmp_path), (1000, -200), (500, -100)) == 0.8


def test_an_island_has_its_own_roads_and_no_way_to_them(tmp_path):
    sketch = Sketch()
    sketch.way((0, 0), (3000, 0)), sketch.way((0, 500), (2000, 500))
    roads = sketch.roads(tmp_path)
    assert (km(roads, (0, 500), (900, 500)), km(roads, (0, 0), (900, 500))) == (0.9, math.inf)


def test_a_closure_cuts_a_road_only_where_it_lies(roads):
    closed = roads.under([circle(1500, 0)])
    assert km(closed, (1000, 0), (1400, 0)) == km(closed, (2000, 0), (1600, 0)) == 0.4
    assert km(closed, (1400, 0), (1600, 0)) == 6.6
    assert km(closed, (1500, 0), (1000, 0)) == km(closed, (1000, 0), (1500, 0)) == math.inf
    assert km(roads, (1400, 0), (1600, 0)) == km(closed.under([]), (1400, 0), (1600, 0)) == 0.2
    assert km(pickle.loads(pickle.dumps(closed)), (1400, 0), (1600, 0)) == 6.6


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_a_polygon_closes_what_it_encloses(roads, order):
    corners = [point(-50, 150), point(80, 150), point(80, 250), point(-50, 250)]
    closed = roads.under([Closure(id="p", polygon=[corners[i] for i in order])])
    assert km(closed, (100, 0), (100, 400)) == 6.2


def tangle(rng):
    """A grid with one-way streets, missing ones, and restrictions."""
    sketch, ways = Sketch(), {}
    for x, y, (dx, dy) in itertools.product(range(6), range(6), [(1, 0), (0, 1)]):
        if rng.random() < 0.9:
            ends = (200 * x, 200 * y), (200 * (x + dx), 200 * (y + dy))
            oneway, limit = rng.choice(["no", "no", "no", "yes", "-1"]), rng.choice(["30", "70"])
            ways[ends] = sketch.way(*ends, tags={"oneway": oneway, "maxspeed": limit})
    for first, second, third in itertools.permutations(ways, 3):
        if first[1] == second[0] and second[1] == third[0] and rng.random() < 0.1:
            via, to = rng.choice([(first[1], second), ([ways[second]], third)])
            sketch.restriction(ways[first], via, ways[to], {"restriction": "no_left_turn"})
    return sketch


@pytest.mark.parametrize("seed", range(3))
def test_every_way_of_asking_gives_the_same_trip(tmp_path, seed):
    rng = random.Random(seed)
    base, closures = tangle(rng).roads(tmp_path), [circle(500, 400), circle(200, 700, id="d")]
    places = [place(rng.uniform(0, 1100), rng.uniform(0, 1100)) for _ in range(16)]
    xyz = np.array([p.xyz for p in places]).T
    ends = Ends(xyz, np.full(16, CAR.s_per_km), np.zeros(16))
    outward, inward, single, bounded = (base.under(closures) for _ in range(4))
    table = np.array([outward.trips_from(p, ends, math.inf) for p in places])
    assert not np.allclose(table[:, 0], table[:, 0].T)
    for j, target in enumerate(places):
        np.testing.assert_allclose(inward.trips_to(target, ends, math.inf), table[:, :, j].T)
        near_s = np.where(table[:, 0, j] <= 90, table[:, 0, j], np.inf)
        np.testing.assert_allclose(bounded.trips_to(target, ends, 90).time_s, near_s)
        for i, origin in enumerate(places):
            way = single.way(origin, target, CAR)
            assert way.trip == pytest.approx(tuple(table[i, :, j]))
            if way.trip.time_s < math.inf:
                drawn_km = sum(itertools.starmap(distance_km, itertools.pairwise(way.places)))
                assert drawn_km == pytest.approx(way.trip.distance_km, abs=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_a_phone_on_its_way_gets_the_trips_of_a_whole_search_from_the_roads_kept_for_it(
    tmp_path, monkeypatch, seed
):
    rng = random.Random(seed)
    base, closures = tangle(rng).roads(tmp_path), [circle(500, 400)]
    whole, single = base.under(closures), base.under(closures)
    # With no room for whole searches, as on a large map, each one pushes out the last.
    monkeypatch.setattr(network, "Searches", lambda _, real=network.Searches: real(0))
    corridor_labels, hits = network.Corridors.labels, []

    def labels(*arguments):
        hits.append(found := corridor_labels(*arguments))
        return found

    monkeypatch.setattr(network.Corridors, "labels", labels)
    pace = Pace(rng.choice([25, 200]), ("car", "bike", "foot")[seed])
    spots = [place(rng.uniform(0, 1100), rng.uniform(0, 1100)) for _ in range(16)]
    ways = [whole.way(*spots[n : n + 2], pace) for n in range(0, 16, 2)]
    for share, way in itertools.product(np.arange(0, 1, 0.1), ways):
        on_road, target = way.place_after(share * min(way.trip.time_s, 1e6)), way.places[-1]
        fix = Place(*(x + rng.gauss(0, 0.0002) for x in (on_road.lat, on_road.lon)))
        ends = Ends(np.array([fix.xyz]).T, np.array([pace.s_per_km]), np.array([pace.mode_index]))
        expected = np.ravel(whole.trips_to(target, ends, math.inf))
        assert single.trip(fix, target, pace) == pytest.approx(tuple(expected))
    assert sum(map(bool, hits)) > 20


@pytest.mark.parametrize("elapsed_s", [-1, 0, 1, 1e9])
def test_whoever_has_no_way_there_stays_where_they_are(roads, elapsed_s):
    way = roads.under([circle(1500, 0)]).way(place(1000, 0), place(1500, 0), CAR)
    assert (way.trip.time_s, way.place_after(elapsed_s)) == (math.inf, place(1000, 0))


def test_zones_know_of_the_river(roads):
    a, b = (np.array([place(1500, north).xyz]).T for north in (0, 400))
    assert roads.estimates_s(a, b, CAR).item() == pytest.approx(3.4 * 90, rel=0.1)
    assert roads.estimates_s(a, a, CAR).item() < 1


@pytest.mark.parametrize("city", ["san-francisco", "seattle-udistrict"])
def test_car_trips_take_about_as_long_as_by_osrm(tmp_path, monkeypatch, city):
    pytest.importorskip("osmium", reason="the roads extra is not installed")
    from meek.travel.roads import building, load_roads

    monkeypatch.setattr(building, "MOST_ZONES", dict.fromkeys(building.MOST_ZONES, 20))
    monkeypatch.setattr(building, "MODES", ("car",))
    building.build_map(shared("roads", f"{city}.osm.pbf"), tmp_path / "city.map")
    roads = load_roads(tmp_path / "city.map")
    rows = np.loadtxt(shared("roads", f"{city}-osrm.csv"), delimiter=",", skiprows=1)
    ours = np.array([roads.trip(Place(*row[:2]), Place(*row[2:4]), CAR).time_s for row in rows])
    ratio = ours / rows[:, 5]
    assert 0.8 < np.median(ratio) < 1.25
    assert np.mean(abs(ratio / np.median(ratio) - 1) <= 0.25) >= 0.9
