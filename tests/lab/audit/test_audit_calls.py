"""Decisions on teams, priorities, flexible tasks, shifts and posts."""

import json
import random
from dataclasses import replace

import pytest

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.settings import Settings
from meek.lab.audit.decisions import Answer, audit_decisions
from meek.lab.scenario import Scenario
from meek.lab.simulate import simulate
from meek.lab.town import Town
from meek.travel.geo import Place
from tests.lab.running import run_meek

# A hundredth of a degree of the equator takes 66.7 s at 60 km/h.
PHONES = """id,lat,lon,capabilities,max_speed_kmh,available_from
near,0,0.01,aid,60,
far,0,0.1,aid,60,
late,0,0,aid,60,@10:00:00Z
"""
HEADER = "id,arrival,lat,lon,requires,duration_s,finish_by,priority,flexible,team,together"


def task(name, lon=0.0, arrival="09:00", priority="", flexible="", team="", together=""):
    terms = f"{priority},{flexible},{team},{together}"
    return f"{name},@{arrival}:00Z,0,{lon},aid,600,@12:00:00Z,{terms}"


def booked(name, phone, start):
    hour, minute, second = map(int, start.split(":"))
    end = f"{hour + (minute + 10) // 60:02}:{(minute + 10) % 60:02}:{second:02}"
    return f"{name},accepted,{phone},@{start}Z,@{end}Z"


@pytest.fixture
def audit(tmp_path, capsys):
    """Each violation, as its criterion and its words."""

    def run(tasks, decisions, *flags, moves=None, columns=""):
        files = {
            "phones.csv": [PHONES],
            "tasks.csv": [HEADER, *tasks],
            "decisions.csv": [f"id,outcome,phone,start,end{columns}", *decisions],
            "moves.csv": ["phone,leave,lat,lon", *(moves or ())],
        }
        for name, rows in files.items():
            (tmp_path / name).write_text("\n".join(rows).replace("@", "2027-01-05T") + "\n")
        flags += ("--moves", tmp_path / "moves.csv") if moves is not None else ()
        ran = run_meek(capsys, "audit", tmp_path, tmp_path / "decisions.csv", "--json", *flags)
        assert ran.out, ran.err
        return [f"{v['criterion']} {v['detail']}" for v in json.loads(ran.out)["violations"]]

    return run


def test_a_team_is_booked_whole_on_distinct_phones(audit):
    team = [task("x", team="t"), task("y", team="t")]
    first = booked("x", "near", "09:02:00")
    assert audit(team, [first, booked("y", "far", "09:12:00")]) == []
    assert audit(team, ["x,rejected,,,", "y,rejected,,,"]) == []
    assert audit(team, [first, "y,rejected,,,"]) == ["6 only 1 of its 2 members were booked"]
    assert audit(team, [first, booked("y", "near", "09:12:00")]) == ["6 is booked as 2 of the team"]
    assert audit(team, [first])[0] == "1 has no decision for member 1"


def test_a_teams_rows_are_known_by_their_ids_their_order_or_their_numbers(audit):
    team = [task("x", team="t"), task("y", team="t")]
    rows = [booked("t", "near", "09:02:00"), booked("t", "far", "09:12:00")]
    assert audit(team, rows) == []
    assert audit(team, [*rows, rows[0]]) == ["1 has no member 2"]
    assert audit(team, [f"{rows[0]},t,1.0", f"{rows[1]},t,0"], columns=",team,member") == []


def test_a_team_that_goes_together_starts_together(audit):
    team = [task("x", team="t", together="yes"), task("y", team="t")]
    second = booked("y", "far", "09:12:00")
    assert audit(team, [booked("x", "near", "09:12:00"), second]) == []
    assert audit(team, [booked("x", "near", "09:11:59"), second]) == [
        "6 starts 1 s after a team that starts together"
    ]


def test_an_emergency_has_the_soonest_and_an_urgent_task_nearly_so(audit):
    by_far = [booked("a", "far", "09:11:08")]
    assert audit([task("a")], by_far) == []
    for priority in ("emergency", "urgent"):
        assert audit([task("a", priority=priority)], by_far) == [
            f"7 is {priority}, and near could start 600.453 s sooner"
        ]
    assert audit([task("a", priority="urgent")], by_far, "--max-delay", "601s") == []
    assert audit([task("a", priority="emergency")], [booked("a", "near", "09:01:07")]) == []


def test_a_wait_before_an_emergency_passes_for_turnout_only_if_everyone_had_it(audit):
    tasks = [task("a", priority="emergency"), task("b", lon=0.1)]
    slow = booked("a", "near", "09:06:07")
    assert audit(tasks, [slow, booked("b", "far", "09:05:00")]) == []
    assert audit(tasks, [slow, booked("b", "far", "09:00:00")])[0].startswith("7 ")


