"""`meek site up`, with real Mosquitto and every one of its programs."""

import os
import signal
import socket
import ssl
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.deploy.sites import provision
from tests.deploy.teams import Page, Pager, Site, Team, certificate, fetch
from tests.support.processes import meek
from tests.support.waiting import wait_for

PROGRAMS = ("broker", "coordinator-default", "console", "responders")
PEOPLE = 5
TASK = ("--lat", 47.61, "--lon", -122.33, "--duration", "10m", "--start-within", "30m")


@pytest.fixture(scope="module")
def pager():
    with Pager() as server:
        yield server


def row(number, pager):
    return f"r{number},Ζωή {number},skill{number},47.61,-122.33,{pager.url}/r{number},,\n"


@pytest.fixture(scope="module")
def team(needs_team_extras, deploy, pager, tmp_path_factory):
    rows = "".join(row(number, pager) for number in range(PEOPLE))
    roster = f"id,name,capabilities,lat,lon,notify,user,device\n{rows}"
    with Team(tmp_path_factory.mktemp("team"), roster) as made:
        # Left over in the shell, neither may reach the site's programs.
        yield made.up(env={"MEEK_REGION": "north", "MEEK_PASSWORD": "another"})


def test_up_prints_where_to_go_and_no_secret(team):
    assert f"https://localhost:{team.ports['console_port']}/" in team.process.stdout
    assert str(team.site / "qr-codes.html") in team.process.stdout
    Page(link := team.link("r0"), team.trust()).sync()
    token = (team.site / "console-token").read_text().strip()
    assert token not in team.logs() and link.partition("#")[2] not in team.logs()
    assert not [line for line in team.wait_for_status("phones online") if "fault" in line]


def test_a_second_up_is_refused(team):
    result = meek("site", team.site, "up")
    assert result.returncode == 1 and "already up" in result.stderr


def test_killing_any_one_process_during_a_task_loses_nothing(team, pager):
    replies = {}
    for number, victim in enumerate((*PROGRAMS, "site")):
        person, task = f"r{number}", f"t{number}"
        page = Page(team.link(person), team.trust())
        reply = team.desk("submit", "--id", task, "--requires", f"skill{number}", *TASK)
        assert reply["phone"] == person
        replies[task] = reply
        job = page.job(task)
        page.press("accept", job)
        if victim == "site":
            team.process.kill()
            assert team.desk("get", task)["phone"] == person
            team.wait_for_status("fault: `up` was killed")
            assert "Taking over" in team.up().process.stdout
        else:
            team.kill(victim)
        assert page.job(task)["stage"] == "accepted"
        page.press("arrive", job)
        page.press("done", job)

    for task, reply in replies.items():
        wait_for(lambda: team.desk("get", task)["state"] == "done", team.logs)  # noqa: B023
        status = team.desk("get", task)
        assert (status["phone"], status["booking"]) == (reply["phone"], reply["booking"])
    assert not [text for _, text in pager.alerts if "Called off" in text]
    assert meek("audit", "--db", team.site / "regions/default/meek.db").returncode == 0


def test_a_changed_roster_takes_effect_and_a_broken_one_does_not(team, pager):
    before, broker = team.roster.read_text(encoding="utf-8"), team.pid("broker")
    leaver = Page(team.link("r1"), team.trust())
    team.roster.write_text(before + "r2,twice,,,,,,\n", encoding="utf-8")
    wait_for(lambda: "The last good roster stays in force" in team.process.stdout)
    assert [line for line in team.status() if "fault" in line and "roster.csv, line 7" in line]
    team.kill("responders")
    assert leaver.sync()["id"] == "r1"

    joiner = row(7, pager).replace(",,\n", ",u7,d7\n")
    team.roster.write_text(before.replace(row(1, pager), joiner), encoding="utf-8")
    wait_for(lambda: team.desk("quote", "--requires", "skill7", *TASK).get("phone"), team.logs)
    wait_for(lambda: not team.desk("quote", "--requires", "skill1", *TASK).get("phone"))
    reply = team.desk("submit", "--id", "new", "--requires", "skill7", *TASK)
    start = datetime.fromisoformat(reply["start"]).astimezone(ZoneInfo("Asia/Tokyo"))
    assert f"{start:%H:%M}" in pager.expect("r7", "Task new")
    assert leaver.sync() is None and team.pid("broker") == broker
    assert "Ζωή 7" in (team.site / "qr-codes.html").read_text(encoding="utf-8")
    assert team.app("r7").admitted


