import csv
import json
import statistics
import sys

import pytest

from meek.coordinator.scheduling.policies.simple import greedy
from meek.lab.paper.setting import Setting
from meek.lab.paper.trials import run_trial
from tests.lab.running import run_meek

SMALL = ("--trials", 2, "--days", 0.5)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_it_draws_eight_figures_and_its_means_are_those_of_its_trials(capsys, tmp_path):
    pytest.importorskip("matplotlib")
    ran = run_meek(capsys, "paper", *SMALL, "--out", tmp_path, "--policies", "thrifty", "--jobs", 2)
    assert ran.status == 0
    assert "Trials: 100 of 100" in ran.err
    assert "Meek moves about half as far as Greedy" in ran.out
    assert sorted(path.name[0] for path in tmp_path.glob("*.png")) == list("12345678")
    points, trials = rows(tmp_path / "points.csv"), rows(tmp_path / "trials.csv")
    assert len(points) == 50 * 4
    for point in points:
        own = [t for t in trials if all(t[k] == point[k] for k in ("sweep", "value", "policy"))]
        rates = [int(t["accepted"]) / int(t["tasks"]) for t in own]
        assert float(point["acceptance_rate"]) == pytest.approx(statistics.mean(rates))
        assert float(point["acceptance_rate_sd"]) == pytest.approx(statistics.stdev(rates))


def test_without_matplotlib_it_still_reports_even_on_the_globe(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    flags = ("--out", tmp_path, "--area", "globe", "--jobs", 1, "--json")
    ran = run_meek(capsys, "paper", *SMALL, *flags)
    assert ran.err.count("'lab' extra") == 1
    assert sorted(p.name for p in tmp_path.iterdir()) == ["claims.csv", "points.csv", "trials.csv"]
    found = json.loads(ran.out, parse_constant=pytest.fail)
    assert found["area"] == [-90, -180, 90, 180]
    assert any(point["mean_move_km"] is None for point in found["points"])


def test_readings_change_the_outcome(capsys, tmp_path):
    assert not run_meek(
        capsys, "paper", "--readings", *SMALL, "--out", tmp_path, "--jobs", 1
    ).status
    found = {(r["reading"], r["phones"]): r for r in rows(tmp_path / "readings.csv")}
    rate, move = "greedy_acceptance_rate", "meek_extra_move_percent"
    assert float(found["The globe", "5"][rate]) < float(found["1° × 1°", "5"][rate])
    usual, timeless = found["As in the sweeps", "10"], found["Meek ignores time", "10"]
    assert usual[rate] == timeless[rate]
    assert usual[move] != timeless[move]


def test_every_policy_gets_the_same_tasks():
    trial = run_trial(Setting(phones=5, days=2), {"a": greedy, "b": greedy}, [1])
    assert trial["a"] == trial["b"]
    assert 0 < trial["a"].choices < trial["a"].measures.accepted


def test_a_lone_phone_is_never_a_choice():
    assert run_trial(Setting(phones=1, epsilon=0.1), {"a": greedy}, [1])["a"].choices == 0


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [("--area", "0", "not a number from"), ("--area", "mars", "globe"), ("--policies", "x", "'x'")],
)
def test_a_bad_flag_stops_it_before_it_writes(capsys, tmp_path, flag, value, cause):
    ran = run_meek(capsys, "paper", flag, value, "--out", tmp_path / "out")
    assert ran.status and cause in ran.err
    assert not (tmp_path / "out").exists()
