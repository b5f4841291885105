import pytest

from meek.files.conventions import Conventions
from meek.files.table import PLACE, Column, read_table
from meek.protocol.errors import MeekError

COLUMNS = [Column("id", ("phone",), unique=True), *PLACE, Column("note"), Column("size_m")]
CLEAN = "id,lat,lon,note,size_m\na,47.53,-122.344,café €,1800\nb,47.6,-122.3,x,2.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [("a", 47.53, -122.344, "café €", 1800), ("b", 47.6, -122.3, "x", 2.5)]


@pytest.fixture
def table(tmp_path):
    def table(content, columns=COLUMNS, **conventions):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, Conventions(**conventions))

    return table


def values(rows):
    return [
        (r.name("id"), r.place().lat, r.place().lon, r.text("note"), r.number("size_m", 0, 1e6))
        for r in rows
    ]


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "decimal commas": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "separator hint": "sep=;\n" + SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1800", "1.800"),
    "thousands commas": CLEAN.replace("1800", '"1,800"'),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "padded quotes": CLEAN.replace("café €", ' "café €" '),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "other headings": CLEAN.replace("id,lat,lon,note,size_m", "PHONE,Latitude,LNG,Note,Size (m)"),
    "title": 'Fleet, "north", 2027\nid:,7\n\n' + CLEAN,
    "title in a sheet": "Fleet, north, of, the, river, bank;;;;\n;;;;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "comments": "# made today\n" + CLEAN + "# that is all, folks\n",
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "two files joined": CLEAN.replace("\nb", "\n\ufeffID,lat,lon,note,size_m\nb"),
    "text formula": CLEAN.replace("\na,", '\n="a",'),
    "one place column": "size_m,extra,Location,note,id\n"
    '1800,?,"(47.53, -122.344)",café €,a\n2.5,?,POINT (-122.3 47.6),x,b\n',
    "longitude first": 'id,"(lon, lat)",note,size_m\n'
    'a,"(-122.344, 47.53)",café €,1800\nb,"-122.3,47.6",x,2.5\n',
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(table, form):
    assert values(table(SAVED[form])) == EXPECTED


def test_rows_know_their_line_past_titles_and_quoted_line_breaks(table):
    rows = table("Title\r\n\r\n" + CLEAN.replace("café €", '"two\r\nlines, ""quoted"""'))
    assert [(r.line, r.text("note")) for r in rows] == [(4, 'two\nlines, "quoted"'), (6, "x")]


def test_a_guessed_code_page_is_announced_and_can_be_named(table, caplog):
    data = CLEAN.replace("café €", "пожар").encode("cp1251")
    assert table(data, encoding="cp1251").rows[0].text("note") == "пожар"
    assert not caplog.text
    table(data)
    assert "line 2: not UTF-8" in caplog.text
    assert "--encoding" in caplog.text


def test_a_stray_byte_leaves_the_utf8_around_it_whole(table):
    data = CLEAN.encode().replace(b"caf", b"\xebcaf")
    assert table(data).rows[0].text("note") == "ëcafé €"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "t.csv is empty"),
        (b"PK\x03\x04...", "damaged or incomplete archive"),
        (bytes(range(256)) * 9, "is not text"),
        ('[{"id": "a", "lat": 1}]', "no column named lon"),
        (CLEAN.partition("\n")[2], "no header; the table must start with id,lat,lon,note,size_m"),
        (CLEAN.replace("note", "notes"), "line 1: no column named note (is 'notes' meant?)"),
        (CLEAN.replace("lon,", "east,"), "no column named lon"),
        (CLEAN.replace("size_m", "size_m,Note"), "two columns are named note"),
        (CLEAN.replace("\nb,", "\na,"), "line 3, column id: 'a' is already on line 2"),
        (CLEAN.replace("\nb,", "\nb/1,"), "line 3, column id: 'b/1' must be 1 to 64 letters"),
        (CLEAN.replace("2.5", "2,5"), "line 3: 6 cells under 5 headings"),
        (CLEAN.replace("café", '"café'), 'line 2: a quote (") is opened and never closed'),
        (CLEAN.replace(",x,", ",\0,"), "line 3: a zero byte"),
        (CLEAN.replace(",2.5", ""), "line 3, column size_m: the cell is empty"),
        (CLEAN.replace("2.5", "nan"), "line 3, column size_m: 'nan' is not a number"),
        (CLEAN.replace("2.5", "-1"), "'-1' must be from 0 to 1,000,000"),
        (CLEAN.replace("47.6,-122.3", "-122.3,47.6"), "are latitude and longitude swapped?"),
        ("id;lat;lon;note;size_m\na;1;2;x;1.800\n", "'1.800' may be 1800 or 1.8"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_fault_is_named_with_its_place(table, content, message):
    with pytest.raises(MeekError) as caught:
        values(table(content))
    assert message in str(caught.value)


def test_a_misspelt_optional_column_is_not_dropped_in_silence(table, caplog):
    table(
        "id,availble_until\na,x\n",
        [Column("id"), Column("available_until", required=False)],
    )
    assert "is 'availble_until' meant?" in caplog.text


LOGINS = [Column("user", unique=True), Column("password", secret=True)]


@pytest.mark.parametrize(
    "content",
    [
        "p1,hunter2\n",
        "user,passwordhunter2\n",
        "user,password\nhunter2!,p1\n",
        "user,password\nhunter2,a\nhunter2,b\n",
        "user,password\np1,hunter2,hunter2\n",
        'user,password\np1,"hunter2\n',
        "user,password\np1,hunter2\n",
        "user,password\np1,2027-01-05 09:00 hunt\n",
    ],
)
def test_no_error_shows_a_cell_of_a_file_with_secrets(table, content):
    with pytest.raises(MeekError) as caught:
        [(row.name("user"), row.time("password")) for row in table(content, LOGINS)]
    assert "hunt" not in str(caught.value).lower().partition("t.csv")[2]
    assert "hunt" not in str(caught.value.__cause__)


def test_a_secret_keeps_its_very_characters(table):
    rows = table("user,password\np1,e\u0301\xa0\n", LOGINS).rows
    assert rows[0].required("password") == "e\u0301\xa0"
    assert "\u0301" not in repr(rows)
