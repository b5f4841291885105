import ast
import json
from pathlib import Path

import pytest

import meek.lab.audit
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.lab.audit.decisions import Answer, audit_decisions
from meek.lab.audit.ground import Ground, haversine_km
from meek.lab.paper.setting import Setting, generate
from meek.lab.scenario import Scenario, read_scenario, write_scenario
from meek.lab.simulate import simulate
from meek.lab.town import Town
from meek.travel.model import Pace
from tests.lab.running import run_meek
from tests.support.shared import shared

# A tenth of a degree of the equator takes 667.2 s at 60 km/h.
PHONES = "id,lat,lon,capabilities,max_speed_kmh\np,0,0,aid,60\nq,0,0,fire,60\n"
TASKS = """id,arrival,lat,lon,requires,duration_s,not_before,finish_by
a,{0}09:00:00Z,0,0.1,aid,600,{0}09:00:00Z,{0}12:00:00Z
b,{0}09:00:00Z,0,0.2,aid,600,{0}09:15:00Z,{0}12:00:00Z
c,{0}11:00:00Z,0,0.3,aid,60,{0}11:00:00Z,{0}12:00:00Z
""".format("2027-01-05T")
SOUND = {
    "a": "a,accepted,p,@09:11:08Z,@09:21:08Z,",
    "b": "b,accepted,p,@09:32:16Z,@09:42:16Z,",
    "c": "c,rejected,,,,all_busy",
}


@pytest.fixture
def audit(tmp_path, capsys):
    def run(*flags, **changed):
        (tmp_path / "phones.csv").write_text(PHONES)
        (tmp_path / "tasks.csv").write_text(TASKS)
        rows = "\n".join(["id,outcome,phone,start,end,reason", *(SOUND | changed).values()])
        (tmp_path / "decisions.csv").write_text(rows.replace("@", "2027-01-05T"))
        return run_meek(capsys, "audit", tmp_path, tmp_path / "decisions.csv", *flags)

    return run


def test_decisions_with_under_a_second_to_spare_pass(audit):
    ran = audit()
    assert (ran.status, ran.out) == (0, "No violation in 3 tasks and 2 bookings.\n")


@pytest.mark.parametrize(
    ("row", "criterion", "words"),
    [
        ("b,accepted,p,,,", 1, "no start or end"),
        ("b,accepted,,@09:32:16Z,@09:42:16Z,", 1, "no phone"),
        ("b,rejected,p,,,all_busy", 1, "rejected, yet its phone"),
        ("b,accepted,z,@09:32:16Z,@09:42:16Z,", 1, "no such phone"),
        ("b,accepted,p,@09:32:16Z,@09:42:15Z,", 1, "599 s, but it takes 600 s"),
        ("b,rejected,,,,\nb,rejected,,,,", 1, "second decision"),
        ("b,accepted,q,@09:32:16Z,@09:42:16Z,", 2, "lacks aid"),
        ("b,accepted,p,@11:50:01Z,@12:00:01Z,", 3, "ends 1 s after"),
        ("b,accepted,p,@09:21:07Z,@09:31:07Z,", 4, "starts 1 s before a ends"),
        ("b,accepted,p,@09:32:15Z,@09:42:15Z,", 5, "11.120 km from a"),
        ("a,accepted,p,@09:11:07Z,@09:21:07Z,", 5, "from its first place"),
        ("c,accepted,p,@11:05:00Z,@11:06:00Z,", 5, "leaving at 2027-01-05T11:00:00Z"),
    ],
)
def test_a_planted_violation_is_the_only_one_named(audit, row, criterion, words):
    ran = audit("--json", **{row[0]: row})
    (violation,) = json.loads(ran.out)["violations"]
    assert (ran.status, violation["criterion"], violation["task"]) == (1, criterion, row[0])
    assert words in violation["detail"]


def test_every_violation_gets_a_line(audit):
    ran = audit(a="x,rejected,,,,", b="b,accepted,q,@09:14:00Z,@09:24:00Z,")
    named = [line.split(":")[0:2] for line in ran.out.splitlines()[:-1]]
    assert named == [
        ["criterion 1 (consistency)", " x"],
        ["criterion 1 (consistency)", " a"],
        ["criterion 2 (capabilities)", " b on q"],
        ["criterion 3 (window)", " b on q"],
        ["criterion 5 (speed)", " b on q"],
    ]


def test_a_long_booking_is_seen_to_overlap_each_inside_it(audit):
    ran = audit(a="a,accepted,p,@09:11:08Z,@11:59:00Z,", c="c,accepted,p,@11:30:00Z,@11:31:00Z,")
    assert ran.out.count("criterion 4") == 2


def test_turnout_limit_and_tolerance_are_honoured(audit):
    assert audit("--turnout", "1s").status == 1
    assert audit("--turnout", "1s", "--tolerance", "1s").status == 0
    assert audit(c="").status == 1
    assert audit("--limit", 2, c="").status == 0


def test_what_simulate_writes_passes(tmp_path, capsys):
    write_scenario(tmp_path, Town().scenario(5, 12, 8))
    out = tmp_path / "decisions.csv"
    run_meek(capsys, "simulate", tmp_path, "--turnout", "1m", "--out", out)
    assert run_meek(capsys, "audit", tmp_path, out, "--turnout", "1m").status == 0
    assert run_meek(capsys, "audit", tmp_path, out, "--turnout", "61s").status == 1


@pytest.mark.parametrize("paths", [[], ["."], ["decisions.csv"]])
def test_half_a_request_says_what_to_give(capsys, paths):
    ran = run_meek(capsys, "audit", *paths)
    assert ran.status == 2 and "DIR DECISIONS" in ran.err


def scenario_named(name):
    if name == "town":
        return Town().scenario(6, 12, 10)
    if name == "paper":
        return generate(Setting(phones=4, epsilon=0.3, days=4), 0)
    whole = read_scenario(shared("scenarios", name))
    return Scenario(whole.phones, whole.tasks[:150])


@pytest.mark.parametrize("name", ["town", "paper", "seattle-planned", "sf-mixed", "sf-teams"])
def test_every_policy_passes(name):
    scenario = scenario_named(name)
    for policy in BUILT_IN.values():
        found = audit_decisions(scenario, map(Answer.of, simulate(scenario, policy)))
        assert found.bookings > 30
        assert found.violations == []


def test_its_distances_are_great_circles():
    assert haversine_km((0, 179.5), (0, -179.5)) == pytest.approx(111.19508)
    assert haversine_km((90, 0), (-90, 0)) == pytest.approx(20015.114)
    # Halfway between two places at 45 degrees north, a quarter of the world apart.
    half_s = haversine_km((45, 135), (45, -135)) / 2 * 3600
    lat, lon = Ground().place_after((45, 135), (45, -135), Pace(1), half_s)
    assert (lat, abs(lon)) == pytest.approx((54.73561, 180))


def test_it_borrows_only_plain_records_from_the_scheduler():
    borrowed = {
        (node.module, alias.name)
        for path in Path(meek.lab.audit.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        and any(part in node.module for part in ("scheduling", "geo", "straight"))
        for alias in node.names
    }
    records = {("meek.coordinator.scheduling.model", name) for name in ("Phone", "Task")}
    assert borrowed == {*records, ("meek.travel.geo", "Place")}
