"""A river with two bridges. The task is 0.6 km away by the near one, and 6.2 km without."""

import json
from collections import Counter

import pytest

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies.simple import greedy
from meek.lab.audit.ledger import audit_ledger
from meek.lab.decisions import write_decisions
from meek.lab.scenario import Scenario, write_scenario
from meek.lab.simulate import simulate
from meek.travel.straight import STRAIGHT_LINE
from tests.dispatch.desk import START, Desk, at
from tests.lab.audit.days import History, grid, troubled_day
from tests.lab.running import run_meek
from tests.support.maps import place, point, river


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return river().roads(tmp_path_factory.mktemp("river"))


def test_decisions_made_by_straight_line_fail_on_the_roads(roads, tmp_path, capsys):
    call = Task("a", START, place(100, 400), frozenset(), 60, START, START + 9000)
    scenario = Scenario([Phone("p", place(100, 0), frozenset(), 100)], [call])
    write_scenario(tmp_path, scenario)

    def details(travel):
        write_decisions(out := tmp_path / "out.csv", simulate(scenario, greedy, travel=travel))
        ran = run_meek(capsys, "audit", tmp_path, out, "--roads", roads.path, "--json")
        return [violation["detail"] for violation in json.loads(ran.out)["violations"]]

    assert details(roads) == []
    (detail,) = details(STRAIGHT_LINE)
    assert detail.startswith("0.60") and "by road" in detail


def close(desk, name, east_m, **fields):
    desk.ask("close", {"id": name, **point(east_m, 200), "radius_m": 50, **fields}, "chief")


def crossing(desk, name):
    """Book a trip over the river, and call it off."""
    desk.wait_until(desk.now - START + 100)
    desk.jump("p", **point(100, 0), max_speed_kmh=100)
    assert desk.submit(name, **point(100, 400))["outcome"] == "accepted"
    desk.ask("cancel", {"id": name}, "chief")


def named(history, path, roads):
    return [(v.task, v.detail) for v in audit_ledger(history.write(path), roads=roads).violations]


def test_a_booking_is_held_to_the_closures_of_its_moment(roads, tmp_path):
    desk = Desk(travel=roads)
    crossing(desk, "before")
    close(desk, "near", 0, until=at(250))
    crossing(desk, "during")
    crossing(desk, "lapsed")
    close(desk, "near", 0)
    desk.ask("open", {"id": "near"}, "chief")
    crossing(desk, "opened")
    history = History(desk)
    assert named(history, tmp_path / "sound.db", roads) == []

    history.event("", "closed").data["closure"]["until"] = at(350)
    history.events.remove(history.event("", "opened"))
    ((task, detail),) = named(history, tmp_path / "longer.db", roads)
    assert task == "lapsed" and detail.startswith("6.2")

    history.event("", "closed").data["closure"] |= {**point(100, 400), "until": at(250)}
    assert named(history, tmp_path / "cut.db", roads) == [
        ("during", "no open road leads there from its place")
    ]


def test_only_bookings_made_on_the_map_are_held_to_it(roads, tmp_path):
    desk = Desk()
    crossing(desk, "straight")
    assert [task for task, _ in named(History(desk), tmp_path / "never.db", roads)] == ["straight"]
    desk.travel = roads
    desk.restart()
    crossing(desk, "driven")
    history = History(desk)
    assert named(history, tmp_path / "later.db", roads) == []
    history.event("driven", "accepted").data["ready_at"] += 10
    assert [task for task, _ in named(history, tmp_path / "hurried.db", roads)] == ["driven"]


def test_a_troubled_day_with_closures_passes(tmp_path):
    streets = grid().roads(tmp_path)
    day = troubled_day(0, steps=200, roads=streets)
    assert Counter(event.kind for event in day.events)["closed"] > 1
    assert named(day, tmp_path / "meek.db", streets) == []
