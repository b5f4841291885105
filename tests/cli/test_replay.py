"""Whole runs over MQTT. Turnouts are long, so that a busy machine makes no phone late."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from datetime import datetime
from importlib.util import find_spec

import pytest

from meek.coordinator.scheduling.model import Task
from meek.lab.scenario import Scenario, write_scenario
from meek.lab.town import Town
from tests.support.processes import meek

QUICK = ["--time-scale", 1500, "--turnout", "1h", "--json"]


@pytest.fixture
def town(tmp_path):
    scenario = Town(0).scenario(phones=6, hours=1, calls_per_hour=20)
    tasks = [replace(task, finish_by=task.finish_by + 7200) for task in scenario.tasks]
    write_scenario(tmp_path, replace(scenario, tasks=tasks))
    return tmp_path


def test_the_phones_fulfil_every_accepted_task_and_the_audit_agrees(broker, town):
    files = ["--out", town / "out.csv", "--keep-ledger", town / "kept.db"]
    ran = meek("replay", town, "--broker", broker.url, "--limit", 12, *QUICK, *files)
    summary = json.loads(ran.stdout)
    assert (summary["policy"], summary["tasks"], summary["turnout_s"]) == ("meek", 12, 3600)
    assert summary["fulfilled"] == summary["accepted"] >= 6
    assert "turnout 3600 s" in ran.stderr
    assert meek("audit", town, town / "out.csv", "--limit", 12).returncode == 0
    assert meek("audit", "--db", town / "kept.db").returncode == 0


def test_when_every_phone_declines_every_accepted_task_fails_aloud(town):
    summary = json.loads(meek("replay", town, "--limit", 5, *QUICK, "--fault", "decline=1").stdout)
    assert summary["failed"] == summary["accepted"] > 0 == summary["fulfilled"]


def test_a_time_scale_that_outruns_the_broker_is_warned_of(town):
    ran = meek("replay", town, "--limit", 3, "--time-scale", 100_000, "--turnout", "1s")
    assert ran.returncode == 0 and "the time scale outruns the broker" in ran.stderr


def test_the_demo_narrates_each_task_and_sums_up(tmp_path):
    ran = meek("demo", "--time-scale", 3000, "--json", cwd=tmp_path)
    summary = json.loads(ran.stdout)
    assert ran.stderr.count(" accepted ") == summary["accepted"]
    assert ran.stderr.count(" rejected ") == summary["tasks"] - summary["accepted"]
    assert ("town-bridge  closed" in ran.stderr) == bool(find_spec("osmium"))
    assert summary["tasks"] > 20 and not list(tmp_path.iterdir())


BRIEF_STATUSES = """
from dataclasses import replace
from meek import Client
from meek.cli import main
from meek.coordinator.settings import Settings
stretched, follow = Settings.stretched, Client.follow
Settings.stretched = lambda *given: replace(stretched(*given), keep_status_s=1)
Client.follow = lambda self, id: print("followed", id) or follow(self, id)
main()
"""


def test_a_task_whose_status_has_been_cleared_is_counted_without_asking(town):
    (town / "tasks.csv").write_text(
        "id,arrival,lat,lon,requires,duration_s,finish_by\n"
        "early,2027-01-05T09:00Z,47.61,-122.33,,60,2027-01-05T23:00Z\n"
        "late,2027-01-05T16:00Z,47.61,-122.33,,60,2027-01-05T23:00Z\n"
    )
    command = [sys.executable, "-c", BRIEF_STATUSES, "replay", *map(str, [town, *QUICK])]
    *asked, summary = subprocess.check_output(command, text=True).splitlines()
    assert json.loads(summary)["accepted"] == 2 and "followed early" not in asked


def test_a_realistic_replay_books_teams_and_counts_what_became_of_them(tmp_path):
    scenario = Town(0).scenario(phones=8, hours=0.5, calls_per_hour=10)
    roomy = [replace(task, finish_by=task.finish_by + 7200) for task in scenario.tasks[:3]]
    tasks = [Task.of_team([task, replace(task, requires=frozenset())]) for task in roomy]
    actual_s = {(task.id, member): 100 + member for task in tasks for member in (0, 1)}
    write_scenario(tmp_path, Scenario(scenario.phones, tasks, actual_s))
    ran = meek("replay", tmp_path, "--realistic", *QUICK, "--out", tmp_path / "out.csv")
    summary = json.loads(ran.stdout)
    assert summary["done"] + summary["failed"] == summary["accepted"] == 3
    rows = [row for row in csv.DictReader((tmp_path / "out.csv").open()) if row["ended"]]
    assert rows
    for row in rows:
        took = datetime.fromisoformat(row["ended"]) - datetime.fromisoformat(row["began"])
        assert took.total_seconds() == pytest.approx(100 + int(row["member"]))
