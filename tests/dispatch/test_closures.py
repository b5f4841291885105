"""Two bridges. `south` is 0.6 km from the task by the near one, and 6.2 km without."""

import math

import pytest

from meek.coordinator.dispatch.inputs import Tick
from meek.protocol import limits
from meek.travel.straight import STRAIGHT_LINE
from tests.dispatch.desk import START, Desk, at, elapsed
from tests.support.maps import point, river

TASK, SOUTH = point(100, 400), point(100, 0)


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return river().roads(tmp_path_factory.mktemp("river"))


@pytest.fixture
def desk(roads):
    desk = Desk(travel=roads, turnout_s=0, position_max_age_s=86_400)
    desk.state("south", **SOUTH, max_speed_kmh=100)
    return desk


def close(desk, name="near", east_m=0, **fields):
    request = {"id": name, **point(east_m, 200), "radius_m": 50, **fields}
    reply = desk.ask("close", request, client="chief")
    desk.wait_until(desk.now - START)
    return reply


def listed(desk):
    return [closure["id"] for closure in desk.latest["roads/closures"]["closures"]]


def test_a_closure_lengthens_trips_until_it_is_opened(desk):
    assert listed(desk) == []
    assert desk.quote(**TASK)["distance_km"] == pytest.approx(0.6, abs=0.01)
    assert close(desk)["outcome"] == "noted"
    assert listed(desk) == ["near"]
    assert desk.quote(**TASK)["distance_km"] == pytest.approx(6.2, abs=0.01)
    assert desk.ask("open", {"id": "near"}, client="chief")["outcome"] == "noted"
    assert listed(desk) == []
    assert desk.quote(**TASK)["distance_km"] == pytest.approx(0.6, abs=0.01)


def test_a_closure_survives_a_restart_and_lapses(desk):
    close(desk, until=at(600))
    desk.restart(60)
    assert desk.quote(**TASK)["distance_km"] > 6
    assert any(b'"near"' in stored.payload for stored in desk.dispatcher.retained())
    desk.wait_until(601)
    assert listed(desk) == []
    assert desk.quote(**TASK)["distance_km"] < 1
    assert desk.kinds("") == ["map", "closed", "opened"]


def test_a_delayed_booking_moves_to_whoever_is_now_sooner(desk):
    desk.state("north", **point(-1500, 400), max_speed_kmh=100)
    assert desk.submit(**TASK)["phone"] == "south"
    close(desk)
    assert desk.standing() == ("assigned", "north", "unreachable")


def test_a_delayed_booking_with_nobody_better_stays_with_an_alert(desk):
    desk.submit(**TASK)
    close(desk)
    assert (desk.standing()[1], desk.alert()) == ("south", "late")
    assert elapsed(desk.status()["expected_start"]) == pytest.approx(6.2 * 90, abs=20)
    desk.ask("open", {"id": "near"}, client="chief")
    desk.wait_until(1)
    assert desk.alert() is None


def test_a_booking_far_ahead_only_leaves_earlier(desk):
    desk.submit(**TASK, not_before=at(3600))
    before = elapsed(desk.entry("south")["leave_by"])
    close(desk)
    assert desk.alert() is None
    assert before - elapsed(desk.entry("south")["leave_by"]) == pytest.approx(5.6 * 90, abs=10)


def test_a_phone_that_was_waiting_is_not_taken_to_have_left_before_the_closure(desk):
    desk.submit(**TASK, not_before=at(3600))
    desk.wait_until(3500)
    close(desk)
    assert desk.alert() == "late"
    assert elapsed(desk.status()["expected_start"]) == pytest.approx(3500 + 6.2 * 90, abs=20)


def test_a_phone_that_has_crossed_is_not_held_up(desk):
    desk.submit(**point(-2000, 400))
    desk.wait_until(70)
    desk.state("south", **point(-150, 400), max_speed_kmh=100)
    close(desk)
    assert (desk.standing()[1], desk.alert()) == ("south", None)


def test_a_place_that_is_cut_off_is_told_and_refused(desk):
    desk.submit(**TASK)
    close(desk), close(desk, "far", 3000)
    assert desk.alert() == "late"
    assert "no way there" in desk.status()["alert_detail"]
    reply = desk.submit("u", **TASK)
    assert (reply["outcome"], reply["reason"]) == ("rejected", "no_route")
    assert "near, far" in reply["detail"]
    assert desk.submit("v", **TASK, team=[{}, {}])["reason"] == "no_route"
    assert desk.submit("w", **point(600, 0))["distance_km"] == pytest.approx(0.5, abs=0.01)
    desk.restart()
    assert desk.alert("w") is None
    assert elapsed(desk.entry("south", "w")["leave_by"]) > 600


def test_too_far_is_judged_by_road(desk):
    close(desk)
    reply = desk.submit(**TASK, start_within_s=120)
    assert reply["reason"] == "too_far"
    assert "6.2 km" in reply["detail"]


def test_off_the_map_the_straight_line_stands_in(desk):
    reply = desk.submit(**point(100, 5000))
    assert (reply["off_map"], reply["distance_km"]) == (True, pytest.approx(5, abs=0.01))
    assert "off_map" not in desk.quote(**SOUTH, start_within_s=60, duration_s=0.001)


