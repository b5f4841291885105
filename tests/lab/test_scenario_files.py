import json
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner

from meek.cli import cli
from meek.coordinator.scheduling.model import Phone, Task
from meek.files.conventions import Conventions
from meek.lab.audit.decisions import Answer, read_answers
from meek.lab.decisions import write_decisions
from meek.lab.outcomes import Measures, Outcome, measure
from meek.lab.scenario import Scenario, read_scenario, read_tasks, write_scenario
from meek.protocol.errors import MeekError
from meek.travel.geo import Place

PHONES = "id,lat,lon,capabilities,max_speed_kmh\np1,47.6,-122.3,Medic AID,30\n"
TASKS = """id,arrival,lat,lon,requires,duration_s,not_before,finish_by
t2,2027-01-05T09:01:00Z,47.6,-122.3,aid,600,,2027-01-05T09:12:00Z
t1,2027-01-05T09:00:00Z,47.6,-122.3,MEDIC,600,2027-01-05T09:00:00Z,2027-01-05T09:10:00Z
t3,2027-01-05T09:30:00Z,47.6,-122.3,,600,,2027-01-05T10:00:00Z
"""
NINE = 1799139600


def save(folder, phones=PHONES, tasks=TASKS):
    (folder / "phones.csv").write_text(phones)
    (folder / "tasks.csv").write_text(tasks)
    return folder


def simulate(*arguments):
    result = CliRunner().invoke(cli, ["simulate", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_tasks_are_sorted_folded_and_open_on_arrival(tmp_path):
    scenario = read_scenario(save(tmp_path))
    assert scenario.phones == [Phone("p1", Place(47.6, -122.3), frozenset({"aid", "medic"}), 30)]
    assert [(t.id, t.not_before - NINE, t.requires) for t in scenario.tasks] == [
        ("t1", 0, {"medic"}),
        ("t2", 60, {"aid"}),
        ("t3", 1800, set()),
    ]


def test_a_written_scenario_reads_back_the_same(tmp_path):
    place = Place(-33.123456789, 1e-7)
    scenario = Scenario(
        [
            Phone("-p", place, frozenset({"=x", "höhe"}), 25.125, NINE + 0.5),
            Phone("NA", place, frozenset(), 100.125),
        ],
        [Task("-1", NINE + 0.25, place, frozenset({"=x"}), 1.125, NINE - 60, NINE + 90)],
    )
    write_scenario(tmp_path, scenario)
    assert read_scenario(tmp_path) == scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("AID,30", "AID,0", "phones.csv, line 2, column max_speed_kmh: '0' must be from 0.001"),
        ("p1,47.6", "p1,NaN", "phones.csv, line 2, column lat: 'NaN' is not a latitude"),
        ("p1,47.6,-122.3", "p1,47.6,-190", "column lon: '-190' is not a longitude"),
        ("p1", "p" * 65, "must be 1 to 64"),
        ("t3", "t1", "tasks.csv, line 4, column id: 't1' is already on line 3"),
        ("aid,600", "aid,-1", "line 2, column duration_s: '-1' must be from 0"),
        ("aid,600", "aid,661", "window of 660 s, too short for the duration of 661 s"),
        ("T10:00", "T08:00", "line 4, column finish_by: '2027-01-05T08:00:00Z' is earlier than"),
        ("09:30:00Z", "09:30:00", "line 4, column arrival: '2027-01-05T09:30:00' has no time zone"),
        ("requires", "require", "no column named requires (is 'require' meant?)"),
    ],
)
def test_a_faulty_scenario_is_refused_by_file_line_column_and_cause(tmp_path, old, new, message):
    with pytest.raises(MeekError) as caught:
        read_scenario(save(tmp_path, PHONES.replace(old, new), TASKS.replace(old, new)))
    assert message in str(caught.value)


def test_a_capability_that_no_phone_has_is_pointed_out(tmp_path, caplog):
    read_scenario(save(tmp_path, tasks=TASKS.replace("MEDIC", "medik")))
    assert "tasks require 'medik', which no phone has" in caplog.text


