import pytest

from meek.files.coordinates import parse_latitude, parse_longitude, parse_point
from meek.files.numbers import parse_number, parse_seconds


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("25,5", ".", 25.5),
        ("0,125", None, 0.125),
        ("1,800", ",", 1.8),
        ("1,800", ".", 1800),
        ("1.234,5", None, 1234.5),
        ("1,234,567", None, 1234567),
        ("1\u202f800", None, 1800),
        ("1'800.5", None, 1800.5),
        ("−1,8E+03", None, -1800),
    ],
)
def test_numbers_read_in_any_spelling(text, mark, value):
    assert parse_number(text, mark) == value


@pytest.mark.parametrize(
    "text", ["nan", "inf", "1e999", "1_000", "1,2,3", "12 34", "0x10", "1,800"]
)
def test_what_is_not_one_finite_number_is_refused(text):
    with pytest.raises(ValueError):
        parse_number(text)


@pytest.mark.parametrize("text", ["5400", "5400 s", "90 Minutes", "1h30m", "1,5 hrs", "1:30:00"])
def test_lengths_of_time_read_with_their_units(text):
    assert parse_seconds(text) == 5400


@pytest.mark.parametrize("text", ["1:30", "90 ms", "soon"])
def test_an_unclear_length_of_time_is_refused(text):
    with pytest.raises(ValueError):
        parse_seconds(text)


@pytest.mark.parametrize(
    "text",
    ["-122,51", "−122.51", "122.51 W", "W 122.51°", "122°30'36\"W", "-122 30.6", "(122.51)"],
)
def test_degrees_read_in_any_spelling(text):
    assert parse_longitude(text) == pytest.approx(-122.51)


@pytest.mark.parametrize("text", ["90.1", "nan", "47 E", "-47 N", "47°61'", "47.5 30", "1e999"])
def test_what_is_no_latitude_is_refused(text):
    with pytest.raises(ValueError):
        parse_latitude(text)


@pytest.mark.parametrize(
    "text",
    [
        "(47.5, -122.25)",
        "47.5,-122.25",
        "47.5 -122.25",
        "(47,5; -122,25)",
        "(47,5, -122,25)",
        "[47.5, -122.25]",
        "POINT (-122.25 47.5)",
        "SRID=4326;POINT(-122.25 47.5)",
        '{"type": "Point", "coordinates": [-122.25, 47.5]}',
        "1 Main St (rear)\nTown\n(47.5, -122.25)",
        "47°30'N 122°15'W",
        "122.25 W, 47.5 N",
        "W122.25 N47.5",
    ],
)
def test_a_place_reads_from_one_cell(text):
    assert parse_point(text) == (47.5, -122.25)


@pytest.mark.parametrize("text", ["47,53", "47.53", "(1, 2, 3)", "(147.5, 12.2)"])
def test_a_lone_or_impossible_coordinate_is_no_place(text):
    with pytest.raises(ValueError):
        parse_point(text)
