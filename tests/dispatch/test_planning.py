"""Posts and replanning, as phones and submitters see them."""

import pytest

from meek.coordinator.dispatch.inputs import Chore
from meek.coordinator.scheduling.posts import Post, PostSettings
from meek.coordinator.scheduling.rearranging.solver import solve
from meek.travel.geo import Place
from tests.dispatch.desk import Desk, at, elapsed

NORTH = {"lat": 47.71}


def town(places=(), **state):
    """Two phones at HOME, and a dozen calls from 11 km north that neither could reach in time."""
    desk = Desk(posts=PostSettings(places=places))
    desk.state("a")
    desk.state("b", **{"takes_posts": True, **state})
    for number in range(12):
        desk.wait_until(100 * number)
        assert desk.submit(f"n{number}", **NORTH, start_within_s=600)["reason"] == "too_far"
    desk.submit(start_within_s=600)
    return desk


def post(desk, phone="b"):
    return desk.latest[f"phones/{phone}/assignments"].get("post")


def test_an_idle_phone_is_sent_towards_calls_that_nobody_can_reach():
    desk = town()
    assert (post(desk), post(desk, "a"), desk.plan("b")) == ({**NORTH, "lon": -122.33}, None, [])
    desk.restart()
    desk.presence("b", True)
    assert post(desk)["lat"] == 47.71


@pytest.mark.parametrize("state", [{"takes_posts": False}, {"available_until": at(1500)}])
def test_no_post_goes_to_a_phone_that_does_not_take_them_or_is_about_to_go_home(state):
    assert post(town(**state)) is None


def test_only_listed_places_are_suggested():
    places = [Post(Place(47.69, -122.33), "North station"), Post(Place(47.5, -122.33), "South")]
    assert post(town(places)) == {"lat": 47.69, "lon": -122.33, "name": "North station"}


def test_a_phone_on_its_way_to_a_post_is_free_and_is_planned_from_where_it_is():
    desk = town()
    desk.wait_until(1400)
    desk.state("b", lat=47.63, takes_posts=True)
    reply = desk.submit("u", lat=47.63, start_within_s=100)
    assert (reply["phone"], reply["distance_km"], post(desk)) == ("b", 0, None)


def test_a_post_that_is_not_gone_to_is_withdrawn():
    desk = town()
    desk.report("b", 1100 + 1335 + 601, 300, takes_posts=True)
    assert post(desk) is None


def test_there_are_no_posts_unless_they_are_turned_on():
    desk = town()
    desk.settings = type(desk.settings)()
    desk.restart()
    assert post(desk) is None


def replanning_desk():
    pytest.importorskip("pyvrp")
    return Desk(replan=True)


def put_off(desk, task):
    """Hand a task in, and return it as it is to be handed in again, with its puzzle solved."""
    changes = desk.dispatcher.step([desk.incoming("tasks/submit/desk", task)], desk.now)
    if changes.put_off:
        assert not (changes.replies or changes.needs_commit)
        solve(changes.puzzle)
        changes.put_off.solved = changes.puzzle
    return changes.put_off


@pytest.fixture
def tight():
    """`wide` holds two visits, and both must go elsewhere before it can take a long dive."""
    desk = replanning_desk()
    desk.state("wide", capabilities=["medic", "diver"])
    desk.state("other", lat=47.612)
    for name in ("v1", "v2"):
        assert desk.submit(name, flexible=True, start_within_s=700)["phone"] == "wide"
    return desk, desk.task(requires=["diver"], duration_s=3000, start_within_s=100)


def test_a_task_is_refused_only_after_flexible_work_has_been_rearranged(tight):
    desk, dive = tight
    assert desk.ask("quote", dive)["reason"] == "all_busy"
    assert desk.ask("submit", dive)["phone"] == "wide"
    for name in ("v1", "v2"):
        assert desk.standing(name) == ("assigned", "other", "replanned")
        assert elapsed(desk.status(name)["start"]) <= 700


@pytest.mark.parametrize("meanwhile", ["started", "booked", "offline", "time"])
def test_a_stale_result_is_dropped(tight, meanwhile):
    desk, dive = tight
    again = put_off(desk, dive)
    {
        "started": lambda: desk.progress("wide", "started", "v1"),
        "booked": lambda: desk.submit("firm", lat=47.612, start_within_s=60),
        "offline": lambda: desk.presence("other", False),
        "time": lambda: desk.wait_until(30),
    }[meanwhile]()
    assert [reply["outcome"] for reply in desk.turn(again)] == ["rejected"]
    assert desk.plan("wide") == ["v1", "v2"]


def test_nothing_is_solved_for_an_emergency_or_for_a_task_that_has_a_slot(tight):
    desk, dive = tight
    assert put_off(desk, {**dive, "id": "e", "priority": "emergency"}) is None
    assert put_off(desk, {**dive, "start_within_s": 7200}) is None


@pytest.mark.parametrize(("lat", "phone"), [(47.66, "b"), (47.612, "a")])
@pytest.mark.parametrize("flexible", [True, False])
def test_plans_are_improved_only_for_a_real_gain_and_only_where_flexible(lat, phone, flexible):
    desk = replanning_desk()
    desk.state("a")
    desk.submit(lat=lat, flexible=flexible, not_before=at(3600))
    desk.state("b", lat=lat, capabilities=[])
    assert desk.status()["phone"] == "a"
    desk.submit("other", flexible=True, not_before=at(3600), requires=["medic"])
    assert desk.status()["phone"] == (phone if flexible else "a")
    assert desk.dispatcher.step([Chore.IMPROVE], desk.now).puzzle is None