def test_a_window_may_span_the_hour_that_the_clocks_repeat(tmp_path):
    header = "id,arrival,lat,lon,requires,duration_s,finish_by\n"
    save(tmp_path, tasks=header + "t,2027-10-31 02:50,52,13,,600,2027-10-31 02:20\n")
    (task,) = read_tasks(tmp_path / "tasks.csv", Conventions(ZoneInfo("Europe/Berlin")))
    assert task.finish_by - task.arrival == 1800


def test_decisions_keep_microseconds_and_guarded_ids(tmp_path):
    task, path = Task("-t", NINE, Place(0, 0), frozenset(), 59.75, NINE, NINE + 99), tmp_path / "d"
    write_decisions(path, [Outcome(task, "-p", NINE + 0.25), Outcome(task, reason="too_far")])
    assert path.read_text().splitlines() == [
        "id,outcome,phone,start,end,reason",
        "'-t,accepted,'-p,2027-01-05T09:00:00.250000Z,2027-01-05T09:01:00Z,",
        "'-t,rejected,,,,too_far",
    ]
    assert read_answers(path) == [
        Answer("-t", True, "-p", NINE + 0.25, NINE + 60),
        Answer("-t", False, None, None, None),
    ]


def test_simulate_prints_json_and_writes_decisions_up_to_the_limit(tmp_path):
    out = tmp_path / "decisions.csv"
    assert json.loads(simulate(save(tmp_path), "--limit", 2, "--out", out, "--json")) == {
        "policy": "meek",
        "tasks": 2,
        "accepted": 1,
        "acceptance_rate": 0.5,
        "mean_move_km": 0,
        "mean_wait_s": 0,
        "turnout_s": 0,
        "rejections": {"all_busy": 1},
    }
    assert [(d.task, d.phone) for d in read_answers(out)] == [("t1", "p1"), ("t2", None)]


def test_the_summary_states_the_turnout_and_the_reasons(tmp_path):
    summary = " ".join(simulate(save(tmp_path), "--turnout", "30s").split())
    assert "Turnout 30 s Tasks 3 Accepted 2 (66.7%) Rejected 1 too_far 1" in summary


def test_the_flags_that_errors_name_settle_a_scenario(tmp_path):
    save(tmp_path, tasks=TASKS.replace("2027-01-05T", "05/01/2027 ").replace("Z", ""))
    out = tmp_path / "decisions.csv"
    simulate(tmp_path, "--day-first", "--timezone", "europe/berlin", "--out", out)
    assert read_answers(out)[0].start == NINE - 3600


def test_simulate_never_writes_over_its_scenario(tmp_path):
    with pytest.raises(MeekError, match="would destroy the input"):
        simulate(save(tmp_path), "--out", tmp_path / "tasks.csv")
    assert (tmp_path / "tasks.csv").read_text() == TASKS


TEAMS = """id,arrival,lat,lon,requires,duration_s,finish_by,Actual (s),Priority,flexible,team
engine,2027-01-05T09:00:00Z,47.6,-122.3,aid,600,2027-01-05T09:20:00Z,700,,,fire1
solo,2027-01-05T09:00:00Z,47.6,-122.3,aid,600,2027-01-05T12:00:00Z,,,TRUE,
medic,2027-01-05T09:00:00Z,47.6,-122.3,medic,900,2027-01-05T09:25:00Z,5m,Emergency,,fire1
"""


def test_rows_of_one_team_are_one_task_and_true_times_stay_apart(tmp_path):
    scenario = read_scenario(save(tmp_path, tasks=TEAMS))
    fire, solo = scenario.tasks
    assert [(m.id, m.member, m.duration_s, m.priority) for m in fire.members] == [
        ("fire1", 0, 600, "emergency"),
        ("fire1", 1, 900, "emergency"),
    ]
    assert (solo.team, solo.flexible, solo.priority, fire.flexible) == ((), True, "routine", False)
    assert scenario.actual_s == {("fire1", 0): 700, ("fire1", 1): 300}
    phones = [replace(scenario.phones[0], mode="bike", available_from=NINE)]
    write_scenario(tmp_path / "copy", scenario := replace(scenario, phones=phones))
    copy = read_scenario(tmp_path / "copy")
    assert (copy, copy.row_ids) == (scenario, scenario.row_ids)


