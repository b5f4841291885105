import json
import stat
import tomllib

import pytest

from meek.protocol.errors import MeekError
from tests.deploy.sites import ROSTER, contents, provision
from tests.deploy.teams import PEOPLE, Team, certificate, site_command
from tests.support.maps import river
from tests.support.processes import meek


@pytest.fixture
def team(needs_team_extras, tmp_path):
    return Team(tmp_path)


def settings(team, account):
    return tomllib.loads((team.site / account / "meek.toml").read_text())


def test_init_asks_for_what_it_is_not_told(needs_team_extras, tmp_path):
    (roster := tmp_path / "my roster.csv").write_text(PEOPLE, encoding="utf-8")
    site = tmp_path / "site"
    site_command(site, "init", answers=f"Dispatch.example.org\neurope/berlin\n'{roster}'\n\n")
    record = json.loads((site / "site.json").read_text())
    assert record["hosts"] == ["dispatch.example.org"]
    assert (record["team"]["timezone"], record["team"]["roster"]) == ("Europe/Berlin", str(roster))
    assert site_command(site, "links").split()[1].startswith("https://dispatch.example.org:8443/#")


def test_with_no_answers_init_names_the_flag(needs_team_extras, tmp_path):
    result = meek("site", tmp_path / "site", "init")
    assert result.returncode == 1 and "give --host" in result.stderr


def test_every_program_gets_the_sites_zone_and_the_console_supervises(team):
    homes = [
        "regions/default",
        "accounts/desk",
        "accounts/site-console",
        "accounts/site-responders",
    ]
    assert {settings(team, home)["timezone"] for home in homes} == {"Asia/Tokyo"}
    assert settings(team, "regions/default")["supervisor"] == ["site-console", "desk"]


def test_the_coordinator_and_the_console_get_the_map(team, tmp_path):
    homes, path = ("regions/default", "accounts/site-console"), river().roads(tmp_path).path
    team.run("init", "--roads", path)
    assert [settings(team, home)["roads"] for home in homes] == [str(path)] * 2
    with pytest.raises(MeekError, match=r"roster\.csv"):
        team.run("init", "--roads", team.roster)
    team.run("init", "--roads", "")
    assert not [home for home in homes if "roads" in settings(team, home)]


def test_a_second_init_changes_nothing_and_only_the_owner_can_read_any_file(team):
    before = contents(team.site)
    team.run("init")
    assert contents(team.site) == before
    for path in (team.site, *team.site.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path


def test_the_sheet_has_each_name_as_text_and_follows_a_revoked_link(team):
    first, second = team.link("r1"), team.link("r2")
    sheet = (team.site / "qr-codes.html").read_text(encoding="utf-8")
    assert all(part in sheet for part in ("山田 花子", "ليلى &lt;b&gt;", first, second))
    new = team.run("revoke", "r1").split()[1]
    sheet = (team.site / "qr-codes.html").read_text(encoding="utf-8")
    assert first not in sheet and new in sheet and second in sheet


def test_init_says_whom_no_alert_can_reach(team):
    assert "no alert can reach 山田 花子, ليلى <b>" in team.run("init")
    assert "no alert" not in team.run("init", "--ntfy", "ntfy.example.org/")
    assert settings(team, "accounts/site-responders")["ntfy"] == "https://ntfy.example.org"


def test_only_a_site_that_others_can_name_listens_beyond_loopback(team):
    assert settings(team, "accounts/site-console")["host"] == "127.0.0.1"
    assert f"{team.ports['port']} 127.0.0.1" in (team.site / "broker/mosquitto.conf").read_text()
    team.run("init", "--host", "dispatch.example.org")
    console = settings(team, "accounts/site-console")
    assert (console["host"], console["broker"][:17]) == ("0.0.0.0", "mqtts://127.0.0.1")
    team.run("init", "--proxy", "dispatch.example.org")
    console = settings(team, "accounts/site-console")
    assert console["host"] == "127.0.0.1" and "tls_cert" not in console


def test_a_brokers_site_becomes_a_teams_only_when_asked_and_its_apps_keep_their_passwords(
    needs_team_extras, tmp_path
):
    site, roster = tmp_path / "site", tmp_path / "roster.csv"
    roster.write_text(ROSTER)
    provision(site, "init", "--host", "dispatch.example.org")
    provision(site, "roster", roster)
    provision(site, "add", "client", "desk")
    before = contents(site)
    site_command(site, "init")
    assert contents(site) == before
    site_command(site, "init", "--roster", roster)
    after = contents(site)
    for kept in ("ca.crt", "accounts/v1/owntracks.otrc", "accounts/desk/password"):
        assert after[kept] == before[kept]
    assert "desk\tclient" in site_command(site, "list")
    assert json.loads(after["accounts/v1/owntracks.otrc"])["remoteConfiguration"] is True


def test_a_certificate_is_taken_only_if_a_browser_would_take_it(team, tmp_path):
    flags, _ = certificate(tmp_path, "*.example.org")
    team.run("init", "--host", "dispatch.example.org", *flags)
    assert (team.site / "pages/pages.crt").read_bytes() == flags[1].read_bytes()
    for arguments, cause in [
        (("--host", "a.b.example.org"), r"is for \*.example.org, not for a.b.example.org"),
        ((*flags[:3], tmp_path / "outside.key"), "is not the key of"),
        (("--tls-cert", flags[3], *flags[2:]), "is not a certificate"),
        (("--tls-cert", tmp_path / "none", *flags[2:]), "cannot read .*none"),
    ]:
        with pytest.raises(MeekError, match=cause):
            team.run("init", *arguments)
    team.run("init", "--private-authority")
    assert (team.site / "pages/pages.crt").read_bytes() != flags[1].read_bytes()


def test_a_bad_change_is_refused_whole(team):
    team.run("add", "phone", "p1")
    (clash := team.folder / "clash.csv").write_text("id\np1\n")
    (twice := team.folder / "twice.csv").write_text("id\nr1\nr1\n")
    before = contents(team.site)
    for arguments, cause in [
        (("init", "--timezone", "+02:00"), "knows no summer time"),
        (("init", "--roster", "absent.csv"), "cannot read the roster"),
        (("init", "--roster", twice), "twice.csv, line 3"),
        (("init", "--roster", clash), "p1 on the roster is also a phone"),
        (("init", "--roster", ""), "cannot give up its roster"),
        (("init", "--roads", "absent.map"), "absent.map"),
        (("init", "--map", "town.osm.pbf"), "make a map of it first"),
        (("init", "--proxy", "http://dispatch.example.org"), "--proxy must look like"),
        (("init", "--proxy", "https://example.org/meek"), "--proxy must look like"),
        (("init", "--proxy", "example.org", "--private-authority"), "only one of"),
        (("init", "--tls-cert", "own.crt"), "together"),
        (("init", "--ntfy", "ntfys://example.org/topic"), "a server's address"),
        (("init", "--pages-port", team.ports["port"]), "a port of its own"),
        (("remove", "site-console"), "one of the site's own services"),
        (("revoke", "r1", "r22"), "nobody on the roster has the id r22"),
    ]:
        with pytest.raises(MeekError, match=cause):
            team.run(*arguments)
        assert contents(team.site) == before, arguments


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (("init", "here"), "meek site DIR init"),
        (("here", "stauts"), "did you mean 'status'"),
        (("here", "up"), "there is no site at"),
    ],
)
def test_a_slip_on_the_command_line_gets_a_hint(needs_team_extras, tmp_path, arguments, hint):
    result = meek("site", *arguments, cwd=tmp_path)
    assert result.returncode and hint in result.stderr and not (tmp_path / "here").exists()
