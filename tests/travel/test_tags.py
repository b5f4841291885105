"""Each kind of tag, on a block whose south side is the short way: 0.6 km, against 1.0 km round."""

import pytest

from meek.protocol.fields import MODES
from meek.travel.model import Pace
from meek.travel.roads.tags import limit_kmh
from tests.support.maps import Sketch, place

WEST, EAST = place(-100, 0), place(500, 0)


def block(way=None, node=None, wide=1):
    sketch = Sketch()
    sketch.way((-200, 0), (0, 0))
    sketch.way((400, 0), (600, 0))
    sketch.way((0, 0), (0, 200 * wide), (400, 200 * wide), (400, 0))
    sketch.way((0, 0), (200, 0), (400, 0), tags=way)
    sketch.node((200, 0), node)
    return sketch


def tags(text):
    return dict(pair.split("=") for pair in text.split())


def short_ways(roads):
    """For car, bike and foot: `>` eastward only, `<` westward only, `=` both, `x` neither."""
    found = ""
    for mode in MODES:
        east, west = (roads.trip(*ends, Pace(200, mode)) for ends in ((WEST, EAST), (EAST, WEST)))
        found += "x<>="[2 * (east.distance_km < 0.7) + (west.distance_km < 0.7)]
    return found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "==="),
        ("oneway=yes", ">>="),
        ("oneway=-1", "<<="),
        ("oneway=reversible", "xx="),
        ("oneway=alternating", "==="),
        ("junction=roundabout", ">>="),
        ("oneway=yes oneway:bicycle=no", ">=="),
        ("oneway=yes cycleway=opposite_lane", ">=="),
        ("motor_vehicle:backward=no", ">=="),
        ("highway=motorway", ">xx"),
        ("highway=motorway oneway=no", "=xx"),
        ("highway=trunk motorroad=yes", "=xx"),
        ("highway=construction", "xxx"),
        ("highway=footway", "x=="),
        ("highway=footway access=yes bicycle=no", "xx="),
        ("highway=cycleway foot=no", "x=x"),
        ("highway=pedestrian motor_vehicle=yes", "==="),
        ("highway=steps", "x=="),
        ("access=no", "xxx"),
        ("access=private", "xxx"),
        ("access=no foot=yes", "xx="),
        ("vehicle=no", "xx="),
        ("vehicle=no bicycle=designated", "x=="),
        ("motor_vehicle=agricultural;forestry", "x=="),
        ("access=no motor_vehicle=no motorcar=yes", "=xx"),
        ("access=destination", "==="),
    ],
)
def test_who_may_use_a_way(tmp_path, text, expected):
    # The way round is so long that even the slowest short way beats it.
    assert short_ways(block(tags(text), wide=20).roads(tmp_path)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("barrier=bollard", "x=="),
        ("barrier=bollard motor_vehicle=yes", "==="),
        ("barrier=gate", "==="),
        ("barrier=gate locked=yes", "xxx"),
        ("barrier=lift_gate access=private foot=yes", "xx="),
        ("barrier=cattle_grid", "==="),
        ("barrier=stile", "xx="),
        ("barrier=fence", "xxx"),
    ],
)
def test_who_may_pass_a_barrier(tmp_path, text, expected):
    assert short_ways(block(node=tags(text)).roads(tmp_path)) == expected


def test_through_traffic_keeps_out_of_a_street_for_access_only(tmp_path):
    roads = block(tags("access=destination"), wide=0.5).roads(tmp_path)
    assert short_ways(roads) == "x=="
    assert roads.trip(WEST, place(200, 0), Pace(200)).distance_km == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize(
    ("way", "node", "east_kmh", "west_kmh", "delay_s"),
    [
        ("", "", 25, 25, 0),
        ("highway=primary", "", 65, 65, 0),
        ("maxspeed=50", "", 40, 40, 0),
        ("maxspeed=50 maxspeed:backward=30", "", 40, 24, 0),
        ("maxspeed=100 surface=gravel", "", 40, 40, 0),
        ("", "highway=traffic_signals", 25, 25, 4),
        ("", "barrier=gate", 25, 25, 10),
    ],
)
def test_how_long_a_car_takes(tmp_path, way, node, east_kmh, west_kmh, delay_s):
    roads = block(tags(way), tags(node), wide=20).roads(tmp_path)
    for ends, kmh in (((WEST, EAST), east_kmh), ((EAST, WEST), west_kmh)):
        expected_s = 0.2 * 3600 / 25 + 0.4 * 3600 / kmh + delay_s
        assert roads.trip(*ends, Pace(200)).time_s == pytest.approx(expected_s, abs=0.3)


