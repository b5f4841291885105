"""What a person types and reads: times, teams, answers and help."""

from datetime import datetime

import pytest
from rich.console import Console

from meek.cli import cli
from meek.cli.answers import describe
from meek.cli.live_table import render
from meek.cli.task_options import parse_team, timed
from meek.cli.values import WHEN, past
from meek.live.view import RegionView
from meek.protocol.messages import Status
from meek.protocol.topics import Topics
from tests.lab.running import run_meek

pytestmark = pytest.mark.usefixtures("in_los_angeles")

# The clocks go forward that night.
NOW = datetime.fromisoformat("2027-03-13T13:05-08:00")
TASK = ["--lat", 47.61, "--lon", -122.33]


@pytest.mark.parametrize(
    ("opens", "closes", "expected"),
    [
        (None, "14:00", "2027-03-13T14:00-08:00"),
        (None, "2:30 pm", "2027-03-13T14:30-08:00"),
        (None, "13:00", "2027-03-13T13:00-08:00"),
        (None, "9:00", "2027-03-14T09:00-07:00"),
        ("8am", "14:00", "2027-03-14T14:00-07:00"),
        ("14:00", "2h", "2027-03-13T15:05-08:00"),
        (None, "2027-07-01 14:00", "2027-07-01T14:00-07:00"),
        (None, "2027-07-01T14:00Z", "2027-07-01T14:00Z"),
    ],
)
def test_a_deadline_is_read_on_the_local_clock(opens, closes, expected):
    typed = {"not_before": WHEN(opens), "finish_by": WHEN(closes)}
    assert timed(typed, NOW)["finish_by"] == datetime.fromisoformat(expected)


def test_since_looks_back():
    assert past(WHEN("14:00"), NOW) == datetime.fromisoformat("2027-03-12T14:00-08:00")
    assert past(WHEN("5m"), NOW) == datetime.fromisoformat("2027-03-13T13:00-08:00")


def test_a_team_is_a_number_or_its_members():
    assert parse_team("3") == [{}] * 3
    assert parse_team("2*medic, 4x4+driver@20m,1@5m") == [
        *[{"requires": ["medic"]}] * 2,
        {"requires": ["4x4", "driver"], "duration_s": 1200},
        {"duration_s": 300},
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sumbit"], "did you mean 'submit'?"),
        (["quote", *TASK, "--duration", "10"], "--duration 10 is 10 seconds; for minutes, write"),
        (["quote", *TASK, "--duration", "9m", "--finish-by", "14"], "not a time such as 14:00"),
        (["quote", *TASK, "--duration", "9m", "--team", "33"], "1 to 32 members"),
        (["quote", *TASK, "--duration", "9m", "--team", "a,,b"], "not a team such as"),
        (["amend", "t1"], "at least one thing to change"),
        (["amend", "t1", "--lat", 47], "both --lat and --lon"),
    ],
)
def test_a_slip_is_named_before_anything_is_sent(capsys, arguments, words):
    ran = run_meek(capsys, *arguments)
    assert ran.status and words in ran.err


def test_help_puts_every_command_under_one_of_its_users(capsys):
    text = run_meek(capsys, "--help").out
    assert "Other commands" not in text
    for name in cli.list_commands(None):
        assert text.count(f"\n  {name} ") == 1


def at(clock):
    return f"2027-01-05T{clock}:00-08:00"


def status(id="t1", **fields):
    task = {"id": id, "lat": 1, "lon": 1, "requires": [], "duration_s": 600}
    task |= {"not_before": at("09:00"), "finish_by": at("10:00"), "received_at": at("09:00")}
    return Status(id=id, revision=2, at=at("09:00"), epoch="e", task=task, **fields)


BOOKED = {"phone": "p1", "start": at("09:05"), "end": at("09:15"), "distance_km": 1.25}
LATE = {**BOOKED, "alert": "late", "expected_start": at("09:12"), "expected_end": at("09:22")}


def test_an_alert_comes_with_the_expected_times():
    assert describe(status(state="confirmed", **LATE)) == [
        "t1 confirmed: p1, 2027-01-05 09:05:00 to 09:15:00 PST, 1.2 km away; "
        "ALERT late (the responder is running late); expected 2027-01-05 09:12:00 to 09:22:00 PST"
    ]


def test_each_member_of_a_team_has_a_line():
    team = [
        {**BOOKED, "state": "started", "requires": ["medic"], "duration_s": 600, "late_s": 180},
        {"state": "failed", "requires": [], "duration_s": 600, "reason": "declined"},
    ]
    head, first, second = describe(status(state="started", alert="short_handed", team=team))
    assert head.startswith("t1 started: a team of 2; ALERT short_handed")
    assert first.startswith("  member 0 (medic) started: p1") and "3 min past" in first
    assert second == "  member 1 failed: declined"


def test_the_live_table_keeps_an_alert_in_sight_above_newer_tasks():
    view = RegionView(Topics())
    view.tasks = {f"n{n}": status(f"n{n}", state="assigned", **BOOKED) for n in range(30)}
    view.tasks["t1"] = status(state="confirmed", **LATE)
    console = Console(width=100)
    with console.capture() as captured:
        console.print(render(view, True, 20))
    lines = [" ".join(line.split()) for line in captured.get().splitlines()]
    assert "alerts: 1 late" in lines and "t1 confirmed late p1 09:12 09:22" in lines
    assert len(lines) <= 20