def test_a_revoked_link_ends_while_the_site_runs(team):
    old = Page(team.link("r0"), team.trust())
    new = Page(team.run("revoke", "r0").split()[1], team.trust())
    assert old.sync() is None and new.sync()["id"] == "r0"


def test_a_renewed_certificate_is_served_and_a_broken_one_is_not(team, tmp_path):
    flags, authority = certificate(tmp_path, "localhost")
    trust = ssl.create_default_context(cafile=authority)
    ports = [team.ports["console_port"], team.ports["pages_port"]]

    def served():
        wanted = ssl.PEM_cert_to_DER_cert(flags[1].read_text())
        try:
            for port in ports:
                plain = socket.create_connection(("127.0.0.1", port))
                with plain, trust.wrap_socket(plain, server_hostname="localhost") as secure:
                    if secure.getpeercert(binary_form=True) != wanted:
                        return False
        except OSError:
            return False
        return True

    team.run("init", *flags)
    wait_for(served, team.logs)
    certificate(tmp_path, "localhost")
    wait_for(served, team.logs)
    flags[3].write_text("half written")
    wait_for(lambda: "The last good certificate stays in force" in team.process.stdout)
    team.kill("console")
    assert wait_for(lambda: fetch(f"https://localhost:{ports[0]}/", trust))[0] == 401
    team.run("init", "--private-authority")


@pytest.fixture
def plain(needs_cryptography, deploy):
    """Only a broker and a coordinator, as `python -m deploy.provision` makes them."""
    deployment = deploy()
    with Site(deployment.site, {"port": deployment.port}) as site:
        yield site


def test_status_says_why_a_program_does_not_stay_up_and_up_stops_cleanly(plain):
    assert plain.status() == [
        f"fault: the site is not running; start it: meek site {plain.site} up"
    ]
    plain.up()
    (settings := plain.site / "regions/default/meek.env").write_text("MEEK_POLICY='no such'\n")
    assert "no such" in " ".join(plain.wait_for_status("fault: the coordinator is not running: "))
    settings.write_text("# The quickest.\nMEEK_POLICY=greedy\n")
    plain.wait_for_status("ok: the coordinator answers")

    os.kill(plain.pid("coordinator-default"), signal.SIGSTOP)
    frozen = plain.status()
    os.kill(plain.pid("coordinator-default"), signal.SIGCONT)
    assert [line for line in frozen if line.startswith("fault: the coordinator does not answer")]

    assert plain.process.stop() == 0
    assert not [name for name in PROGRAMS if plain.pid(name)]
    log = (plain.site / "logs/coordinator-default.log").read_text()
    assert "lost the broker" not in log and '"stopped"' in log.splitlines()[-1]


def test_up_brings_an_old_site_up_to_date(plain, monkeypatch):
    from meek.site import certificates

    monkeypatch.setattr(certificates, "_LIFE", timedelta(days=5))
    provision(plain.site, "renew")
    (plain.site / "broker/acl").write_text("pattern read meek/v1/%u/#\n")
    faults = " ".join(plain.status())
    assert "access rules are out of date" in faults and "certificate expires on" in faults
    assert not [line for line in plain.up().status() if "fault" in line]


def test_a_taken_port_is_named_and_nothing_starts(plain):
    with socket.create_server(("127.0.0.1", plain.ports["port"])):
        result = meek("site", plain.site, "up")
    assert result.returncode == 1 and not (plain.site / "logs").exists()
    assert f"the broker cannot listen on 127.0.0.1 port {plain.ports['port']}" in result.stderr