def test_only_a_gap_that_would_have_held_an_emergency_counts_against_it(audit):
    tasks = [task("first", lon=0.01, arrival="08:00"), task("a", priority="emergency")]
    by_far = booked("a", "far", "09:11:08")
    assert audit(tasks, [booked("first", "near", "09:12:00"), by_far]) == []
    assert audit(tasks, [booked("first", "near", "09:12:30"), by_far])[0].startswith("7 ")
    # Where a flexible task stood at the time is not in the file.
    unknown = ("--flexible-over", "1h")
    assert audit(tasks, [booked("first", "near", "09:12:30"), by_far], *unknown) == []


def test_a_flexible_task_is_held_to_its_window(audit):
    (fault,) = audit([task("a", flexible="yes")], [booked("a", "near", "11:50:01")])
    assert fault.startswith("3 ends 1 s after its window")


def test_nobody_works_or_sets_out_before_their_shift(audit):
    assert audit([task("a")], [booked("a", "late", "10:00:00")]) == []
    assert audit([task("a")], [booked("a", "late", "09:59:00")])[0] == (
        "3 starts before the phone's shift"
    )
    (fault,) = audit([task("a", lon=0.01)], [booked("a", "late", "10:01:00")])
    assert fault.startswith("5 ") and "leaving at 2027-01-05T10:00:00Z" in fault


def test_nobody_works_or_travels_in_a_break():
    phone = Phone("p", Place(0, 0), frozenset(), 60, breaks=((30, 1000),))
    scenario = Scenario([phone], [Task("a", 0, Place(0, 0.01), frozenset(), 60, 0, 9000)])

    def criteria(start):
        found = audit_decisions(scenario, [Answer("a", True, "p", start, start + 60)])
        return [violation.criterion for violation in found.violations]

    assert (criteria(1037), criteria(1036), criteria(900)) == ([], [5], [3, 5])


def test_a_phone_is_planned_from_where_its_posts_have_taken_it(audit):
    call, towards, away = [task("a")], ["far,@08:55:00Z,0,0"], ["near,@08:00:00Z,0,0.1"]
    early = [booked("a", "far", "09:06:08")]
    assert audit(call, early, moves=towards) == []
    assert audit(call, early, moves=[])[0].startswith("5 ")
    assert audit(call, [booked("a", "far", "09:06:07")], moves=towards)[0].startswith("5 ")
    turned_back = [*towards, "far,@08:58:00Z,0,0.1"]
    assert audit(call, early, moves=turned_back)[0].startswith("5 ")
    (fault,) = audit(call, [booked("a", "near", "09:02:00")], moves=away)
    assert "11.120 km from its way to a post" in fault


@pytest.mark.parametrize(
    ("move", "words"),
    [
        ("near,@09:05:00Z,0,0.1", "leaves a unfinished"),
        ("late,@09:05:00Z,0,0.1", "is outside its shift"),
        ("nobody,@09:05:00Z,0,0.1", "is by no phone of the run"),
    ],
)
def test_only_a_phone_that_is_free_goes_to_a_post(audit, move, words):
    found = audit([task("a")], [booked("a", "near", "09:02:00")], moves=[move])
    assert found == [f"9 its move at 2027-01-05T09:05:00Z {words}"]


def calls_of_every_kind():
    rng, plain = random.Random(1), Town().scenario(10, 12, 8)
    tasks = []
    for one in plain.tasks:
        priority = rng.choice(["routine", "urgent", "emergency"])
        one = replace(one, priority=priority, together=rng.random() < 0.2)
        tasks.append(Task.of_team([one] * rng.choice([1, 1, 2, 3])))
    now = tasks[0].arrival
    hours = [{}, {"available_from": now + 3600}, {"breaks": ((now + 7200, now + 9000),)}]
    return Scenario([replace(phone, **rng.choice(hours)) for phone in plain.phones], tasks)


@pytest.mark.parametrize("policy", ["greedy", "random", "meek"])
def test_the_simulator_passes_and_would_not_if_it_ignored_priorities(policy):
    scenario = calls_of_every_kind()
    settings = Settings(travel_margin_s=30, max_delay_s=60)

    def violations(run):
        outcomes = simulate(run, BUILT_IN[policy], turnout_s=45, settings=settings)
        answers = map(Answer.of, outcomes)
        return audit_decisions(
            scenario, answers, turnout_s=45, max_delay_s=60, travel_margin_s=30
        ).violations

    assert violations(scenario) == []
    routine = [[replace(m, priority="routine", team=()) for m in t.members] for t in scenario.tasks]
    careless = replace(scenario, tasks=[Task.of_team(team) for team in routine])
    assert {violation.criterion for violation in violations(careless)} == {7}
