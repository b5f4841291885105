"""What the importer does where a log leaves room for doubt, and what it says of its losses."""

import csv
import gzip
import json
import zipfile
from pathlib import Path

import openpyxl
import pytest

from meek.files.writing import time_cell
from meek.protocol.errors import MeekError
from tests.support.shared import shared

EXAMPLES = Path(__file__).parents[3] / "examples"
LONDON = ("--timezone", "Europe/London")
GRID = (
    "id,time,Easting,Northing,Latitude,Longitude\n"
    "1,2027-03-25 08:10,530000,180000,51.5040,-0.1283\n"
    "2,2027-03-25 09:10,540000,180000,,\n"
)


def places(result):
    return [(round(task.place.lat, 3), round(task.place.lon, 3)) for task in result.tasks]


def log(header, row, rows=40):
    """`row` may use n, and t: a time that moves on by 37 minutes a row."""
    times = (time_cell(1805962200 + 2220 * n)[:-1] for n in range(rows))
    return header + "\n" + "".join(row.format(n=n, t=t) + "\n" for n, t in enumerate(times))


def test_a_grid_fills_in_for_missing_degrees_and_its_code_is_suggested(run):
    lost = run(GRID, *LONDON)
    assert "50% OF THE LOG IS LOST" in lost.stderr and "--crs EPSG:27700" in lost.stderr
    assert places(run(GRID, *LONDON, "--crs", "EPSG:27700")) == [(51.504, -0.128), (51.502, 0.016)]


def test_degrees_and_a_grid_may_share_their_columns(run):
    mixed = "time,x,y\n2027-03-25 08:10,-0.1283,51.504\n2027-03-25 09:10,540000,180000\n"
    assert "--crs" in run(mixed, *LONDON).stderr
    assert places(run(mixed, *LONDON, "--crs", 27700)) == [(51.504, -0.128), (51.502, 0.016)]


def test_a_map_servers_own_coordinate_system_is_used(run):
    feature = {"attributes": {"Call": 1805962200000}, "geometry": {"x": 540000, "y": 180000}}
    text = json.dumps({"spatialReference": {"wkid": 27700}, "features": [feature]})
    assert places(run(text)) == [(51.502, 0.016)]


