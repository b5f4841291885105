"""Real processes that die, lose their broker or their disk, or meet a rival."""

import contextlib
import json
import resource
import sqlite3
import sys
from datetime import UTC, datetime

import pytest

from meek.live.embedded import free_port
from tests.support.peer import HOME
from tests.support.processes import Process, http, meek
from tests.support.waiting import wait_for

TASK = {**HOME, "duration_s": 600, "start_within_s": 3600}


def refusal(broker, db, *flags):
    result = meek("serve", "--broker", broker.url, "--db", db, *flags)
    assert result.returncode == 1 and len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr


def test_after_a_kill_it_keeps_its_decisions_and_answers_what_was_queued(broker, serve, connect):
    first, peer = serve(broker), connect(broker)
    peer.enrol("p1")
    before, epoch = peer.submit("t1"), peer.expect("coordinator", online=True)["epoch"]
    first.kill()
    peer.expect("coordinator", online=False)
    peer.send("tasks/submit/desk", {"id": "queued", **TASK})
    serve(broker)

    assert peer.expect("tasks/reply/desk", id="queued")["start"] == before["end"]
    assert peer.submit("t1")["start"] == before["start"]
    assert peer.on("coordinator")[-1]["epoch"] == epoch


DIES_AFTER_COMMIT = """
import os, sys
from meek.cli import main
from meek.coordinator.ledger.store import Ledger

commit = Ledger.commit

async def commit_and_die(self, changes, *args, **kwargs):
    await commit(self, changes, *args, **kwargs)
    if changes.tasks:
        os._exit(9)

Ledger.commit = commit_and_die
main()
"""


def test_a_decision_that_was_only_committed_is_published_at_the_next_start(
    mosquitto, serve, connect, tmp_path
):
    flags = ["serve", "--broker", mosquitto.url, "--db", tmp_path / "meek.db"]
    doomed, peer = (
        Process([sys.executable, "-c", DIES_AFTER_COMMIT, *flags], tmp_path),
        connect(mosquitto),
    )
    try:
        doomed.wait_for_log("serving")
        peer.enrol("p1")
        # At QoS 0 the broker will not deliver it again.
        peer.client.publish(f"{peer.prefix}tasks/submit/desk", json.dumps({"id": "t1", **TASK}), 0)
        assert doomed.wait() == 9
    finally:
        doomed.kill()
    assert not peer.on("tasks/reply/desk") and not peer.on("tasks/status/desk/t1")
    serve(mosquitto)
    assert peer.expect("tasks/reply/desk", id="t1")["phone"] == "p1"
    peer.status("t1", state="assigned")
    assert peer.expect("phones/p1/assignments", revision=2)["assignments"][0]["task"] == "t1"


def test_retained_state_is_rebuilt_on_a_broker_that_lost_everything(broker, serve, connect):
    serve(broker, "--metrics-port", port := free_port())
    peer = connect(broker)
    peer.enrol("p1")
    peer.submit("open")
    peer.submit("ended", requires=["diver"])
    assert http(port, "/health")[0] == 200
    broker.kill()
    wait_for(lambda: http(port, "/health") == (503, json.dumps(NO_BROKER)))
    broker.start()

    fresh = connect(broker)
    fresh.status("open", state="assigned", revision=1)
    fresh.status("ended", state="rejected")
    assert fresh.expect("phones/p1/assignments")["assignments"][0]["task"] == "open"
    fresh.expect("coordinator", online=True)
    wait_for(lambda: http(port, "/health")[0] == 200)
    assert fresh.submit("next")["outcome"] == "accepted"


NO_BROKER = {"healthy": False, "faults": ["not connected to the broker"]}


