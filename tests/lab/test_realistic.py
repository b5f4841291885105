"""`simulate --realistic`, and the tally that holds statuses against the truth."""

import csv
import json
from dataclasses import replace
from datetime import datetime

import pytest

from meek.coordinator.scheduling.model import Task
from meek.lab.outcomes import Fulfilment, fulfilment
from meek.lab.scenario import Scenario, write_scenario
from meek.lab.tally import Tally
from meek.lab.town import Town
from meek.protocol.clock import moment
from meek.protocol.messages import Reply, Status, TeamMember
from meek.travel.geo import Place
from tests.lab.running import run_meek

TOWN = Town(3).scenario(phones=8, hours=4, calls_per_hour=8)
TASK = Task("t", 0, Place(1, 1), frozenset(), 600, 0, 1200)


def simulate(capsys, folder, *flags):
    ran = run_meek(capsys, "simulate", folder, "--realistic", "--policy", "thrifty", *flags)
    assert ran.status == 0, ran.err
    return ran.out


def test_a_seed_settles_a_run(tmp_path, capsys):
    write_scenario(tmp_path, TOWN)
    first, again, other = (simulate(capsys, tmp_path, "--json", "--seed", s) for s in (1, 1, 2))
    assert first == again != other
    run = json.loads(first)
    assert run["done"] + run["failed"] == run["accepted"] > 20
    assert run["turnout_s"] == 60


def test_phones_work_for_the_recorded_time(tmp_path, capsys):
    actual_s = {(task.id, 0): 100 + i for i, task in enumerate(TOWN.tasks)}
    write_scenario(tmp_path, replace(TOWN, actual_s=actual_s))
    assert "Begun over 2 min late" in simulate(capsys, tmp_path, "--out", tmp_path / "out.csv")
    rows = [row for row in csv.DictReader((tmp_path / "out.csv").open()) if row["began"]]
    assert len(rows) > 20
    for row in rows:
        began, ended = (datetime.fromisoformat(row[name]) for name in ("began", "ended"))
        assert (ended - began).total_seconds() == pytest.approx(actual_s[row["id"], 0])


def tally_of(task, *statuses):
    tally = Tally(Scenario([], [task], {("t", 1): 77}))
    tally.replies["t"] = Reply(op="submit", id="t", outcome="accepted")
    for revision, (at, state, fields) in enumerate(statuses):
        fields = {"phone": "p", "booking": 1, "start": moment(300), **fields}
        tally.told(
            Status.model_construct(id="t", revision=revision, state=state, at=moment(at), **fields)
        )
    return tally


def counts(tally):
    kept = fulfilment(tally.outcomes())
    return {name for name in Fulfilment.__slots__ if getattr(kept, name)}


@pytest.mark.parametrize(
    ("began", "alerted", "expected"),
    [(720, 9999, {"on_time"}), (721, 720, {"late", "late_alerted"}), (900, 721, {"late"})],
)
def test_lateness_is_the_true_one_and_an_alert_counts_only_if_it_came_in_time(
    began, alerted, expected
):
    tally = tally_of(
        TASK, (0, "assigned", {}), (alerted, "assigned", {"alert": "late"}), (10_000, "done", {})
    )
    tally.began("p", "t", 1, began, 0)
    assert counts(tally) == {"done", *expected}


@pytest.mark.parametrize("dark", [False, True])
def test_a_failure_counts_as_at_work_only_while_the_phone_has_a_signal(dark):
    tally = tally_of(TASK, (0, "assigned", {}), (2000, "failed", {}))
    tally.began("p", "t", 1, 300, 0)
    tally.signal("p", False, 1000)
    tally.signal("p", True, 2500 if dark else 1500)
    assert counts(tally) == {"failed", "on_time"} | (set() if dark else {"failed_at_work"})


def test_a_replacement_gets_its_members_true_time_and_a_lost_member_is_counted():
    def team(*members):
        return {
            "team": [
                TeamMember(phone=p, booking=b, state=s, requires=[], duration_s=600)
                for p, b, s in members
            ]
        }

    tally = tally_of(
        Task.of_team([TASK, TASK]),
        (0, "assigned", team(("p", 1, "assigned"), ("q", 2, "assigned"))),
        (9, "assigned", team(("p", 1, "assigned"), ("r", 3, "assigned"))),
        (999, "done", team(("p", 1, "done"), ("r", 3, "failed"))),
    )
    assert [tally.on_scene_s("t", booking) for booking in (1, 2, 3)] == [None, 77, 77]
    assert counts(tally) == {"done", "moved", "short_handed", "never_begun"}


@pytest.mark.parametrize("conduct", [[], ["--realistic"]])
def test_posts_are_counted_and_written_as_moves(tmp_path, capsys, conduct):
    write_scenario(tmp_path, Town(3).scenario(phones=8, hours=16, calls_per_hour=7))
    flags = ("--policy", "greedy", "--posts", "--post-worth", 5000, "--moves", tmp_path / "m.csv")
    run = json.loads(run_meek(capsys, "simulate", tmp_path, *flags, *conduct, "--json").out)
    moves = list(csv.DictReader((tmp_path / "m.csv").open()))
    assert len(moves) == run["posts"] > 0 and run["post_km"] > 0
    assert list(moves[0]) == ["phone", "leave", "lat", "lon"]


def test_years_between_two_tasks_cost_little_and_the_fleet_is_ready_after_them(tmp_path, capsys):
    first, years_s = replace(TOWN.tasks[0], finish_by=TOWN.tasks[0].finish_by + 3600), 1e8
    times = {
        name: getattr(first, name) + years_s for name in ("arrival", "not_before", "finish_by")
    }
    write_scenario(tmp_path, Scenario(TOWN.phones[:5], [first, replace(first, id="b", **times)]))
    assert json.loads(simulate(capsys, tmp_path, "--json"))["done"] == 2
