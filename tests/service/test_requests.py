"""A coordinator process, a real broker, and a client that knows only the wire."""

import json
import shutil
import subprocess

import pytest

from tests.service.town import town_map
from tests.support.brokers import Mosquitto
from tests.support.peer import HOME
from tests.support.processes import Process
from tests.support.waiting import wait_for


def test_a_task_runs_from_submission_to_done(broker, serve, connect):
    serve(broker)
    peer = connect(broker)
    peer.enrol("p1", lat=47.62, capabilities=[" Medic "])

    quote = peer.ask("quote", {"id": "t1", **HOME, "duration_s": 600, "start_within_s": 900})
    reply = peer.submit("t1", requires=["MEDIC"], note="side door")

    assert (quote["outcome"], quote["phone"]) == ("quoted", "p1")
    assert (reply["outcome"], reply["phone"], reply["distance_km"]) == ("accepted", "p1", 1.112)
    assert peer.status("t1", state="assigned")["start"] == reply["start"]
    (entry,) = peer.expect("phones/p1/assignments", revision=2)["assignments"]
    assert (entry["task"], entry["end"], entry["note"]) == ("t1", reply["end"], "side door")
    for event in ("confirmed", "started", "done"):
        peer.send("phones/p1/progress", {"task": "t1", "event": event})
        peer.status("t1", state=event)
    assert peer.ask("get", {"id": "t1"})["state"] == "done"
    assert peer.ask("cancel", {"id": "t1"})["reason"] == "already_finished"
    assert connect(broker).status("t1", state="done")["revision"] == 4


def test_bad_messages_are_answered_and_stop_nothing(broker, serve, connect):
    serve(broker)
    peer = connect(broker)
    junk = [
        b"",
        b"\xff\xfe",
        b"[1]",
        b"{",
        b"[" * 50_000,
        b'{"id": "x", "lat": NaN}',
        b" " * 70_000,
    ]
    for payload in junk:
        for topic in ("tasks/submit/desk", "phones/p1/progress", "phones/p2/presence"):
            peer.send(topic, payload)
    wait_for(lambda: len(peer.on("tasks/reply/desk")) == len(junk))
    assert {reply["reason"] for reply in peer.on("tasks/reply/desk")} == {"bad_message"}
    peer.enrol("p1")
    assert peer.submit("t1")["outcome"] == "accepted"


def test_phones_that_enrolled_before_the_coordinator_are_known(broker, serve, connect):
    peer = connect(broker)
    state = {**HOME, "capabilities": [], "max_speed_kmh": 30}
    peer.send("phones/early/state", state, retain=True)
    serve(broker)
    assert peer.submit("t1")["phone"] == "early"


def test_regions_on_one_broker_are_apart(broker, serve, connect):
    serve(broker, "--region", "north.1")
    serve(broker, "--region", "south", db="south.db")
    north, south = connect(broker, "north.1"), connect(broker, "south")
    north.enrol("p1")
    assert north.submit("t1")["outcome"] == "accepted"
    assert south.submit("t1")["reason"] == "no_phones"


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="mosquitto-clients is not installed")
@pytest.mark.parametrize("version", ["311", "5"])
def test_mosquitto_pub_and_sub_are_enough(mosquitto, serve, tmp_path, version):
    serve(mosquitto)
    where = ["-h", "127.0.0.1", "-p", str(mosquitto.port), "-V", version]
    listener = Process(["mosquitto_sub", *where, "-v", "-t", "meek/v1/default/#"], tmp_path / "sub")

    def publish(topic, data):
        command = [
            "mosquitto_pub",
            *where,
            "-t",
            f"meek/v1/default/{topic}",
            "-m",
            json.dumps(data),
        ]
        subprocess.run(command, check=True)

    def heard(topic, text):
        wait_for(lambda: any(topic in n and text in n for n in listener.stdout.splitlines()), topic)

    try:
        heard("/coordinator", '"online":true')
        publish("phones/p1/state", {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30})
        heard("phones/p1/assignments", "[]")
        publish("tasks/submit/me", {"id": "t1", **HOME, "duration_s": 60, "start_within_s": 900})
        heard("tasks/reply/me", '"outcome":"accepted"')
        heard("tasks/status/me/t1", '"state":"assigned"')
        heard("phones/p1/assignments", '"task":"t1"')
    finally:
        listener.kill()


def test_a_burst_is_all_answered_and_progress_does_not_wait_behind_it(
    needs_mosquitto, tmp_path, serve, connect
):
    with Mosquitto(tmp_path / "roomy", "max_queued_messages 0") as broker:
        serve(broker, "--policy", "greedy", "--log-level", "info")
        peer = connect(broker)
        peer.enrol("p1")
        peer.submit("first")
        task = {**HOME, "duration_s": 60, "start_within_s": 600, "requires": ["diver"]}
        for n in range(1500):
            payload = json.dumps({"id": f"b{n}", **task})
            peer.client.publish(f"{peer.prefix}tasks/submit/burst", payload, 0)
        peer.send("phones/p1/progress", {"task": "first", "event": "confirmed"})
        wait_for(lambda: len(peer.on("tasks/reply/burst")) == 1500, "every reply")

    order = [(seen.topic, seen.data.get("state")) for seen in peer.seen if seen.data]
    after = order[order.index(("tasks/status/desk/first", "confirmed")) :]
    assert ("tasks/reply/burst", None) in after


def test_with_a_map_a_trip_is_as_long_as_its_roads(mosquitto, serve, connect, tmp_path):
    process = serve(mosquitto, "--roads", town_map(tmp_path), "--supervisor", "desk")
    peer = connect(mosquitto)
    peer.enrol("p1", lat=HOME["lat"] + 0.01, lon=HOME["lon"] + 0.01)
    # North and then east, where the straight line is 1.34 km.
    assert peer.submit("t1")["distance_km"] == pytest.approx(1.112 + 0.750, abs=0.01)
    peer.send("roads/close/desk", {"id": "fair", **HOME, "radius_m": 50})
    process.wait_for_log("closed", id="fair")