def test_metrics_count_decisions_moves_and_phones(embedded, serve, connect):
    serve(embedded, "--metrics-port", port := free_port())
    peer = connect(embedded)
    peer.enrol("p1")
    peer.enrol("p2")
    first = peer.submit("t1")["phone"]
    peer.submit("t2", requires=["diver"])
    for phone in (first, {"p1": "p2", "p2": "p1"}[first]):
        peer.send(f"phones/{phone}/progress", {"task": "t1", "event": "declined"})
    peer.status("t1", state="failed")
    peer.submit("t3", lat=100)
    lines = http(port, "/metrics")[1].splitlines()
    assert {
        'meek_decisions_total{outcome="accepted",reason=""} 1.0',
        'meek_decisions_total{outcome="rejected",reason="no_capable_phone"} 1.0',
        'meek_decisions_total{outcome="invalid",reason="bad_message"} 1.0',
        'meek_tasks_moved_total{reason="declined"} 1.0',
        'meek_tasks_failed_total{reason="declined"} 1.0',
        "meek_decision_seconds_count 3.0",
        "meek_phones_online 2.0",
        "meek_backlog 0.0",
    } <= set(lines)


@contextlib.contextmanager
def locked(db, process):
    with contextlib.closing(sqlite3.connect(db, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield "locked"


@contextlib.contextmanager
def full(db, process):
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can limit another process's files")
    size = db.with_name(f"{db.name}-wal").stat().st_size
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (size, -1))
    yield "disk"
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (-1, -1))


@pytest.mark.parametrize("trouble", [locked, full])
def test_while_the_ledger_cannot_be_written_nothing_is_accepted(
    mosquitto, serve, connect, tmp_path, trouble
):
    process, peer = serve(mosquitto, "--metrics-port", port := free_port()), connect(mosquitto)
    peer.enrol("p1")
    before = peer.submit("before")
    with trouble(tmp_path / "meek.db", process) as cause:
        during = peer.submit("during")
        assert (during["outcome"], during["reason"]) == ("rejected", "ledger_error")
        assert cause in during["detail"] and cause in peer.on("coordinator")[-1]["problem"]
        assert http(port, "/health")[0] == 503
        assert peer.submit("before")["outcome"] == "accepted"
        mosquitto.kill()
        mosquitto.start()
        wait_for(lambda: "regained" in process.stderr and "broker" not in http(port, "/health")[1])
        assert peer.submit("reconnected")["reason"] == "ledger_error"
        peer.send("phones/p1/progress", {"task": "before", "event": "confirmed"})
    peer.status("before", state="confirmed")
    assert peer.submit("after")["start"] == before["end"]
    assert peer.submit("during")["reason"] == "ledger_error"
    assert http(port, "/health")[0] == 200


def test_a_second_coordinator_on_the_ledger_or_the_region_refuses(broker, serve, connect, tmp_path):
    serve(broker)
    peer = connect(broker)
    assert "already has a coordinator" in refusal(broker, tmp_path / "other.db")
    assert "is using the ledger" in refusal(broker, tmp_path / "meek.db", "--region", "other")
    assert peer.submit("t1")["reason"] == "no_phones"
    assert all(info["online"] for info in peer.on("coordinator"))


def test_of_two_that_start_at_once_one_remains(mosquitto, spawn, connect):
    both = [spawn("serve", "--broker", mosquitto.url) for _ in range(2)]
    (loser,) = wait_for(lambda: [process for process in both if not process.running])
    assert "already has a coordinator" in loser.stderr
    peer = connect(mosquitto)
    assert peer.submit("t1")["reason"] == "no_phones"
    wait_for(lambda: peer.on("coordinator")[-1]["online"])


def test_a_dead_coordinators_retained_online_does_not_hold_the_region(mosquitto, serve, connect):
    first, peer = serve(mosquitto), connect(mosquitto)
    online = peer.expect("coordinator", online=True)
    assert first.stop() == 0
    peer.expect("coordinator", online=False)
    peer.send("coordinator", online, retain=True)
    serve(mosquitto, db="new.db")
    assert peer.submit("t1")["reason"] == "no_phones"


def test_a_damaged_ledger_stops_it_with_one_line(embedded, tmp_path):
    (db := tmp_path / "meek.db").write_text("id,lat,lon\n" * 50)
    assert "is damaged" in refusal(embedded, db)


