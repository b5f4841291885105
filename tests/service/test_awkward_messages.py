"""Legal messages that are hard to serve. None may stop the service, before a restart or after."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from meek.live.embedded import free_port
from meek.protocol import limits
from tests.support.brokers import Mosquitto
from tests.support.peer import HOME
from tests.support.processes import http
from tests.support.relay import Relay
from tests.support.waiting import wait_for


def book_many(peer, count, **fields):
    later = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    task = {**HOME, "duration_s": 60, "not_before": later, "start_within_s": 864_000, **fields}
    for n in range(count):
        peer.client.publish(
            f"{peer.prefix}tasks/submit/many", json.dumps({"id": f"m{n}", **task}), 1
        )
    wait_for(lambda: len({reply["id"] for reply in peer.on("tasks/reply/many")}) == count)
    return [reply["outcome"] for reply in peer.on("tasks/reply/many")]


@pytest.mark.parametrize("op", ["get", "list"])
def test_a_client_name_that_fills_a_topic_is_dropped_logged_and_acknowledged(
    broker, serve, connect, op
):
    first, peer = serve(broker), connect(broker)
    peer.send(f"tasks/{op}/".ljust(65_535 - len(peer.prefix), "x"), {"id": "t1"})
    first.wait_for_log("a message cannot be sent, and is dropped")
    assert peer.submit("t1")["reason"] == "no_phones"
    assert first.stop() == 0 and len(first.stderr) < 5_000
    second = serve(broker)
    assert peer.submit("t2")["reason"] == "no_phones"
    assert "dropped" not in second.stderr


def test_a_phone_that_slows_to_a_crawl_far_from_its_booking_stops_nothing(
    mosquitto, serve, connect
):
    first, peer = serve(mosquitto), connect(mosquitto)
    peer.enrol("p1", max_speed_kmh=1000)
    assert book_many(peer, 1, lat=-40, lon=50) == ["accepted"]
    peer.enrol("p1", max_speed_kmh=0.001)
    wait_for(lambda: len(peer.on("tasks/status/many/m0")) > 1, "its submitter to be told")
    first.kill()
    second = serve(mosquitto)
    peer.enrol("p2")
    assert peer.submit("t1")["outcome"] == "accepted"
    assert "Traceback" not in first.stderr + second.stderr


def test_a_plan_of_long_notes_fits_in_a_nats_message(nats_node, serve, connect):
    first, peer = serve(nats_node, "--policy", "greedy"), connect(nats_node)
    peer.enrol("p1")
    assert set(book_many(peer, 180, note="\x01" * limits.NOTE_CHARS)) == {"accepted"}
    assert first.stop() == 0
    second = serve(nats_node, "--policy", "greedy")
    assert peer.submit("t1")["outcome"] == "accepted"
    wait_for(lambda: len(peer.on("phones/p1/assignments")[-1]["assignments"]) == 181)
    assert "lost the broker" not in first.stderr + second.stderr


def test_a_plan_that_is_too_large_for_its_broker_holds_up_no_answer(
    needs_mosquitto, tmp_path, serve, connect
):
    with Mosquitto(tmp_path / "strict", "max_packet_size 5000") as strict:
        process, peer = serve(strict), connect(strict)
        peer.enrol("p1")
        book_many(peer, 3, note="x" * 2000)
        process.wait_for_log("a message cannot be sent, and is dropped")
        assert peer.submit("t1")["outcome"] == "accepted"


def test_requests_are_answered_while_a_retired_phones_bookings_move(mosquitto, serve, connect):
    serve(mosquitto, "--policy", "greedy", "--log-level", "info")
    peer = connect(mosquitto)
    peer.enrol("p1")
    assert set(book_many(peer, 300)) == {"accepted"}
    peer.enrol("p2")
    peer.send("phones/p1/state", b"", retain=True)
    answers = []
    while not answers or answers[-1]["phone"] == "p1":
        answers.append(peer.ask("get", {"id": "m299"}, "many"))
    order = [seen.topic for seen in peer.seen if seen.data and seen.data.get("moved_from")]
    everything = [seen.topic for seen in peer.seen]
    moving = everything[len(everything) - everything[::-1].index(order[0]) :]
    assert moving.count("tasks/reply/many") > 1


def test_the_loss_of_either_link_is_logged(mosquitto, spawn):
    with Relay(mosquitto.port) as network:
        process = spawn("serve", "--broker", network.url, "--metrics-port", port := free_port())
        process.wait_for_log("serving")
        network.hang_up()
        assert process.wait_for_log("lost the broker", link="requests")["level"] == "warning"
        wait_for(lambda: process.stderr.count("regained the broker") == 2)
        assert http(port, "/health")[0] == 200


@pytest.mark.parametrize("kind", ["mosquitto", "nats_node"])
def test_repeats_and_near_misses_are_taken_for_what_they_mean(request, kind, serve, connect):
    broker = request.getfixturevalue(kind)
    process, peer = serve(broker, "--supervisor", "a,b"), connect(broker)
    for _ in range(3):
        peer.enrol("p1", capabilities=["sanita\u0308ter"], available_untill="2099-01-01T00:00:00Z")
    peer.enrol("p2", capabilities=["\uff53anitäter"], lat=47.62)
    assert peer.submit("t1", requires=["Sanitäter"])["phone"] == "p1"
    for supervisor, phone in (("a", "p2"), ("b", "p1")):
        peer.send(f"tasks/move/{supervisor}", {"id": "t1", "phone": phone, "request": 1})
        assert peer.expect(f"tasks/reply/{supervisor}", outcome="moved")["phone"] == phone
    peer.ask("cancel", {"id": "t1"})
    for _ in range(20):
        peer.send("phones/p1/progress", {"task": "t1", "event": "done"})
    peer.enrol("p3")
    assert [event["kind"] for event in peer.ask("explain", {"id": "t1"})["events"]].count(
        "late"
    ) == 1
    assert process.stderr.count("available_untill") == 1
