import json
from collections import Counter
from dataclasses import replace

import pytest

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies import load_policy
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import PolicyError, Scheduler
from meek.lab.outcomes import measure
from meek.lab.scenario import read_scenario, write_scenario
from meek.lab.simulate import simulate
from meek.lab.town import Town
from meek.protocol.errors import MeekError
from meek.travel.geo import Place
from tests.support.processes import meek
from tests.support.shared import shared

HERE = Place(47.6, -122.3)
TASK = Task("t", 0, HERE, frozenset("a"), 600, 0, 7200)


def phone(name, north=0.0, skills="a", speed=30):
    return Phone(name, Place(47.6 + north, -122.3), frozenset(skills), speed)


@pytest.mark.parametrize(
    ("policy", "fleet", "pick"),
    [
        ("greedy", [phone("a", 0.02, speed=100), phone("b", 0.01)], "b"),
        ("greedy", [phone("a", 0.01), phone("b", 0.01, speed=100)], "b"),
        ("greedy", [phone("b", 0.01), phone("a", 0.01)], "a"),
        ("thrifty", [phone("a", 0, "ab"), phone("b", 0.02), phone("c", 0.01)], "c"),
    ],
)
def test_each_policy_picks_in_its_stated_order(policy, fleet, pick):
    assert Scheduler(Schedule(fleet), load_policy(policy)).decide(TASK, 0).slot.phone == pick


def test_random_is_even_over_phones_however_many_slots_each_has():
    scheduler = Scheduler(Schedule([phone("a")]), load_policy("random"))
    for opens in (1000, 3000, 5000):
        scheduler.schedule.adopt(scheduler.decide(replace(TASK, not_before=opens), 0).plans)
    scheduler.schedule.put(Schedule([phone("b")]).plans["b"])

    def picks():
        return [replace(scheduler, seed=seed).decide(TASK, 0).slot.phone for seed in range(400)]

    assert picks() == picks()
    assert 160 < Counter(picks())["a"] < 240


@pytest.mark.parametrize(
    "policy",
    [
        lambda choice: None,
        lambda choice: 1 / 0,
        lambda choice: replace(choice.slots[0], phone="b"),
        lambda choice: replace(choice.slots[0], position=1),
        lambda choice: choice.slots[0].at(choice.slots[0].latest_start + 1),
        lambda choice: choice.slots[0].at(float("nan")),
        lambda choice: choice.slots[0].at("soon"),
    ],
)
def test_a_policy_cannot_book_what_is_not_a_slot(policy):
    with pytest.raises(PolicyError):
        Scheduler(Schedule([phone("a"), phone("b", skills="z")]), policy).decide(TASK, 0)


@pytest.mark.parametrize("name", ["gready", "no.such:thing", "math:nothing", "math:pi"])
def test_a_policy_that_cannot_be_loaded_is_named(name):
    with pytest.raises(MeekError, match=name):
        load_policy(name)


def test_a_users_policy_is_found_in_the_working_folder(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def last_minute(choice):\n"
        "    slot = max(choice.slots, key=lambda slot: slot.latest_start)\n"
        "    return slot.at(slot.latest_start)\n"
    )
    write_scenario(tmp_path, Town().scenario(8, 3, 6))

    def wait_s(policy):
        result = meek("simulate", ".", "--policy", policy, "--json", cwd=tmp_path)
        return json.loads(result.stdout)["mean_wait_s"]

    assert wait_s("mine:last_minute") > 1.5 * wait_s("greedy")


@pytest.mark.parametrize(
    ("scenario", "greedy", "thrifty"),
    [
        ("seattle-urgent", 1781, 1814),
        ("seattle-mixed", 1651, 1832),
        ("seattle-planned", 1574, 1696),
        ("sf-urgent", 2543, 2616),
        ("sf-mixed", 2268, 2597),
    ],
)
def test_real_weeks_agree_with_an_independent_implementation(scenario, greedy, thrifty):
    week = read_scenario(shared("scenarios", scenario))
    for policy, accepted in (("greedy", greedy), ("thrifty", thrifty)):
        measures = measure(simulate(week, load_policy(policy)))
        assert measures.accepted == pytest.approx(accepted, rel=0.01)


def test_a_policy_that_raises_inside_a_library_is_reported_with_its_own_file_and_line():
    def policy(choice):
        return json.loads("{")

    line = policy.__code__.co_firstlineno + 1
    with pytest.raises(PolicyError, match=rf"test_policies\.py, line {line}$"):
        Scheduler(Schedule([phone("a")]), policy).decide(TASK, 0)
