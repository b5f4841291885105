"""The roster, and the commands that hand out links."""

import pytest

from meek.phone_agent.roster import Person, read_roster
from meek.protocol.errors import MeekError
from meek.travel.geo import Place
from tests.support.processes import meek


def test_a_roster_reads_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "roster.csv"
    path.write_text(
        "Our team;;;;;;;\r\nID;Name;Mobile;Mode;Home latitude;Home longitude;Notify;Takes posts\r\n"
        'r1;Na;\'+49 151 0;Bicycle;52,5;13,4;"ntfy://h/a?tags=x,y\njson://h/b";No\r\n'
        "r2;-;n/a;;;;;\r\n;;;;;;;\r\n",
        encoding="utf-16",
    )
    urls = ("ntfy://h/a?tags=x,y", "json://h/b")
    first = Person(
        "r1", frozenset(), 12, "Na", "+49 151 0", "bike", Place(52.5, 13.4), urls, None, False
    )
    assert read_roster(path) == [first, Person("r2")]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("id,mode\nr1,boat", "line 2, column mode.*car, bike or foot"),
        ("id,lat\nr1,52.5", "needs both of the columns lat and lon"),
        ("id,lat,lon\nr1,52.5,", "column lon: the cell is empty"),
        ("id,lat,lon\nr1,0,0", "0,0 is no home"),
        ("id,notify\nr1,hunter2", "column notify: must be Apprise URLs"),
        ("name,mobile\nA,1", "id"),
    ],
)
def test_a_bad_roster_names_the_cause(tmp_path, text, fault):
    (tmp_path / "roster.csv").write_text(text)
    with pytest.raises(MeekError, match=fault) as caught:
        read_roster(tmp_path / "roster.csv")
    assert "hunter2" not in str(caught.value)


def test_links_are_private_lasting_and_revoked_one_at_a_time(tmp_path):
    pytest.importorskip("segno")
    (tmp_path / "roster.csv").write_text("id,name\nr1,<b>One</b>\nr2,\n")

    def run(*flags):
        usual = ("responders", "--roster", "roster.csv", "--public-url", "https://example.org/m")
        return meek(*usual, *flags, cwd=tmp_path).stdout.splitlines()

    header, first, second = run("--print-links", "--qr-sheet", "codes.html")
    _, renewed = run("--revoke", "r1")

    assert (header, first.partition("#")[0]) == ("id,link", "r1,https://example.org/m/")
    assert first != renewed
    assert run("--print-links") == [header, renewed, second]
    sheet = (tmp_path / "codes.html").read_text()
    assert (sheet.count("<svg"), "<b>" in sheet, second[3:] in sheet) == (2, False, True)
    for path in (tmp_path / "codes.html", *(tmp_path / "roster-state").iterdir()):
        assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (("--host", "0.0.0.0", "--print-links"), "needs --public-url"),
        (("--public-url", "example.org", "--print-links"), "must look like https://"),
        (("--ntfy", "https://example.org/topic"), "no topic"),
        (("--revoke", "r11"), "did you mean 'r1'"),
    ],
)
def test_a_bad_flag_names_the_cause(tmp_path, flags, fault):
    (tmp_path / "roster.csv").write_text("id,name\nr1,\n")
    result = meek("responders", "--roster", "roster.csv", *flags, cwd=tmp_path)
    assert (result.returncode, fault in result.stderr) == (1, True)
