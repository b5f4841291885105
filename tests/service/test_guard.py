"""A fault of ours in any step of a turn spoils nothing but what caused it."""

import json
import time

import pytest

from meek.coordinator.dispatch import operations, plans, render, reports
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.faults import PhoneFault
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.review import Reviews
from meek.coordinator.dispatch.step import Step
from meek.coordinator.service import coordinator
from meek.coordinator.service.committer import Committer
from meek.coordinator.settings import Settings
from tests.support.peer import HOME
from tests.support.threaded import Threaded
from tests.support.waiting import until, wait_for

TASK = {**HOME, "duration_s": 60, "start_within_s": 3600}


@pytest.fixture
def running(mosquitto, tmp_path):
    return lambda **setup: Threaded(mosquitto, tmp_path / "meek.db", **setup)


@pytest.fixture
def peer(mosquitto, connect):
    return connect(mosquitto)


@pytest.fixture
def spoil(monkeypatch):
    """Have a function do its work and then raise, when a test of its result and arguments holds."""

    def spoiled(owner, name, when, error=OverflowError):
        real = getattr(owner, name)

        def broken(*arguments, **named):
            result = real(*arguments, **named)
            if when(result, *arguments):
                if hasattr(result, "close"):
                    result.close()  # a coroutine
                raise error
            return result

        monkeypatch.setattr(owner, name, broken)

    return spoiled


