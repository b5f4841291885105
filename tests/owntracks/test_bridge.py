"""The app's messages, played through a real broker to a bridge and a coordinator."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.peer import HOME
from tests.support.waiting import PATIENCE_S, wait_for

ROSTER = "id,user,device,capabilities,max_speed_kmh\np1,u1,d1,medic,30\np2,u2,d2,medic,30\n"
AWAY = {"lat": 47.615, "lon": -122.33}


class App:
    """Speaks through a peer's connection."""

    def __init__(self, peer, name="u1/d1"):
        self.peer, self.topic = peer, f"owntracks/{name}"
        peer.client.subscribe(f"{self.topic}/cmd", 1)

    def send(self, data, below="", retain=False):
        payload = data if isinstance(data, bytes) else json.dumps(data)
        sent = self.peer.client.publish(self.topic + below, payload, 1, retain)
        sent.wait_for_publish(PATIENCE_S)

    def locate(self, place=HOME, **fields):
        fix = {"_type": "location", **place, "tst": int(time.time()), "acc": 5, "vel": -1}
        self.send({**fix, **fields}, retain=True)

    def cross(self, event, waypoint):
        known = {"wtst": waypoint["tst"], "desc": waypoint["desc"], "t": "c", "acc": 3, **HOME}
        self.send(
            {"_type": "transition", "event": event, "tst": int(time.time()), **known}, "/event"
        )

    def waypoint(self, words):
        def found():
            commands = [c for c in self.peer.on(f"{self.topic}/cmd") if "waypoints" in c]
            listed = commands[-1]["waypoints"]["waypoints"] if commands else []
            return next((waypoint for waypoint in listed if words in waypoint["desc"]), None)

        return wait_for(found, f"a waypoint with {words!r}")


@pytest.fixture
def bridge(spawn, tmp_path):
    def start(broker, *flags):
        roster = tmp_path / "roster.csv"
        roster.write_text(ROSTER)
        process = spawn("owntracks", "--roster", roster, "--broker", broker.url, *flags)
        process.wait_for_log("bridging")
        return process

    return start


def enrolled(peer, name="u1/d1", phone="p1", place=HOME):
    app = App(peer, name)
    app.locate(place)
    peer.expect(f"phones/{phone}/assignments")
    return app


# On this clock, the time for which someone must stay away is a second or two.
FAST = ("--turnout", 0, "--time-scale", 30, "--overrun-grace", "10h", "--start-grace", "10h")


def start_work(peer, app):
    assert peer.submit("t1", duration_s=1, note="Fall: side door")["phone"] == "p1"
    waypoint = app.waypoint("side door · t1")
    app.cross("enter", waypoint)
    peer.status("t1", state="started")
    worked_at = int(time.time()) + 2
    wait_for(lambda: time.time() >= worked_at)
    return waypoint


def test_a_task_runs_from_submission_to_done(mosquitto, serve, bridge, connect):
    serve(mosquitto, *FAST)
    running, peer = bridge(mosquitto), connect(mosquitto)
    App(peer, "stranger/d1").locate()
    App(peer).send(b"\xff{")
    app = enrolled(peer)

    waypoint = start_work(peer, app)
    app.send({"_type": "lwt"})
    app.cross("leave", waypoint)

    peer.status("t1", state="done")
    assert app.waypoint("Done · t1")["rad"] == 0
    assert {progress["event"] for progress in peer.on("phones/p1/progress")} == {"started", "done"}
    assert {s.topic.split("/")[1] for s in peer.seen if s.topic.startswith("phones/")} == {"p1"}
    running.wait_for_log("ignored: not on the roster", topic="owntracks/stranger/d1")
    running.wait_for_log("ignored: unreadable", topic="owntracks/u1/d1")
    assert running.stop() == 0
    peer.expect("phones/p1/presence", online=False)


def test_a_task_moves_away_from_an_app_that_has_gone_silent(mosquitto, serve, bridge, connect):
    serve(mosquitto, "--turnout", 0, "--offline-grace", "0.1s")
    bridge(mosquitto, "--silence", "1s")
    peer = connect(mosquitto)
    silent = enrolled(peer)
    assert peer.submit("t1")["phone"] == "p1"
    silent.waypoint("t1")
    peer.expect("phones/p1/presence", online=False)
    assert peer.status("t1", alert="silent")["state"] == "assigned"
    peer.ask("cancel", {"id": "t1"})

    # With a second phone to go to, it is moved.
    silent.locate()
    wait_for(lambda: peer.on("phones/p1/presence")[-1]["online"])
    other = enrolled(peer, "u2/d2", "p2", AWAY)
    assert peer.submit("t2", requires=["medic"])["phone"] == "p1"
    moved = peer.status("t2", booking=2)

    assert (moved["phone"], moved["moved_from"], moved["reason"]) == ("p2", "p1", "offline")
    assert silent.waypoint("Called off, do not go · t2")["rad"] == 0
    other.waypoint("t2")


