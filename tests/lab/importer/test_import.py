import pytest

from meek.files.writing import time_cell
from meek.protocol.errors import MeekError
from tests.support.shared import shared

HEADER = "Incident,Received,Lat,Lon,Type\n"
ROW = "A1,2027-01-25T09:05Z,47.5,-122.25,Aid\n"


LOGS = {
    "decoys": "Row ID,Unit ID,Unit Type,Call Number,Call Date,On Scene DtTm,Received DtTm,Zip,"
    "Station Lat,Station Lon,Call Type Group,Call Type,Location\n"
    "7,E1,ENGINE,1800911100,01/25/2027,01/25/2027 09:11:00 AM,01/25/2027 09:05:00 AM,46412,"
    '47.1,-122.1,Urgent,Aid,"(47.5, -122.25)"',
    "date and time apart": "CAD_EVENT_NUMBER,DISPATCH_TIME,CALL_DATE,CALL_TIME,Y,X,NATURE\n"
    "1800911100,09:07,2027-01-25T00:00:00.000,9:05 AM,47.5,-122.25,Aid",
    "military time": "IncidentNo,Date,Hour,Time,Geometry,Problem\n"
    "1800911100,20270125,9,905,POINT (-122.25 47.5),Aid",
    "epoch": "id,ts,lat,lng,category\n1800911100,1800867900000,47.5,-122.25,Aid",
    "german": "Einsätze 2027;;;;;\n\nEinsatznummer;Datum;Uhrzeit;Breitengrad;Längengrad;Stichwort\n"
    "1800911100;25.01.2027;09:05;47,5;-122,25;Aid",
    "unknown words for times": "ID\tLoppu\tAlku\tPaikka\tType\n"
    "1800911100\t25.1.2027 10.00\t25.1.2027 9.05\t47.5, -122.25\tAid",
    "record made later": "ID,CreationDate,Incident Datetime,Lat,Lon,Type\n"
    "1800911100,2027-01-26 08:00,2027-01-25 09:05,47.5,-122.25,Aid",
    "only later-sounding times": "ID,Arrival Time,Response Date,Lat,Lon,Type\n"
    "1800911100,2027-01-25 09:12,2027-01-25 09:05,47.5,-122.25,Aid",
    "id as a spreadsheet's number": HEADER + ROW.replace("A1", '"1,800,911,100"'),
}


@pytest.mark.parametrize("form", LOGS)
def test_the_columns_are_found(run, form):
    result = run(LOGS[form], "--timezone", "UTC")
    (task,) = result.tasks
    assert (task.id, time_cell(task.arrival)) == ("1800911100", "2027-01-25T09:05:00Z")
    assert (task.place.lat, task.place.lon) == (47.5, -122.25)
    assert result.report["kinds"][0]["kind"] == "Aid"


def test_the_columns_can_be_named_or_numbered(run):
    log = "a,b,c,d,e,id\n47.5,-122.25,2027-01-25 09:05Z,2027-01-25 10:00Z,Aid,7\n"
    flags = "--lat-column A --lon-column 2 --time-column d --kind-column e --id-column none"
    result = run(log, *flags.split())
    assert result.report["columns"] == {"time": "d", "lat": "a", "lon": "b", "kind": "e"}
    assert (result.tasks[0].id, result.report["first_arrival"]) == (
        "t00001",
        "2027-01-25T10:00:00Z",
    )


def test_the_summary_shows_the_choice_and_both_ends_in_words(run):
    log = HEADER + ROW + ROW.replace("A1,2027-01-25", "A2,2027-02-01").replace("Aid", "\x1b[2J")
    summary = " ".join(run(log, as_json=False).report.split())
    assert "Time from Received Place from Lat and Lon Id from Incident Kind from Type" in summary
    assert "First arrival 2027-01-25T09:05:00Z (Mon 25 January 2027, 09:05 UTC)" in summary
    assert "Last arrival 2027-02-01T09:05:00Z" in summary
    assert "\\x1b[2J" in summary