def test_open_tasks_and_closures_outlast_a_missing_map(desk, roads):
    close(desk)
    desk.submit(**TASK, not_before=at(3600))
    by_road = desk.entry("south")["leave_by"]
    desk.travel = STRAIGHT_LINE
    desk.restart()
    ((message, facts),) = desk.warnings
    assert (message, facts["now"]) == ("the map has changed", "straight lines")
    assert "1 open task kept" in facts["effect"] and "1 closure kept" in facts["effect"]
    assert desk.standing()[:2] == ("assigned", "south") and listed(desk) == []
    assert desk.entry("south")["leave_by"] > by_road
    desk.travel = roads
    desk.restart()
    assert (listed(desk), desk.entry("south")["leave_by"]) == (["near"], by_road)
    desk.restart()
    assert len(desk.warnings) == 2


def test_requests_are_answered_while_plans_are_gone_through(desk):
    for number in range(45):
        desk.state(f"p{number}", **SOUTH)
        desk.submit(
            f"t{number}", **TASK, not_before=at(3600), start_within_s=None, finish_by=at(4200)
        )
    desk.ask("close", {"id": "near", **point(0, 200), "radius_m": 50}, client="chief")
    desk.turn(Tick())
    assert desk.dispatcher.next_due <= desk.now
    assert desk.quote(**TASK)["outcome"] == "quoted"
    desk.wait_until(1)
    leaving = [desk.entry(desk.status(f"t{n}")["phone"], f"t{n}")["leave_by"] for n in range(45)]
    assert max(map(elapsed, leaving)) < 3600 - 500


def test_mistakes_are_named(desk):
    assert desk.ask("close", {"id": "x", **SOUTH, "radius_m": 5})["reason"] == "not_allowed"
    assert "has passed" in close(desk, until=at(-1))["detail"]
    assert close(desk, "water", 1000)["detail"] == "no road lies in that area"
    assert "'water'" in desk.ask("open", {"id": "watre"}, client="chief")["detail"]
    assert close(Desk())["reason"] == "no_map"
    for number in range(limits.CLOSURES - 1):
        close(desk, f"c{number}", 1000)
    assert close(desk, "one-more")["outcome"] == "invalid"
    assert close(desk, "c0")["outcome"] == "noted"


def test_a_region_with_no_map_hears_nothing_of_roads():
    desk = Desk()
    assert not desk.latest and desk.dispatcher.next_due == math.inf


def test_no_room_is_made_behind_a_booking_that_is_cut_off(desk):
    desk.submit(**TASK)
    later = {"start_within_s": None, "finish_by": at(9000), "flexible": True}
    desk.submit("movable", **point(200, 400), **later)
    close(desk), close(desk, "far", 3000)
    assert desk.submit("new", **point(300, 400))["reason"] == "no_route"


def test_a_phone_that_had_no_way_to_a_cancelled_task_is_planned_from_where_it_stood(desk):
    desk.submit(**TASK, not_before=at(600))
    close(desk), close(desk, "far", 3000)
    desk.wait_until(700)
    desk.ask("cancel", {"id": "t"})
    desk.restart()
    assert desk.quote(**point(600, 0))["origin"] == pytest.approx(SOUTH)


def book_on(desk, phone, name, **fields):
    reply = desk.ask("submit", desk.task(name, phone=phone, **fields), "chief")
    assert reply["outcome"] == "accepted"


@pytest.fixture
def crowded(desk):
    """`south` has an emergency, and `north` could take it by putting off a visit. The plan of
    `van` is enough for one tick's checks."""
    terms = {"priority": "emergency", "start_within_s": 250, "hard_deadline": True}
    desk.submit(**TASK, requires=["medic"], **terms)
    desk.state("van", **point(2000, 0), capabilities=[])
    for number in range(25):
        book_on(desk, "van", f"v{number}", **point(2000, 0), not_before=at(200 + 600 * number))
    desk.state("north", **point(300, 400), capabilities=["medic", "rope"])
    visit = {"flexible": True, "not_before": at(300), "duration_s": 3600}
    book_on(desk, "north", "visit", **point(300, 400), **visit)
    return desk


@pytest.mark.parametrize("loss", ["is cut off", "declines", "restarts", "is moved", "is amended"])
def test_room_is_made_for_an_emergency_that_loses_its_phone_just_after_a_closure(crowded, loss):
    bridge = point(0 if loss == "is cut off" else 3000, 200)
    crowded.ask("close", {"id": "bridge", **bridge, "radius_m": 50}, "chief")
    if loss in ("declines", "restarts"):
        crowded.progress("south", "declined")
    if loss == "restarts":
        crowded.restart()
    elif loss == "is moved":
        assert crowded.ask("move", {"id": "t", "phone": "north"}, "chief")["outcome"] == "moved"
    elif loss == "is amended":
        assert crowded.ask("amend", {"id": "t", "requires": ["rope"]})["outcome"] == "amended"
    crowded.wait_until(1)
    assert crowded.standing()[:2] == ("assigned", "north")


def test_a_quote_just_after_a_closure_counts_on_making_room(crowded):
    crowded.ask("close", {"id": "bridge", **point(3000, 200), "radius_m": 50}, "chief")
    assert crowded.quote(**TASK, requires=["rope"], start_within_s=250)["phone"] == "north"


def test_a_phone_that_drifts_into_a_closure_is_planned_from_there(desk):
    desk.state("south", **point(560, 0))
    desk.submit(**point(2000, 0), not_before=at(3000))
    desk.ask("close", {"id": "works", **point(450, 0), "radius_m": 80}, "chief")
    desk.wait_until(10)
    assert desk.alert() is None
    desk.state("south", **point(500, 0))
    desk.progress("south", "confirmed")
    assert (desk.alert(), desk.quote(**point(2000, 0))["reason"]) == ("late", "no_route")
