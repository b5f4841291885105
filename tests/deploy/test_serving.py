"""The real commands, run with nothing but the settings files that the script wrote."""

import configparser
import json
import shlex
import time

from meek.protocol import limits
from meek.protocol.messages import Assignment, Assignments
from tests.deploy.sites import ROOT, ROSTER
from tests.deploy.teams import Site
from tests.support.brokers import MOSQUITTO
from tests.support.processes import Process, meek
from tests.support.waiting import wait_for

PREFIX = "meek/v1/default/"
SUBMIT, REPLY = f"{PREFIX}tasks/submit/desk", f"{PREFIX}tasks/reply/desk"
PLACE = {"lat": 47.61, "lon": -122.33}
TASK = {**PLACE, "duration_s": 600, "start_within_s": 3600}
TASK_FLAGS = shlex.split("--lat 47.61 --lon -122.33 --duration 10m --start-within 1h --json")


def test_a_team_works_from_its_settings_files_and_no_password_is_logged(
    deployment, coordinate, spawn, tmp_path
):
    phones = tmp_path / "phones.csv"
    phones.write_text("id,lat,lon,capabilities,max_speed_kmh\np2,47.61,-122.33,medic,30\n")
    deployment.provision("phones", phones)
    printed = deployment.provision("add", "supervisor", "chief") + deployment.provision("list")
    (deployment.site / "broker/conf.d/verbose.conf").write_text("log_type all\n")
    deployment.reload()
    debug = ("--log-level", "debug")
    desk, chief = (("--config", deployment.settings(name), *debug) for name in ("desk", "chief"))
    fleet_settings = deployment.site / "fleets/default.toml"
    watch = spawn("watch", *desk)
    fleet = spawn("fleet", "--config", fleet_settings, "--phones", phones, *debug)
    coordinator = coordinate(*debug)
    fleet.wait_for_log("fleet", enrolled=1)
    wait_for(lambda: '"coordinator"' in watch.stdout, "the watch to connect")

    wss = f"wss://localhost:{deployment.wss_port}"
    submitted = meek("submit", *desk, "--broker", wss, "--id", "t1", *TASK_FLAGS)
    assert json.loads(submitted.stdout)["phone"] == "p2"
    completed = meek("complete", *chief, "t1", "--json")
    assert json.loads(completed.stdout)["outcome"] == "completed"
    wait_for(lambda: '"state": "done"' in watch.stdout, "the watch to see the task end")
    assert "lost the broker" not in watch.stderr + fleet.stderr + coordinator.stderr
    wrong = deployment.site / "accounts/chief/password"
    refused = meek("get", *desk, "--password-file", wrong, "t1")
    assert refused.returncode == 1 and "not authorized" in refused.stderr

    assert "Received PUBLISH" in deployment.process.stderr
    outputs = (deployment.process, coordinator, fleet, watch, submitted, completed, refused)
    printed += "".join(output.stdout + output.stderr for output in outputs)
    passwords = [path.read_text().strip() for path in deployment.site.glob("accounts/*/*password")]
    assert len(passwords) >= 6 and not [password for password in passwords if password in printed]


def test_a_burst_waits_for_the_coordinator_through_a_reload_and_a_broker_restart(
    deployment, coordinate
):
    assert coordinate().stop() == 0
    tasks = [(SUBMIT, {"id": f"t{n}", **TASK}) for n in range(3000)]
    desk = deployment.connect("desk")
    desk.send_all(tasks[:1200])
    deployment.reload()
    desk.send_all(tasks[1200:2100])
    assert deployment.process.stop() == 0
    deployment.start()
    desk = deployment.connect("desk").subscribe(REPLY, qos=1)
    desk.send_all(tasks[2100:])

    coordinate()
    wait_for(lambda: len(desk.heard) >= len(tasks), lambda: f"replies after {len(desk.heard)}")
    assert [json.loads(reply)["id"] for _, reply in desk.heard] == [t["id"] for _, t in tasks]