def test_rows_of_one_incident_merge_into_the_earliest(run):
    result = run(
        HEADER
        + "B,2027-01-25T10:00Z,47.5,-122.2,Aid\n"
        + "A1,2027-01-25T09:20Z,47.6,-122.25,Fire\n"
        + ROW
        + ROW.replace("25T", "26T"),
        "--id-column",
        "Incident",
    )
    assert [(t.id, time_cell(t.arrival)[8:16], t.place.lat) for t in result.tasks] == [
        ("A1", "25T09:05", 47.5),
        ("B", "25T10:00", 47.5),
        ("A1-2", "26T09:05", 47.5),
    ]
    assert "1 row with another place or kind" in result.stderr
    assert "1 row with an id from over 12 hours before" in result.stderr


def test_every_incident_gets_a_valid_id_of_its_own(run):
    names = ["F 1", "F/1", "F_1", "=2+2", "-3", "Ö4", "9" * 70, "", "t00008", "火"]
    names += ["1.63664E+08", "1.63664E+08", "unknown", "unknown"]
    rows = [ROW.replace("A1", name).replace(":05", f":{i:02}") for i, name in enumerate(names)]
    assert [task.id for task in run(HEADER + "".join(rows)).tasks] == [
        *["F_1-2", "F_1-3", "F_1", "2_2", "-3", "O4", "9" * 56, "t00008-2", "t00008", "t00010"],
        *["t00011", "t00012", "unknown", "unknown-2"],
    ]


def test_every_skipped_row_is_reported_with_line_and_cause(run):
    faults = [
        ("47.5", "", "Lat", "the cell is empty"),
        ("47.5", "95", "Lat", "'95' is not a latitude"),
        ("47.5,-122.25", "0,0", None, "the place is 0, 0"),
        ("01-25", "02-30", "Received", "not a date in the calendar"),
        ("Aid", "Aid,extra", None, "6 cells under 5 headings"),
        ("Aid", '"Aid', None, "never closed"),
    ]
    result = run(HEADER + "".join(ROW.replace(old, new) + ROW for old, new, *_ in faults))
    assert result.report["merged"] == len(faults) - 1
    for n, (skipped, fault) in enumerate(zip(result.report["skipped"], faults, strict=True), 1):
        assert (skipped["line"], skipped["column"]) == (2 * n, fault[2])
        assert fault[3] in skipped["cause"]
        assert f"log.csv, line {2 * n}" in result.stderr


def test_a_date_alone_is_midnight_with_a_warning(run):
    result = run(HEADER + ROW + ROW.replace("A1", "A2").replace("T09:05Z", ""), "--timezone", "UTC")
    assert result.report["first_arrival"] == "2027-01-25T00:00:00Z"
    assert "1 row with no time of day, read as midnight (first on line 3)" in result.stderr


def test_one_kind_for_all_is_preferred_to_free_text(run):
    rows = [f"2027-01-25T09:05Z,47.5,-122.25,at door {i},Aid\n" for i in range(3)]
    assert run("time,lat,lon,desc,title\n" + "".join(rows)).report["columns"]["kind"] == "title"


def test_free_text_is_not_taken_for_the_kind(run):
    rows = [f"2027-01-25T09:05Z,47.5,-122.25,at door {i},Aid {'AB'[i % 2]}\n" for i in range(4)]
    assert run("time,lat,lon,desc,title\n" + "".join(rows)).report["columns"]["kind"] == "title"


def test_a_far_point_is_kept_with_a_warning(run):
    rows = [ROW.replace("A1", f"A{i}").replace("47.5", f"47.5{i}") for i in range(5)]
    result = run(HEADER + "".join(rows) + ROW.replace("A1", "Z9").replace("-122", "122"))
    (warning,) = result.report["warnings"]
    assert warning.startswith("line 7: 47.5, 122.25 is 7,")
    assert warning.endswith("is the longitude's sign wrong?")
    assert len(result.tasks) == 6


