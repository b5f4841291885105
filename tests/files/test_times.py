from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meek.files.conventions import Conventions
from meek.files.stamps import parse_stamp
from meek.files.times import TimeColumn
from meek.files.writing import time_cell
from meek.protocol.errors import MeekError

PACIFIC = ZoneInfo("America/Los_Angeles")


def column(texts, nearby=(), **conventions):
    cells = dict(enumerate(texts, 1))
    return TimeColumn(cells, Conventions(**conventions), lambda line: f"line {line}", nearby)


def read(texts, **more):
    times = column(texts, **more)
    return [time_cell(times.at(line)) for line in range(1, len(texts) + 1)]


@pytest.mark.parametrize(
    "text",
    [
        "2027-01-25T21:05:00Z",
        "2027-01-25t22:05+01",
        "2027-01-26 02:35:00.000 +05:30",
        "2027-01-25 13:05",
        "2027/01/25 1:05 pm",
        "2027 Jan 25 01:05:00 PM",
        "1/25/2027 1:05:00\u202fPM",
        "01/25/2027 09:05:00 PM +0000",
        "1/25/27 1:05 p.m. PST",
        "25.01.2027, 13:05 Uhr",
        "25-01-2027 13.05.00",
        "25/01/2027 1305",
        "13:05 25/01/2027",
        "25-Jan-27 13:05",
        "25JAN2027:13:05:00",
        "January 25th, 2027 at 4:05 PM EST",
        "Mon, 25 Jan 2027 21:05:00 GMT",
        "Mon Jan 25 13:05:00 PST 2027",
        "Mon Jan 25 2027 22:05:00 GMT+0100 (Central European Standard Time)",
        "20270125T210500Z",
        "20270125130500",
        "202701251305",
        "1800911100",
        "1800911100000",
        "1800911100000000000",
        "46412.5451388889",
    ],
)
def test_a_time_reads_in_any_spelling(text):
    assert read([text], timezone=PACIFIC) == ["2027-01-25T21:05:00Z"]


def test_twelve_is_midnight_in_the_morning_and_noon_in_the_afternoon():
    texts = ["2027-01-25 12:30 AM", "2027-01-25 12:30 PM", "2027-01-25 24:00", "2027-01-25"]
    assert [text[8:16] for text in read(texts, timezone=UTC)] == [
        "25T00:30",
        "25T12:30",
        "26T00:00",
        "25T00:00",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "2027-02-30 10:00",
        "13/13/2027 10:00",
        "2027-01-25 25:00",
        "2027-01-25 13:05 AM",
        "2027-01-25 13",
        "2027-01-25T10:00+99:00",
        "1900-01-01 00:00:00",
        "9999-12-31 23:59:59",
        "1.80091E+09",
        "13:05",
        "600",
    ],
)
def test_one_bad_cell_leaves_the_others_readable(text):
    times = column([text, "1800911100"], timezone=UTC)
    with pytest.raises(ValueError):
        times.at(1)
    assert times.at(2) == 1800911100


@settings(max_examples=200, deadline=None)
@given(st.text("0123456789-/.,: +TZEAPM", max_size=30))
def test_any_text_is_a_stamp_or_a_value_error(text):
    try:
        stamp = parse_stamp(text)
    except ValueError as error:
        assert str(error).startswith(("is ", "has ", "was "))
    else:
        assert stamp.day_first or stamp.month_first


@pytest.mark.parametrize(
    ("others", "more", "day"),
    [
        (["13/02/2027 10:00"], {}, "2027-02-01"),
        (["02/13/2027 10:00"], {}, "2027-01-02"),
        ([], {"nearby": ["x", "13/02/2027 10:00"]}, "2027-02-01"),
        ([], {"day_first": True}, "2027-02-01"),
        ([], {"day_first": False}, "2027-01-02"),
    ],
)
def test_day_or_month_first_is_settled_for_the_whole_column(others, more, day):
    assert read(["01/02/2027 10:00", *others], timezone=UTC, **more)[0] == f"{day}T10:00:00Z"


def test_dates_that_read_the_same_both_ways_need_no_flag():
    assert read(["02/02/2027 10:00Z"]) == ["2027-02-02T10:00:00Z"]


@pytest.mark.parametrize(
    ("texts", "more", "message"),
    [
        (["01/02/2027 10:00Z", "99/02/2027 10:00Z"], {}, "line 1 .* --day-first or --month-first"),
        (["13/02/2027 10:00Z", "02/13/2027 10:00Z"], {}, "line 2 has the month first"),
        (
            ["01/02/2027 10:00Z", "01/13/2027 10:00Z"],
            {"day_first": True},
            "contradicts --day-first",
        ),
        (["27/06/01 10:00Z", "27/06/02 10:00Z"], {}, "may have the year first"),
        (["2027-01-25T10:00Z", "2027-01-25T10:00"], {}, "line 2 has no time zone; pass --timezone"),
        (["2027-01-25 10:00 CST"], {}, "where CST is; pass --timezone"),
    ],
)
def test_what_stays_open_stops_the_read_and_names_the_flag(texts, more, message):
    with pytest.raises(MeekError, match=message):
        column(texts, **more)


def test_offsets_can_be_ignored_but_an_epoch_time_has_none_to_ignore():
    texts = ["2027-01-25 13:05 +0000", "1800911100"]
    assert read(texts, timezone=PACIFIC, ignore_offsets=True) == ["2027-01-25T21:05:00Z"] * 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/Dublin", "Australia/Lord_Howe"])
def test_a_sorted_log_runs_on_through_both_changes_of_the_clocks(zone, order, caplog):
    zone, start = ZoneInfo(zone), 1798761600
    days = [start + day * 86_400 for day in range(365)]
    offsets = {t: datetime.fromtimestamp(t, zone).utcoffset() for t in days}
    changes = [t for t in days[:-1] if offsets[t] != offsets[t + 86_400]]
    instants = [t + s for t in changes for s in range(-7200, 93_600, 660)][::order]
    texts = [f"{datetime.fromtimestamp(t, zone):%Y-%m-%d %H:%M}" for t in instants]
    assert len(changes) == 2
    assert read(texts, timezone=zone) == [time_cell(t) for t in instants]
    assert not caplog.text


def test_a_repeated_time_that_nothing_settles_is_the_first_with_a_warning(caplog):
    assert read(["2027-11-07 01:30"], timezone=PACIFIC) == ["2027-11-07T08:30:00Z"]
    assert "line 1 falls in the hour that the clocks repeated" in caplog.text


def test_an_abbreviation_settles_a_repeated_time():
    texts = ["2027-11-07 01:30 PST", "2027-11-07 01:30 PDT"]
    assert read(texts, timezone=PACIFIC) == ["2027-11-07T09:30:00Z", "2027-11-07T08:30:00Z"]


def test_a_skipped_time_is_read_on_the_old_clock_with_a_warning(caplog):
    assert read(["2027-03-14 02:30"], timezone=PACIFIC) == ["2027-03-14T10:30:00Z"]
    assert "line 1 falls in the hour that the clocks skipped" in caplog.text