def test_a_killed_broker_keeps_what_it_had_saved(deployment):
    session = {"client_id": "meek-requests@default", "clean": False}
    deployment.connect("default", **session).subscribe(SUBMIT, qos=1).close()
    deployment.connect("desk").send(SUBMIT, {"id": "survivor"})
    saved = deployment.site / "broker/data/mosquitto.db"
    wait_for(lambda: saved.exists() and b"survivor" in saved.read_bytes(), "the broker's own save")
    deployment.kill()
    deployment.start()
    assert deployment.connect("default", **session).expect(SUBMIT, id="survivor")


def test_the_largest_possible_plan_reaches_its_phone(deployment):
    widest, when = "\x01", "2027-01-05T09:06:12.123456Z"  # JSON spends six bytes on it
    booking = Assignment(
        **PLACE,
        **dict.fromkeys(("leave_by", "start", "end"), when),
        task="t" * 64,
        booking=1,
        note=widest * limits.NOTE_CHARS,
        requires=[widest * limits.CAPABILITY_CHARS] * limits.CAPABILITIES,
    )
    plan = Assignments(revision=1, epoch="e", assignments=[booking] * limits.PLAN_BOOKINGS).encode()
    topic = f"{PREFIX}phones/p1/assignments"
    phone = deployment.connect("p1").subscribe(topic)
    deployment.connect("default").send(topic, plan)
    assert [len(payload) for _, payload in wait_for(lambda: phone.heard)] == [len(plan)]


def test_refusals_come_from_the_coordinator_and_not_as_silence(deployment, coordinate):
    coordinate()
    for wss in (False, True):
        desk = deployment.connect("desk", wss).subscribe(REPLY)
        desk.send(SUBMIT, {"id": "big", **TASK, "note": "x" * limits.MESSAGE_BYTES})
        assert "the limit is 65,536" in desk.expect(REPLY, reason="bad_message")["detail"]
    desk.send(f"{PREFIX}tasks/complete/desk", {"id": "t1"})
    assert desk.expect(REPLY, reason="not_allowed")


def test_the_coordinators_certificate_retires_a_phone(deployment, coordinate):
    coordinate()
    state, plan = f"{PREFIX}phones/p1/state", f"{PREFIX}phones/p1/assignments"
    phone = deployment.connect("p1").subscribe(plan)
    phone.send(state, {**PLACE, "capabilities": [], "max_speed_kmh": 30}, retain=True)
    phone.expect(plan)
    desk = deployment.connect("desk").subscribe(f"{PREFIX}tasks/#")
    desk.send(SUBMIT, {"id": "t1", **TASK})
    desk.expect(REPLY, phone="p1")
    deployment.connect("default").send(state, b"", retain=True)
    assert desk.expect(f"{PREFIX}tasks/status/desk/t1", state="failed")["reason"] == "unavailable"


def unit_command(name, site):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(ROOT / "deploy/systemd" / name)
    line = unit["Service"]["ExecStart"].replace("%i", "default").replace("/srv/meek", str(site))
    return shlex.split(line)[1:]


def test_the_units_command_lines_start_and_stop_cleanly(deploy, spawn):
    deployment = deploy()
    (roster := deployment.folder / "roster.csv").write_text(ROSTER)
    deployment.provision("roster", roster)
    roster.rename(deployment.site / "accounts/owntracks/roster.csv")
    command = [MOSQUITTO, *unit_command("meek-broker.service", deployment.site)]
    deployment.launch = lambda: Process(command, deployment.folder)
    with deployment:
        coordinator = spawn(*unit_command("meek@.service", deployment.site))
        coordinator.wait_for_log("serving", region="default")
        bridge = spawn(*unit_command("meek-owntracks.service", deployment.site))
        fix = {"_type": "location", **PLACE, "tst": int(time.time())}
        deployment.connect("v1").send("owntracks/u1/d1", fix, retain=True)
        assert deployment.connect("default").subscribe("#").expect(f"{PREFIX}phones/v1/state")
        assert (bridge.stop(), coordinator.stop(), deployment.process.stop()) == (0, 0, 0)
    with Site(deployment.site, {}):
        whole = spawn(*unit_command("meek-site.service", deployment.site))
        wait_for(lambda: "The site is up" in whole.stdout, lambda: whole.stdout + whole.stderr)
        assert whole.stop() == 0
