import base64
import json
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from meek.coordinator.scheduling.policies import BUILT_IN
from meek.lab.compare.results import Score, lead_points
from meek.lab.outcomes import Outcome
from meek.lab.scenario import Scenario, write_scenario
from meek.lab.town import Town
from tests.lab.running import run_meek
from tests.support.shared import shared

TOWN = Town().scenario(5, 12, 10)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MEEK_JOBS", "1")
    write_scenario(tmp_path / "town", TOWN)
    return tmp_path / "town"


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_every_policy_scores_as_it_does_in_simulate(town, capsys, no_plots):
    ran = run_meek(capsys, "compare", town, "--turnout", "1m", "--json", "--jobs", 2)
    results = json.loads(ran.out)["results"]
    assert [result["policy"] for result in results] == list(BUILT_IN)
    for result in results:
        flags = ("--policy", result["policy"], "--turnout", "1m", "--json")
        alone = json.loads(run_meek(capsys, "simulate", town, *flags).out)
        for key in ("accepted", "mean_move_km", "mean_wait_s", "rejections"):
            assert result[key] == alone[key]
        assert sum(s["accepted"] for s in result["by_capability"].values()) == result["accepted"]
    assert "'lab' extra" in ran.err
    assert f"{results[0]['acceptance_rate']:.1%}" in Page(Path("meek-report.html")).texts


def test_with_no_phones_it_sweeps_drawn_fleets_and_says_so(town, capsys, no_plots):
    (town / "phones.csv").unlink()
    ran = run_meek(capsys, "compare", town, "--policies", "greedy", "--fleet", "2-6:2,20", "--json")
    found = json.loads(ran.out)
    assert [result["phones"] for result in found["results"]] == [2, 4, 6, 20]
    accepted = [result["accepted"] for result in found["results"]]
    assert accepted == sorted(set(accepted))
    assert "invented" in found["notes"][1]


def test_the_report_stands_alone_and_users_text_stays_text(town, capsys):
    pytest.importorskip("matplotlib")
    odd = frozenset({"<b>$\\x$消防", "[/red]\x1b"})
    tasks = [replace(TOWN.tasks[0], requires=odd), *TOWN.tasks[1:]]
    write_scenario(Path("<i>"), Scenario(TOWN.phones, tasks))
    ran = run_meek(
        capsys, "compare", "<i>", "--policies", "greedy", "--fleet", "3,5", "--out", "a/r"
    )
    assert ran.status == 0
    assert "[/red]\\x1b" in ran.out and "\x1b" not in ran.out
    page = Page(Path("a/r"))
    assert not page.tags & {"script", "link", "b", "i"}
    assert "<b>$\\x$消防" in page.texts
    kinds = [source.partition(";")[0] for source in page.sources]
    assert (kinds.count("data:image/png"), kinds.count("data:image/svg+xml"), len(kinds)) == (
        2,
        5,
        7,
    )
    bars = ElementTree.fromstring(base64.b64decode(page.sources[-1].partition(",")[2]))
    assert "<b>$\\x$消防" in bars.itertext()


def test_one_task_that_nobody_can_take_still_gets_a_report(town, capsys):
    write_scenario(town, Scenario(TOWN.phones, [replace(TOWN.tasks[0], requires=frozenset("x"))]))
    ran = run_meek(capsys, "compare", town, "--policies", "greedy,meek")
    assert ran.out.splitlines()[-2].split() == ["5", "meek", "0.0%", "-", "-", "-", "-"]
    assert "0.0%" in Page(Path("meek-report.html")).texts