@pytest.mark.parametrize(
    ("text", "kmh"),
    [
        ("30 mph", 48.28),
        ("DE:urban", 50),
        ("DE:zone30", 30),
        ("60;40", 40),
        ("none", 130),
        ("signals", None),
        ("0", None),
    ],
)
def test_speed_limits_as_they_are_written(text, kmh):
    assert limit_kmh(text) == (kmh and pytest.approx(kmh, abs=0.01))


def crossing():
    """Four arms of 500 m, from the south, west, north and east."""
    sketch = Sketch()
    return sketch, [sketch.way(end, (0, 0)) for end in ((0, -500), (-500, 0), (0, 500), (500, 0))]


def test_a_turn_costs_more_than_going_straight_on(tmp_path):
    roads = crossing()[0].roads(tmp_path)
    on, left = (roads.trip(place(0, -100), to, Pace(200)) for to in (place(0, 100), place(-100, 0)))
    assert on.time_s == pytest.approx(0.2 * 3600 / 25, abs=0.2)
    assert 3 < left.time_s - on.time_s < 8


@pytest.mark.parametrize(
    ("text", "to", "car", "bike"),
    [
        ("restriction=no_left_turn", 1, "NE", "NE"),
        ("restriction=only_straight_on", 2, "N", "N"),
        ("restriction=no_left_turn except=psv;bicycle", 1, "NE", "WNE"),
        ("restriction:motorcar=no_right_turn", 3, "WN", "WNE"),
        ("restriction:hgv=no_left_turn", 1, "WNE", "WNE"),
        ("restriction=no_right_turn_on_red", 3, "WNE", "WNE"),
    ],
)
def test_turn_restrictions(tmp_path, text, to, car, bike):
    sketch, arms = crossing()
    sketch.restriction(arms[0], (0, 0), arms[to], tags(text))
    roads, south = sketch.roads(tmp_path), place(0, -100)
    ends = {"W": place(-100, 0), "N": place(0, 100), "E": place(100, 0)}
    for mode, expected in (("car", car), ("bike", bike), ("foot", "WNE")):
        km = {
            name: roads.trip(south, end, Pace(200, mode)).distance_km for name, end in ends.items()
        }
        assert "".join(name for name in km if km[name] < 0.21) == expected
        assert all(
            roads.trip(end, south, Pace(200, mode)).distance_km < 0.21 for end in ends.values()
        )


def test_a_restriction_through_a_way_binds_only_those_who_came_its_way(tmp_path):
    sketch = Sketch()
    up, down = sketch.way((0, -500), (0, 0)), sketch.way((100, 0), (100, -500))
    across = sketch.way((0, 0), (100, 0), tags={"oneway": "yes"})
    sketch.way((0, 0), (0, 500)), sketch.way((100, 0), (100, 500))
    sketch.way((100, 500), (2000, 900), (0, 500), tags={"oneway": "yes"})
    sketch.restriction(up, [across], down, {"restriction": "no_u_turn"})
    roads = sketch.roads(tmp_path)

    def km(origin, target):
        way = roads.way(place(*origin), place(*target), Pace(200))
        return round(way.trip.distance_km, 2)

    assert km((0, -100), (100, -100)) == 1.3
    assert km((0, 100), (100, -100)) == km((0, -100), (100, 100)) == 0.3
    assert km((0, -100), (50, 0)) == km((50, 0), (100, -100)) == 0.15