def test_the_first_matching_rule_serves_and_the_flags_fill_the_rest(run):
    kinds = ["MEDIC response", "Aid [B]", "Lift", "Test call", "Other"]
    log = HEADER + "".join(
        ROW.replace("A1", f"A{i}").replace("Aid", k) for i, k in enumerate(kinds)
    )
    rules = """kind,requires,duration,reach,finish_within,skip
        medic*,Medic aid,1h,8m
        aid [b],aid
        lift,,20m,,4h
        *test*,,,,,yes
        medic response,fire
        fier,fire
    """
    result = run(log, "--reach", "10m", "--duration", "30m", rules=rules)
    assert [(t.requires, t.duration_s, t.finish_by - t.arrival) for t in result.tasks] == [
        ({"medic", "aid"}, 3600, 4080),
        ({"aid"}, 1800, 2400),
        (set(), 1200, 14_400),
        (set(), 1800, 2400),
    ]
    assert [skipped["line"] for skipped in result.report["skipped"]] == [5]
    assert result.report["warnings"] == [
        "the rule for 'medic response' on line 6 is hidden by rules above it",
        "the rule for 'fier' on line 7 matches no call",
    ]


@pytest.mark.parametrize(
    ("log", "rules", "message"),
    [
        (HEADER, None, "no rows below its header"),
        (ROW * 3, None, "no header"),
        (HEADER + ROW.replace("Z", ""), None, "--timezone"),
        (HEADER + ROW.replace("2027-01-25T", "01/02/2027 "), None, "--day-first or --month-first"),
        (HEADER + ROW.replace("T09:05Z", ""), None, "no times of day.*--time-column"),
        (HEADER + ROW.replace("2027-01-25T", ""), None, "no dates.*--date-column"),
        (HEADER + ROW.replace("47.5,-122.25", "-122.25,47.5"), None, "swapped"),
        ("time,x,y\n2027-01-25T09:05Z,1270000,230000\n", None, "not in degrees"),
        ("time,address\n2027-01-25T09:05Z,1 Main St\n", None, "--lat-column.*'address'"),
        (HEADER + ROW.replace("47.5,-122.25", "0,0"), None, "no row can be imported.*line 2"),
        (HEADER + ROW, "kind,duration\nAid,40\n", "line 2, column duration: '40' needs a unit"),
        (HEADER + ROW, "kind,finish_within\nAid,5m\n", "shorter than the duration"),
        (HEADER + ROW, "kind,reach,finish_within\nAid,5m,2h\n", "not both"),
        (HEADER.replace("Type", "Note") + ROW, "kind,reach\nAid,5m\n", "--kind-column"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_cannot_be_imported_says_why_and_writes_nothing(run, tmp_path, log, rules, message):
    with pytest.raises(MeekError, match=message):
        run(log, rules=rules)
    assert not (tmp_path / "town").exists()


def test_the_log_is_never_overwritten(run, tmp_path):
    run(HEADER + ROW)
    with pytest.raises(MeekError, match="would destroy the input"):
        run(tmp_path / "town" / "tasks.csv")


def test_local_times_marked_as_utc_are_read_as_marked_until_told_otherwise(run):
    marked = run(HEADER + ROW, "--timezone", "America/Los_Angeles")
    assert marked.report["first_arrival"] == "2027-01-25T09:05:00Z"
    assert "--ignore-offsets" in marked.stderr
    local = run(HEADER + ROW, "--timezone", "America/Los_Angeles", "--ignore-offsets")
    assert (local.report["first_arrival"], local.stderr) == ("2027-01-25T17:05:00Z", "")


@pytest.mark.parametrize(("quiet", "warned"), [(range(2, 7), True), (range(10, 15), False)])
def test_a_lull_in_the_evening_gives_away_times_falsely_marked_as_utc(run, quiet, warned):
    hours = [hour for hour in range(24) if hour not in quiet] * 20
    rows = [ROW.replace("A1", f"A{i}").replace("T09", f"T{h:02}") for i, h in enumerate(hours)]
    assert ("--ignore-offsets" in run(HEADER + "".join(rows)).stderr) == warned


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("seattle-2017-06.csv", ["--ignore-offsets"], (8704, 21, "2017-06-01T07:02:00Z")),
        ("sf-2017-01.csv", [], (3560, 4144, "2016-12-31T08:01:04Z")),
    ],
)
def test_the_published_logs_import_whole(run, name, flags, expected):
    report = run(shared("exports", name), "--timezone", "America/Los_Angeles", *flags).report
    assert (report["tasks"], report["merged"], report["first_arrival"]) == expected
    assert not report["skipped"]