def test_members_are_given_row_ids_that_are_free_and_not_too_long(tmp_path):
    task = Task("t" * 64, NINE, Place(0, 0), frozenset(), 60, NINE, NINE + 99)
    tasks = [Task.of_team([task, task]), replace(task, id="t" * 62 + ".1")]
    write_scenario(tmp_path, Scenario([], tasks))
    assert read_tasks(tmp_path / "tasks.csv") == tasks


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Emergency", "high", "'high' must be routine, urgent, emergency or empty"),
        ("TRUE", "maybe", "line 3, column flexible: 'maybe' must be yes, no or empty"),
        ("700,,", "700,urgent,", "line 4: its priority differs from line 2's"),
        ("-122.3,medic", "-122.4,medic", "line 4: its place differs from line 2's"),
    ],
)
def test_a_faulty_team_or_term_is_refused(tmp_path, old, new, message):
    with pytest.raises(MeekError, match=message):
        read_scenario(save(tmp_path, tasks=TEAMS.replace(old, new)))


def test_a_team_is_counted_once_and_has_a_row_for_each_member(tmp_path):
    scenario = read_scenario(save(tmp_path, tasks=TEAMS))
    (engine, medic), solo = scenario.tasks[0].members, scenario.tasks[1]
    outcomes = [Outcome(engine, "a", NINE), Outcome(medic, "b", NINE + 60), Outcome(solo)]
    assert measure(outcomes) == Measures(2, 1, 0.5, 0, 30)
    write_decisions(tmp_path / "d", outcomes, scenario.row_ids)
    rows = [line.split(",") for line in (tmp_path / "d").read_text().splitlines()]
    assert [(row[0], *row[-2:]) for row in rows] == [
        ("id", "team", "member"),
        ("engine", "fire1", "0"),
        ("medic", "fire1", "1"),
        ("solo", "", ""),
    ]


def test_only_tasks_with_more_room_than_asked_become_flexible(tmp_path):
    tasks = read_scenario(save(tmp_path)).flexible_over(60).tasks
    assert [task.flexible for task in tasks] == [False, False, True]


def test_a_capability_that_nearly_matches_a_required_one_is_pointed_out(tmp_path, caplog):
    read_scenario(save(tmp_path, PHONES + "p2,47.6,-122.3,medic. boat,30\n"))
    assert (
        "phone p2 has 'medic.', which is required by no task and resembles 'medic'" in caplog.text
    )
    assert "boat" not in caplog.text


def test_with_no_phones_simulate_draws_a_fleet_that_can_be_saved(tmp_path):
    phones = save(tmp_path) / "phones.csv"
    phones.unlink()
    drawn = simulate(tmp_path, "--fleet", 2, "--speed", 12, "--save-fleet", phones)
    assert [phone.max_speed_kmh for phone in read_scenario(tmp_path).phones] == [12, 12]
    assert "Accepted 3" in " ".join(drawn.split()) and simulate(tmp_path) == drawn
    with pytest.raises(MeekError, match="would destroy the input"):
        simulate(tmp_path, "--fleet", 1, "--save-fleet", phones)


def test_sizes_of_fleet_that_are_set_for_compare_do_not_reach_simulate(tmp_path, monkeypatch):
    plain = simulate(save(tmp_path), "--json")
    (tmp_path / "meek.toml").write_text("fleet = [1, 12]")
    monkeypatch.setenv("MEEK_FLEET", "1,12")
    assert simulate(tmp_path, "--json", "--config", tmp_path / "meek.toml") == plain
