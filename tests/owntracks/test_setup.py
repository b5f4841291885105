import json

import pytest

from meek.phone_agent.roster import Person, read_roster
from meek.protocol.errors import MeekError
from tests.support.processes import meek

HEADER = "id,user,device,capabilities,max_speed_kmh\n"


def test_a_roster_reads_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "roster.csv"
    text = "ID;User;Device;Capabilities;Max speed (km/h)\r\np1; U1 ;d1;Medic, AED;12,5\r\n;;;;\r\n"
    path.write_text(text, encoding="utf-16")
    assert read_roster(path) == [
        Person("p1", frozenset({"medic", "aed"}), 12.5, user="U1", device="d1")
    ]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("", "nobody under it"),
        ("p1,u1,d1,,30\np1,u2,d2,,30", "line 3.*already on line 2"),
        ("p1,u1,d1,,30\np2,u1,d1,,30", "line 3.*already on line 2"),
        ("p1,u/1,d1,,30", "line 2, column user.*part of a topic"),
        ("p1,u1,#,,30", "line 2, column device.*part of a topic"),
        ("p1,u1,,,30", "column device: the cell is empty"),
        ("p1,u1,d1,,fast", "column max_speed_kmh"),
    ],
)
def test_a_bad_roster_names_the_line_and_the_cause(tmp_path, rows, fault):
    (tmp_path / "roster.csv").write_text(HEADER + rows)
    with pytest.raises(MeekError, match=fault):
        read_roster(tmp_path / "roster.csv")


def test_each_person_gets_a_private_set_up_file(tmp_path):
    (tmp_path / "roster.csv").write_text(HEADER + "p1,u1,d1,medic,30\np2,u2,d2,,30\n")
    (tmp_path / "logins.csv").write_text("username,password\np1,first\nu2,second\n")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/p1.otrc").touch(0o644)

    result = meek(
        *("owntracks", "--roster", "roster.csv", "--setup", "out", "--credentials", "logins.csv"),
        *("--broker", "mqtts://broker.example.org", "--username", "bridge"),
        cwd=tmp_path,
        env={"MEEK_PASSWORD": "the bridge's own"},
    )

    assert result.stdout.split() == ["out/p1.otrc", "out/p2.otrc"]
    paths = sorted((tmp_path / "out").iterdir())
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o600, 0o600]
    first, second = (json.loads(path.read_text()) for path in paths)
    assert (first["username"], first["password"]) == ("p1", "first")
    assert (second["username"], second["password"]) == ("u2", "second")
    assert (first["host"], first["port"], first["tls"]) == ("broker.example.org", 8883, True)
    assert (first["pubTopicBase"], first["subTopic"]) == ("owntracks/u1/d1", "owntracks/u1/d1/cmd")
    assert (first["cmd"], first["remoteConfiguration"], first["cleanSession"]) == (
        True,
        True,
        False,
    )


@pytest.mark.parametrize("rest", ["/private", "/mqtt?token=x"])
def test_an_address_that_the_app_cannot_use_is_refused(tmp_path, rest):
    (tmp_path / "roster.csv").write_text(HEADER + "p1,u1,d1,medic,30\n")
    flags = ("--roster", "roster.csv", "--setup", "out")

    result = meek("owntracks", *flags, "--broker", f"wss://broker.example.org{rest}", cwd=tmp_path)

    assert (result.returncode, (tmp_path / "out").exists()) == (1, False)
    assert "no path or query" in result.stderr


def test_no_set_up_file_is_written_while_a_password_is_missing(tmp_path):
    (tmp_path / "roster.csv").write_text(HEADER + "p1,u1,d1,medic,30\np2,u2,d2,,30\n")
    (tmp_path / "logins.csv").write_text("username,password\np1,first\n")
    flags = ("--roster", "roster.csv", "--setup", "out", "--credentials", "logins.csv")

    result = meek("owntracks", *flags, "--broker", "mqtts://broker.example.org", cwd=tmp_path)

    assert (result.returncode, (tmp_path / "out").exists()) == (1, False)
    assert "no password for p2" in result.stderr