def test_a_retained_request_is_not_booked_by_a_later_coordinator(mosquitto, serve, connect):
    first, peer = serve(mosquitto), connect(mosquitto)
    peer.enrol("p1")
    peer.send("tasks/submit/desk", {"id": "t1", **TASK}, retain=True)
    peer.expect("tasks/reply/desk", outcome="accepted")
    assert first.stop() == 0
    serve(mosquitto, db="new.db")
    assert "retained" in peer.expect("tasks/reply/desk", outcome="invalid")["detail"]
    assert peer.ask("get", {"id": "t1"})["reason"] == "unknown_task"
    wait_for(lambda: peer.on("tasks/submit/desk")[-1] is None, "the request to be cleared")


def test_a_finished_tasks_status_is_cleared_and_its_id_is_kept(embedded, serve, connect):
    serve(embedded, "--keep-status", "0.2s")
    peer = connect(embedded)
    peer.enrol("p1")
    peer.submit("open")
    peer.submit("ended", requires=["diver"])
    wait_for(lambda: peer.on("tasks/status/desk/ended")[-1] is None, "the status to be cleared")
    assert peer.ask("get", {"id": "ended"})["state"] == "rejected"
    assert None not in peer.on("tasks/status/desk/open")


def test_a_backlog_past_its_limit_is_refused_quickly_and_all_answered(mosquitto, serve, connect):
    serve(mosquitto, "--max-backlog", "1")
    peer = connect(mosquitto)
    for n in range(300):
        peer.client.publish(f"{peer.prefix}tasks/submit/desk", json.dumps({"id": f"t{n}", **TASK}))
    wait_for(lambda: len(peer.on("tasks/reply/desk")) == 300)
    assert {reply["reason"] for reply in peer.on("tasks/reply/desk")} == {"overloaded", "no_phones"}


STEPPING_CLOCK = """
import pathlib, time
real = time.time
time.time = lambda: real() + (86400 if pathlib.Path("step").exists() else 0)
from meek.cli import main
main()
"""


def test_a_step_of_the_wall_clock_breaks_no_booking(embedded, connect, tmp_path):
    def start():
        command = [sys.executable, "-c", STEPPING_CLOCK, "serve", "--broker", embedded.url]
        process = Process(command, tmp_path / "stepping")
        stack.callback(process.kill)
        process.wait_for_log("serving")
        return process

    def days_ahead(reply):
        return round(
            (datetime.fromisoformat(reply["start"]) - datetime.now(UTC)).total_seconds() / 86400
        )

    with contextlib.ExitStack() as stack:
        process, peer = start(), connect(embedded)
        peer.enrol("p1")
        first = peer.submit("t1")
        (tmp_path / "stepping" / "step").touch()
        process.wait_for_log("the wall clock stepped; bookings keep their time")
        assert process.stop() == 0
        process = start()
        assert peer.submit("t2")["start"] == first["end"]
        for task in ("t1", "t2"):
            assert peer.ask("cancel", {"id": task})["outcome"] == "cancelled"
        process.wait_for_log("no task is open, so the clock rejoins real time")
        assert days_ahead(peer.submit("t3")) == 1


def test_alerts_show_in_the_metrics_and_the_log(mosquitto, serve, connect):
    process, peer = serve(mosquitto, "--metrics-port", port := free_port()), connect(mosquitto)
    peer.enrol("p1")
    peer.enrol("p2")
    peer.submit("t1", team=[{}, {}])
    assert 'meek_alerts_total{alert="short_handed"} 0.0' in http(port, "/metrics")[1]
    peer.send("phones/p2/progress", {"task": "t1", "event": "declined"})
    assert process.wait_for_log("alert", task="t1", alert="short_handed")["level"] == "warning"
    assert {
        'meek_alerts_total{alert="short_handed"} 1.0',
        'meek_tasks_alerted{alert="short_handed"} 1.0',
        'meek_members_lost_total{reason="declined"} 1.0',
    } <= set(http(port, "/metrics")[1].splitlines())


def test_after_a_stop_the_region_stays_offline(broker, serve, connect):
    assert serve(broker).stop() == 0
    assert connect(broker).expect("coordinator")["online"] is False