def test_hindsight_is_labelled_as_no_bound(town, capsys, no_plots):
    pytest.importorskip("vroom")
    write_scenario(town, Scenario(TOWN.phones, TOWN.tasks[:20]))
    ran = run_meek(capsys, "compare", town, "--policies", "greedy", "--hindsight")
    for text in (ran.out, " ".join(Page(Path("meek-report.html")).texts)):
        assert "hindsight*" in text and "heuristic reference and no bound" in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--hindsight"], "'hindsight' extra"),
        (["--hindsight", "--realistic"], "leave out --realistic"),
        (["--fleet", "0"], "not fleet sizes"),
        (["--fleet", "1-999"], "give a step"),
        (["--policies", "gredy"], "unknown policy"),
        (["--out", "town/tasks.csv"], "would destroy the input"),
    ],
)
def test_a_mistake_is_one_line_before_any_run(town, capsys, monkeypatch, flags, cause):
    monkeypatch.setitem(sys.modules, "vroom", None)
    ran = run_meek(capsys, "compare", town, *flags)
    assert ran.status and cause in ran.err and ran.err.count("\n") == 1


@pytest.mark.parametrize("export", ["seattle-2017-06.csv", "sf-2017-01.csv"])
def test_an_export_becomes_a_report_in_two_commands(town, capsys, no_plots, export):
    Path("log.csv").write_text("\n".join(shared("exports", export).read_text().splitlines()[:200]))
    flags = ("--timezone", "America/Los_Angeles", "--month-first", "--out", "tasks.csv")
    assert run_meek(capsys, "import", "log.csv", *flags).status == 0
    assert run_meek(capsys, "compare", "tasks.csv", "--policies", "greedy").status == 0
    assert Path("meek-report.html").read_text().count("<summary>With ") == 4


def test_the_90th_percentile_is_of_accepted_tasks():
    task = TOWN.tasks[0]
    outcomes = [Outcome(task, "p", task.arrival + 10 * i) for i in range(11)] + [Outcome(task)] * 9
    assert Score.of(outcomes).p90_wait_s == 90


def test_a_lead_won_in_one_burst_is_uncertain_and_a_steady_one_is_not():
    def run(phones):
        return [Outcome(replace(TOWN.tasks[0], id=str(i)), p) for i, p in enumerate(phones)]

    burst = lead_points(run(["p"] * 20 + [None] * 180), run([None] * 200))
    steady = lead_points(run((["p"] + [None] * 9) * 20), run([None] * 200))
    assert burst.mean == steady.mean == steady.low == 10
    assert burst.low < 0


def test_the_report_opens_with_the_smallest_fleet_that_is_enough(town, capsys, no_plots):
    flags = ("--policies", "greedy,thrifty", "--fleet", "3,30,40", "--json")
    found = json.loads(run_meek(capsys, "compare", town, *flags).out)
    rates = [result["acceptance_rate"] for result in found["results"]]
    assert max(rates[:2]) < 0.95 <= max(rates[2:4])
    texts = [text for text in Page(Path("meek-report.html")).texts if text.strip()]
    headline = texts[texts.index("What this assumes") - 2]
    assert headline.startswith("30 responders") and f"{max(rates[2:4]):.1%}" in headline
    assert any("begun within 12 min to 25 min" in text for text in texts)


def test_a_realistic_comparison_agrees_with_simulate_and_reports_by_priority(
    town, capsys, no_plots
):
    tasks = [replace(t, priority="emergency") if "medic" in t.requires else t for t in TOWN.tasks]
    write_scenario(town, Scenario(TOWN.phones, tasks[:40]))
    ran = run_meek(capsys, "compare", town, "--policies", "greedy", "--realistic", "--json")
    (result,) = json.loads(ran.out)["results"]
    flags = ("--policy", "greedy", "--realistic", "--json")
    alone = json.loads(run_meek(capsys, "simulate", town, *flags).out)
    assert all(result[key] == alone[key] for key in ("done", "late", "moved", "failed"))
    assert list(result["by_priority"]) == ["emergency", "routine"]
    assert sum(score["done"] for score in result["by_priority"].values()) == result["done"] > 0
    assert {"Failed", "emergency"} <= set(Page(Path("meek-report.html")).texts)
