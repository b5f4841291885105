"""The service as a process, with a real broker, coordinator and ntfy server."""

import contextlib
import json
import ssl
import time
from datetime import UTC, datetime

import pytest

from tests.responders.teams import FAR, http, press
from tests.support.processes import meek
from tests.support.waiting import wait_for


def answer(kind, task="t1", **fields):
    """Old enough that it can no longer be undone."""
    return {"id": f"{kind} {task}", "kind": kind, "task": task, "booking": 1, "age_s": 7, **fields}


def troubles(team):
    return {t["phone"]: t for t in team.desk.on("alerts/responders")[-1]["troubles"]}


def test_a_kill_at_each_step_loses_nothing_and_repeats_no_alert(muster, ntfy):
    team = muster(ntfy.address("r1"))
    desk, key = team.desk, team.key("r1")

    def restart(meanwhile=lambda: None):
        team.process.kill()
        meanwhile()
        team.start()

    restart(lambda: desk.submit("t1"))
    alert = ntfy.alert("r1", "New task")
    restart(lambda: desk.expect("alerts/responders", online=False))
    assert press(alert, "Accept") == 200
    restart()
    desk.status("t1", state="confirmed")
    team.sync(key, answer("arrive", age_s=0), answer("done", age_s=0))
    restart()

    assert desk.status("t1", state="done")["booking"] == 1
    assert team.run("--print-links") == team.links
    assert [alert["title"] for alert in ntfy.alerts("r1")] == [alert["title"]]
    assert all(presence["online"] for presence in desk.on("phones/r1/presence"))
    assert not any(key in run.stderr + run.stdout for run in team.runs)


def test_an_alert_keeps_the_secret_the_note_and_the_place_to_itself(muster, ntfy):
    team = muster(ntfy.address("r1"))
    team.desk.submit("t1", note="Key under the mat", priority="emergency")
    team.desk.submit("t2", phone="r2", note="For the other")
    alert = ntfy.alert("r1", "Emergency")
    key = alert["click"].partition("#")[2]
    view = team.sync(key, answer("decline", "t2"), answer("off_duty"))

    assert (alert["priority"], "icon" in alert) == (5, False)
    assert [job["task"] for job in view["jobs"]] == ["t1"]
    assert set(view["outcomes"].values()) == {"gone"}
    for private in (team.key("r1"), "mat", "47.6", "Responder"):
        assert private not in json.dumps([alert, view])
    assert team.sync(key.replace("r1~t1", "r2~t2")) == 403
    assert team.sync(team.key("r1"), answer("decline", "t2"))["outcomes"] == {"decline t2": "gone"}
    assert team.sync(team.key("r2"))["jobs"][0]["stage"] == "new"

    team.desk.ask("cancel", {"id": "t1"})
    ntfy.alert("r1", "Called off")
    assert press(alert, "Accept") == 410


def test_a_team_may_give_everyone_a_topic_and_put_details_in_alerts(muster, ntfy):
    team = muster(flags=("--ntfy", f"http://127.0.0.1:{ntfy.port}", "--alert-details"))
    topic = team.sync(team.key("r1"))["own"]["ntfy"]["topic"]
    team.desk.submit("t1", note="Tür 3, 二階")

    assert "Tür 3, 二階\nPlace: 47.61000, -122.33000" in ntfy.alert(topic, "New task")["message"]
    team.desk.ask("amend", {"id": "t1", "note": "Back door"})
    assert "Back door" in ntfy.alert(topic, "Changed: new note")["message"]
    assert topic != team.sync(team.key("r2"))["own"]["ntfy"]["topic"]


def test_a_slow_or_failed_alert_is_shown_retried_and_holds_up_nobody(muster, ntfy, webhook):
    # More addresses than any pool has threads.
    team = muster(" ".join(f"{webhook.address}&:n={n}" for n in range(40)), ntfy.address("r2"))
    webhook.answering.clear()
    team.desk.submit("t1", phone="r1")
    team.desk.submit("t2", phone="r2")

    ntfy.alert("r2", "New task")
    assert wait_for(lambda: troubles(team).get("r1"))["problem"] == "slow"
    webhook.status = 500
    webhook.answering.set()
    wait_for(lambda: troubles(team)["r1"]["attempts"] > 1)
    assert {"problem": "failed", "task": "t1"}.items() <= troubles(team)["r1"].items()
    assert "500" in troubles(team)["r1"]["detail"]
    assert http(f"{team.url}health")[0] == 503

    webhook.status = 200
    wait_for(lambda: not troubles(team))
    alert, *copies = webhook.taken
    assert len(copies) == 39
    assert team.sync(alert["message"].rpartition("#")[2])["jobs"][0]["task"] == "t1"
    assert "hunter2" not in team.process.stderr + json.dumps(team.desk.on("alerts/responders"))