STEPS = {
    "parse": (Incoming, "parse", lambda parsed, *_: parsed.task_id == "poison"),
    "handle": (operations, "carry_out", lambda _, __, asked: asked.task_id == "poison"),
    "finish": (Step, "finish", lambda changes, _: "poison" in changes.tasks),
    "commit": (Committer, "write", lambda _, __, changes, *___: "poison" in changes.tasks),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_request_that_breaks_a_step_is_refused_and_its_batch_is_served(
    running, peer, spoil, step
):
    with running():
        peer.enrol("p1")
    spoil(*STEPS[step])
    for name in ("t1", "t2", "poison", "t3"):
        peer.send("tasks/submit/desk", {"id": name, **TASK})
    with running():
        last = peer.expect("tasks/reply/desk", id="t3")
    with running() as again:
        assert peer.submit("t4")["start"] == last["end"]

    replies = peer.on("tasks/reply/desk")
    assert [reply["outcome"] for reply in replies] == 2 * ["accepted"] + ["invalid"] + 2 * [
        "accepted"
    ]
    assert "could not handle this (OverflowError)" in replies[2]["detail"]
    assert replies[1]["end"] == last["start"] and not peer.on("tasks/status/desk/poison")
    assert again.faults == 0


def test_a_message_that_cannot_even_be_refused_is_dropped(running, peer, spoil):
    for handler in ((operations, "carry_out"), (reports, "hear")):
        spoil(*handler, lambda _, __, sent: sent.sender == "poison")
    with running():
        peer.send("tasks/submit/poison", {"id": "t0", **TASK})
        peer.send("phones/poison/progress", {"task": "t0", "event": "done"})
        assert peer.submit("t1")["reason"] == "no_phones"
    with running() as again:
        assert peer.submit("t2")["reason"] == "no_phones"
    assert again.faults == 0 and not peer.on("tasks/reply/poison")


PHONE_FAULTS = {
    "derive": (plans, "derive", lambda _, __, phone, ___: phone.id == "near" and phone.enrolled),
    "retained": (Dispatcher, "retained", lambda _, self: "near" in self.enrolled()),
}


@pytest.mark.parametrize("step", PHONE_FAULTS)
def test_a_phone_that_breaks_the_dispatcher_loses_its_task_to_another(running, peer, spoil, step):
    with running():
        peer.enrol("near")
        peer.enrol("far", lat=47.62)
        assert peer.submit("t1")["phone"] == "near"
    spoil(*PHONE_FAULTS[step], PhoneFault("near"))
    with running() as served:
        peer.status("t1", phone="far", state="assigned")
        assert peer.submit("t2")["phone"] == "far"
        assert served.coordinator.faults() == []


def test_while_time_limits_break_it_requests_are_answered_and_health_fails(running, peer, spoil):
    broken = []
    spoil(Reviews, "take_due", lambda *_: broken)
    with running(settings=Settings(confirm_timeout_s=1, recovery_grace_s=0)) as served:
        peer.enrol("p1", confirms=True)
        peer.submit("t1")
        broken.append(True)
        wait_for(served.coordinator.faults)
        assert "time limits" in served.coordinator.faults()[0]
        assert "time limits" in peer.submit("t2")["detail"]
        assert peer.ask("get", {"id": "t1"})["state"] == "assigned"
        broken.clear()
        peer.status("t1", alert="silent")
        assert served.coordinator.faults() == []


def test_a_status_that_cannot_be_rebuilt_keeps_no_other_off_the_broker(running, peer, spoil):
    with running():
        for name in ("t1", "poison", "t2"):
            peer.submit(name)
    spoil(render, "status", lambda _, record, *__: record.id == "poison")
    with running():
        wait_for(lambda: [len(peer.on(f"tasks/status/desk/{t}")) for t in ("t1", "t2")] == [2, 2])


def test_a_fault_in_the_log_loses_no_answer(running, peer, spoil):
    spoil(coordinator, "log_events", lambda _, changes: changes.events)
    with running():
        assert [peer.submit(name)["reason"] for name in ("t1", "t2")] == 2 * ["no_phones"]


def test_an_emergency_goes_ahead_of_a_backlog_but_not_of_its_own_task(running, peer):
    with running():
        pass
    ordinary = [("submit", {"id": f"t{n}", **TASK}) for n in range(10)]
    hurried = [
        ("amend", {"id": "t9", "priority": "emergency"}),
        ("submit", {"id": "urgent", **TASK, "priority": "urgent"}),
        ("submit", {"id": "emergency", **TASK, "priority": "emergency"}),
    ]
    for op, request in (*ordinary, *hurried):
        peer.client.publish(f"{peer.prefix}tasks/{op}/desk", json.dumps(request), 1)
    peer.send("elsewhere", {})
    with running(settings=Settings(max_backlog=5)):
        peer.expect("tasks/reply/desk", op="amend")
    replies = peer.on("tasks/reply/desk")
    assert [r["id"] for r in replies] == [
        "emergency",
        "urgent",
        *(f"t{n}" for n in range(10)),
        "t9",
    ]
    assert [r["reason"] for r in replies[:3]] == ["no_phones", "no_phones", "overloaded"]
    with running():
        peer.submit("last")
    assert len(peer.on("tasks/reply/desk")) == len(replies) + 1, "one was never acknowledged"


def test_time_limits_run_while_reports_keep_coming_during_look_ups(running, peer, monkeypatch):
    with running(settings=Settings(confirm_timeout_s=1, recovery_grace_s=0)) as served:
        reports, find = served.coordinator.links.reports, Committer.find

        async def slow_find(committer, ids):
            waiting = len(reports)
            peer.client.publish(f"{peer.prefix}phones/other/presence", '{"online": true}')
            await until(lambda: len(reports) > waiting)
            return await find(committer, ids)

        peer.enrol("p1", confirms=True)
        monkeypatch.setattr(Committer, "find", slow_find)
        monkeypatch.setattr(Dispatcher, "missing_task_ids", lambda *_: {"any"})
        peer.submit("t1")
        peer.status("t1", alert="silent")


def test_an_emergency_is_answered_while_a_backlog_of_reports_is_still_being_read(
    running, peer, monkeypatch
):
    with running():
        peer.enrol("p1")
    for name in ["chatty"] * 400 + ["diver"]:
        state = {**HOME, "capabilities": [name], "max_speed_kmh": 30}
        peer.client.publish(f"{peer.prefix}phones/{name}/state", json.dumps(state), 1)
    hurried = {**TASK, "priority": "emergency"}
    peer.send("tasks/submit/desk", {"id": "routine", **TASK})
    peer.send("tasks/submit/desk", {"id": "emergency", **hurried, "requires": ["medic"]})
    peer.send("tasks/submit/boat", {"id": "dive", **hurried, "requires": ["diver"]})
    hear = reports.hear

    def slowly(*arguments):
        time.sleep(0 if peer.on("tasks/reply/desk") else 0.05)
        return hear(*arguments)

    monkeypatch.setattr(reports, "hear", slowly)
    with running():
        peer.expect("tasks/reply/desk", id="routine")
        peer.expect("tasks/reply/boat")
    first = [seen.topic for seen in peer.seen].index
    caught_up = first("phones/diver/assignments")
    assert first("tasks/reply/desk") < caught_up < first("tasks/status/desk/routine")
    assert peer.expect("tasks/reply/desk", id="emergency")["phone"] == "p1"
    # An emergency is not refused on half of the news.
    assert peer.expect("tasks/reply/boat")["phone"] == "diver"