def test_what_happens_while_the_bridge_is_dead_is_caught_up(mosquitto, serve, bridge, connect):
    serve(mosquitto, *FAST)
    first, peer = bridge(mosquitto), connect(mosquitto)
    app = enrolled(peer)
    waypoint = start_work(peer, app)
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    peer.submit("t2", not_before=tomorrow.isoformat())
    app.waypoint("t2")

    first.kill()
    app.cross("leave", waypoint)
    peer.ask("cancel", {"id": "t2"})
    bridge(mosquitto)

    peer.status("t1", state="done")
    assert app.waypoint("Done · t1")["tst"] == waypoint["tst"]
    app.waypoint("Called off, do not go · t2")


def test_a_killed_bridge_takes_its_phones_offline_until_it_is_back(
    mosquitto, serve, bridge, connect
):
    serve(mosquitto)
    first, peer = bridge(mosquitto), connect(mosquitto)
    enrolled(peer, "u2/d2", "p2")
    task = {"id": "q", **HOME, "duration_s": 60, "start_within_s": 900}
    assert peer.ask("quote", task)["phone"] == "p2"

    first.kill()
    peer.expect("phones/p2/presence", online=False)
    assert peer.ask("quote", task)["reason"] == "no_phones"

    bridge(mosquitto)
    wait_for(lambda: peer.ask("quote", task).get("phone") == "p2")
    assert peer.on("phones/p2/presence")[-1]["online"]


def test_a_broker_that_lost_everything_is_told_again(mosquitto, serve, bridge, connect):
    serve(mosquitto, *FAST)
    bridge(mosquitto)
    peer = connect(mosquitto)
    waypoint = start_work(peer, enrolled(peer))

    mosquitto.kill()
    mosquitto.start()
    peer = connect(mosquitto)
    peer.expect("phones/p1/presence", online=True)
    peer.expect("phones/p1/state", lat=HOME["lat"])
    app = App(peer)

    assert app.waypoint("t1") == waypoint
    app.cross("leave", waypoint)
    peer.status("t1", state="done")


def test_a_restart_makes_an_old_position_no_fresher(mosquitto, serve, bridge, connect):
    serve(mosquitto, "--position-max-age", "3s")
    peer = connect(mosquitto)
    first = bridge(mosquitto)
    enrolled(peer)
    task = {"id": "q", **HOME, "duration_s": 60, "start_within_s": 900}
    wait_for(lambda: peer.ask("quote", task).get("reason") == "no_phones")

    first.kill()
    bridge(mosquitto)
    wait_for(lambda: len(peer.on("phones/p1/state")) == 2)

    assert {peer.ask("quote", task).get("reason") for _ in range(3)} == {"no_phones"}


def test_it_follows_a_coordinator_that_comes_later_with_its_own_clock(
    embedded, serve, bridge, connect
):
    bridge(embedded)
    peer = connect(embedded)
    App(peer).locate()
    peer.expect("phones/p1/state")

    serve(embedded, "--start-time", "2040-01-01T12:00:00Z")

    wait_for(lambda: peer.on("phones/p1/state")[-1]["at"].startswith("2040-01-01"))
    task = {"id": "q", **HOME, "duration_s": 60, "start_within_s": 900}
    wait_for(lambda: peer.ask("quote", task)["outcome"] == "quoted")


def test_an_app_whose_clock_is_an_hour_slow_starts_and_finishes_a_task(
    mosquitto, serve, bridge, connect
):
    serve(mosquitto, *FAST)
    bridge(mosquitto)
    peer = connect(mosquitto)
    app = App(peer)

    def reporting(place, until):
        def report():
            app.locate(place, tst=time.time() - 3600)
            time.sleep(0.3)
            return until()

        wait_for(report)

    def state():
        return peer.on("tasks/status/desk/t1")[-1]["state"]

    task = {"id": "q", **HOME, "duration_s": 60, "start_within_s": 900}
    reporting(HOME, lambda: peer.ask("quote", task)["outcome"] == "quoted")
    assert peer.submit("t1", duration_s=1)["phone"] == "p1"
    peer.status("t1")
    reporting(HOME, lambda: state() == "started")
    reports = iter(range(3))
    reporting(HOME, lambda: next(reports) == 2)
    reporting(AWAY, lambda: state() == "done")