def test_every_source_of_positions_moves_the_one_phone(muster):
    team = muster()
    desk, key = team.desk, team.key("r1")
    tracker = team.sync(key)["own"]["tracker"]
    home = desk.expect("phones/r1/state", position_from="home")
    assert (home["name"], home["mobile"], home["mode"]) == ("Responder Één", "+1 555 0100", "bike")
    assert (home["confirms"], home["takes_posts"]) == (True, True)

    team.sync(key, position={"lat": 47.1, "lon": -122.3, "accuracy_m": 9, "age_s": 30})
    desk.expect("phones/r1/state", lat=47.1, position_from="page")
    now = int(time.time())
    fix = {"_type": "location", "lat": 47.2, "lon": -122.3, "tst": now - 20}
    desk.client.publish("owntracks/u1/d1", json.dumps(fix))
    desk.expect("phones/r1/state", lat=47.2, position_from="owntracks")

    fields = f"id={tracker['id']}&lon=-122.3&accuracy=5.0"
    coords = {"latitude": 47.5, "longitude": -122.3, "accuracy": 5, "speed": -1}
    stamp = datetime.fromtimestamp(now, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")
    for lat, query, body in [
        (47.3, f"?{fields}&lat=47.3&timestamp={now - 10}", None),
        (47.4, "", f"{fields}&lat=47.4&timestamp={now - 5}"),
        (
            47.5,
            "",
            {"device_id": tracker["id"], "location": {"timestamp": stamp, "coords": coords}},
        ),
    ]:
        assert http(tracker["url"] + query, body, method="POST")[0] == 200
        desk.expect("phones/r1/state", lat=lat, position_from="traccar")

    for ignored in ("lat=47.6&timestamp=1000", "lat=nan", "lat=47.6&accuracy=900", "batt=5"):
        assert http(f"{tracker['url']}?id={tracker['id']}&lon=-122.3&{ignored}")[0] == 200
    assert http(f"{tracker['url']}?id=r1&lat=1&lon=1")[0] == 400
    assert team.sync(tracker["id"]) == 403
    assert team.sync(key)["own"]["position"]["at"][0] < now + 1
    assert troubles(team)["r1"]["problem"] == "no_address"


def test_https_is_served_with_a_certificate_that_is_renewed_in_place(muster, tmp_path):
    certificates = pytest.importorskip("meek.site.certificates")

    def issue(name):
        authority = certificates.authority(tmp_path / name)
        certificates.issue(tmp_path / "page", authority, "page", ["127.0.0.1"], True)
        return ssl.create_default_context(cadata=authority.pem.decode())

    def trusted(context):
        with contextlib.suppress(OSError):
            return http(team.links["r1"], context=context)[0] == 200

    first = issue("first")
    team = muster(flags=("--tls-cert", tmp_path / "page.crt", "--tls-key", tmp_path / "page.key"))
    assert team.links["r1"].startswith("https://") and trusted(first)
    second = issue("second")
    wait_for(lambda: trusted(second) or time.sleep(0.2))


def test_a_changed_roster_takes_effect_and_a_bad_one_does_not(muster):
    team = muster()
    team.roster.write_text("id,lat,lon\nr2,north,west\n")
    team.process.wait_for_log("the roster stays as it was")
    assert team.sync(team.key("r1"))["id"] == "r1"
    assert "roster" in http(f"{team.url}health")[1]

    team.roster.write_text(f"id,name,lat,lon\nr2,Renamed,{FAR}\nr3,,{FAR}\n")
    team.desk.expect("phones/r2/state", name="Renamed")
    team.desk.expect("phones/r3/assignments")
    wait_for(lambda: team.desk.on("phones/r1/state")[-1] is None)
    assert (team.sync(team.key("r1")), team.sync(team.key("r2"))["id"]) == (403, "r2")
    assert http(f"{team.url}health")[0] == 200

    second = meek("responders", "--roster", team.roster, "--port", 1)
    assert (second.returncode, "another `meek responders`" in second.stderr) == (1, True)
    assert team.process.stop() == 0


@pytest.mark.parametrize("source", ["owntracks", "traccar"])
def test_positions_from_an_app_whose_clock_is_slow_are_fresh_once_that_is_known(muster, source):
    team = muster()
    key, began = team.key("r1"), time.time()
    tracker = team.sync(key)["own"]["tracker"]
    team.sync(key, position={"lat": 47.1, "lon": -122.3, "accuracy_m": 9, "age_s": 0})

    def report():
        stated = time.time() - 3600
        if source == "owntracks":
            fix = {"_type": "location", "lat": 47.2, "lon": -122.3, "tst": stated}
            team.desk.client.publish("owntracks/u1/d1", json.dumps(fix))
        else:
            http(f"{tracker['url']}?id={tracker['id']}&lat=47.2&lon=-122.3&timestamp={stated}")
        time.sleep(0.3)
        return team.desk.on("phones/r1/state")[-1]["position_from"] == source

    wait_for(report)
    state = team.desk.on("phones/r1/state")[-1]
    assert state["lat"] == 47.2
    assert datetime.fromisoformat(state["seen_at"]).timestamp() > began