def test_x_and_y_are_checked_against_the_zone_and_can_be_overruled(run):
    text = "time,x,y\n2027-03-25 08:10,25.2,55.3\n"
    assert places(run(text, "--timezone", "Asia/Dubai")) == [(25.2, 55.3)]
    assert places(run(text.replace(":10", ":10+04:00"), "--timezone", "Europe/Vilnius")) == [
        (55.3, 25.2)
    ]
    assert "nothing shows which way round" in run(text, "--timezone", "UTC").stderr
    told = run(text, "--timezone", "Asia/Dubai", "--lat-column", "y", "--lon-column", "x")
    assert places(told) == [(55.3, 25.2)] and "look swapped" in told.stderr
    pair = 'time,where\n2027-03-25 08:10,"55.3, 25.2"\n'
    assert places(run(pair, "--timezone", "UTC", "--lon-first")) == [(25.2, 55.3)]


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (GRID, ["--crs", "EPSG:29902"], "from the same rows' degrees; --crs EPSG:27700 fits"),
        (GRID, ["--crs", "EPSG:1"], "no coordinate system"),
        (log("time,x,y", "{t},530000,18{n:04}"), ["--crs", "EPSG:2263"], "outside its area"),
        (log("time,lat,lon", "{t},515040{n:02},-128300"), [], "lost their decimal point"),
        (log("time,lat,lon", "{t},-0.1,51.{n:02}5"), [], "look swapped.*--lat-column"),
        (log("time,lat,lon", "2027-03-25 08:10,51.5{n},-0.1"), [], "share one time"),
        (log("time,lat a,lon a,lat b,lon b", "{t},51.5{n},-0.1,51.6{n},-0.2"), [], "could be from"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_choice_that_would_change_every_task_stops_it(run, text, flags, words):
    with pytest.raises(MeekError, match=words):
        run(text, *LONDON, *flags)


def test_a_close_choice_names_the_other_and_rules_settle_it(run):
    text = "time,lat,lon,Call Type,Incident Type\n"
    text += "2027-03-25 08:10,51.5,-0.1,Smoke,Fire\n2027-03-25 09:10,51.5,-0.1,Fall,Injury\n"
    assert "could be from 'Incident Type'; --kind-column" in run(text, *LONDON).stderr
    ruled = run(text, *LONDON, rules="kind,requires\nfire,pump\n")
    assert (ruled.tasks[0].requires, ruled.stderr) == ({"pump"}, "")


def test_a_number_that_many_places_share_is_no_id(run):
    result = run(log("time,lat,lon,Call Ref", "{t},51.{n:02}1,-0.1,7"), *LONDON)
    assert "id" not in result.report["columns"] and len(result.tasks) == 40
    assert "'Call Ref' was not taken for the id" in result.stderr


def test_zero_is_a_longitude_near_greenwich_and_nowhere_else(run):
    text = log("time,lat,lon", "{t},51.48{n},-0.0{n}", 5)
    assert places(run(text, *LONDON))[0] == (51.48, 0)
    abroad = text.replace("-0.00", "0").replace("-0.0", "13.4") + "2027-03-26 08:00,-1,-1\n"
    skipped = run(abroad, "--timezone", "Europe/Berlin").report["skipped"]
    assert [row["line"] for row in skipped] == [2, 7]


def test_losses_take_a_line_for_each_cause_and_are_listed_on_request(run, tmp_path):
    text = log("time,lat,lon", "{t},51.5{n},-0.1", 300)
    for row in ("{t},,", "{t},north {n},-0.1", "{t},-51.5{n},-0.1"):
        text += log("", row, 25)
    result = run(text, *LONDON, "--problems", tmp_path / "problems.csv")
    empty, unread, far, loud = result.stderr.splitlines()
    assert empty.startswith("skipped 25 rows like") and "line 303" in empty and "305" in empty
    assert "'north 0' is not a latitude" in unread
    assert "25 far points" in far and "latitude's sign" in far
    assert "13% OF THE LOG IS LOST" in loud
    assert len([*csv.DictReader((tmp_path / "problems.csv").read_text().splitlines())]) == 75


def test_the_log_is_found_among_other_tables(run, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Column", "Type", "Description"])
    book.active.append(["time", "date", "When it came in"])
    for row in csv.reader(log("time,lat,lon", "{t},51.5{n},-0.1", 3).splitlines()):
        (book["Data"] if "Data" in book else book.create_sheet("Data")).append(row)
    book.save(tmp_path / "log.xlsx")
    assert len(run(tmp_path / "log.xlsx", *LONDON).tasks) == 3

    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("may.csv.gz", gzip.compress(GRID.encode()))
        archive.write(tmp_path / "log.xlsx", "june.xlsx")
    with pytest.raises(MeekError, match=r"2 such tables.*--sheet"):
        run(tmp_path / "log.zip", *LONDON)
    assert len(run(tmp_path / "log.zip", *LONDON, "--sheet", "may").tasks) == 1


UNITS = """Incident,Received,Type,Unit,Unit Type,On Scene,Available,Lat,Lon
A1,2027-03-25 23:40,Fire,E1,Engine,23:50:00,00:20:00,51.5,-0.1
A1,2027-03-25 23:40,Fire,E1,Engine,23:50:00,00:20:00,51.5,-0.1
A1,2027-03-25 23:40,Fire,M4,Medic,23:55:00,00:45:00,51.5,-0.1
A1,2027-03-25 23:40,Fire,E2,Engine,,23:45:00,51.5,-0.1
A1,2027-03-25 23:40,Fire,C1,Chief,23:58:00,23:59:00,51.5,-0.1
A2,2027-03-26 09:00,Lift,E2,Engine,,09:04:00,51.6,-0.1
"""
RULES = """kind,unit,requires,duration,reach,priority,flexible,together,skip
fire,,pump,1h,8m,Emergency,,yes,
lift,,,,4h,,yes,,
*,medic,aid,20m,,,,,
,C*,,,,,,,yes
"""


def test_the_units_that_arrived_are_a_team_with_their_times_on_scene(run):
    result = run(UNITS, *LONDON, "--teams", rules=RULES)
    fire, lift = result.tasks
    assert [(m.requires, m.duration_s, m.start_by - m.arrival) for m in fire.members] == [
        ({"pump"}, 3600, 480),
        ({"aid"}, 1200, 480),
    ]
    assert (fire.priority, fire.together, fire.flexible) == ("emergency", True, False)
    assert (lift.team, lift.priority, lift.flexible) == ((), "routine", True)
    assert result.actual_s == {("A1", 0): 1800, ("A1", 1): 3000}


def test_without_teams_a_task_has_the_longest_time_on_scene_only_if_asked(run):
    assert run(UNITS, *LONDON).actual_s == {}
    assert run(UNITS, *LONDON, "--on-scene-column", "On Scene").actual_s == {("A1", 0): 3000}
    with pytest.raises(MeekError, match="line 4 is for a unit; pass --teams"):
        run(UNITS, *LONDON, rules=RULES)
    with pytest.raises(MeekError, match="line 3, column priority: 'high' must be routine"):
        run(UNITS, *LONDON, rules=RULES.replace("4h,", "4h,high"))


def test_the_sample_log_imports_without_a_warning(run):
    flags = ["--timezone", "America/Los_Angeles", "--rules", EXAMPLES / "rules.csv", "--teams"]
    result = run(EXAMPLES / "calls.csv", *flags)
    assert (result.stderr, len(result.tasks)) == ("", 160)
    assert len(result.actual_s) == result.report["rows"]


CASES = {
    "01-x-is-latitude.csv Asia/Dubai": (3, "25T04:10", 25.201, "evt_id", "evt_name"),
    "02-collection-time-wins.csv America/Maceio": (3, "25T11:10", -9.641, "incident_id", "tipo"),
    "03-kind-is-road-type.csv America/Sao_Paulo": (3, "25T11:10", -15.73, "id", "tipo_siniestro"),
    "04-kind-is-constant.csv UTC": (3, "25T08:10", 51.53, "IncidentNumber", "SpecialServiceType"),
    "05-kind-is-code.csv UTC": (3, "25T08:10", 40.43, "call_no", "type_description"),
    "06-record-key.csv UTC": (3, "25T08:10", 40.73, "Record Key", "Complaint Type"),
    "07-day-month-year.csv Europe/London": (3, "25T08:10", 51.43, "Incident Number", None),
    "08-grid-only.csv UTC --crs EPSG:27700": (3, "25T08:10", 51.5219, "IncidentNumber", None),
    "09-state-plane.csv US/Central --crs ESRI:102697": (2, "25T13:10", 38.9505, None, "Nature"),
    "10-half-zero.csv Asia/Dubai": (3, "25T04:10", 25.16, "id", None),
    "11-arcgis.json UTC": (2, "25T08:10", 35.72, "incident_number", "incident_type_description"),
}


@pytest.mark.parametrize("case", CASES)
def test_logs_that_were_once_misread(run, case):
    name, *flags = case.split()
    result = run(shared("logs", name), "--timezone", *flags)
    tasks, columns = result.tasks, result.report["columns"]
    found = (len(tasks), time_cell(tasks[0].arrival)[8:16], round(tasks[-1].place.lat, 4))
    assert (*found, columns.get("id"), columns.get("kind")) == CASES[case]
