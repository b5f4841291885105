"""The order in which waiting messages are handled, and that in which they are acknowledged."""

import json
import random
from types import SimpleNamespace

import pytest

from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.service.inbox import Delivery, Inbox
from meek.protocol.topics import Route
from tests.support.peer import HOME

TASK = {**HOME, "duration_s": 60, "start_within_s": 600}


class Backlog:
    """An inbox whose messages are numbered from 0 as they come."""

    def __init__(self):
        self.inbox, self.acknowledged = Inbox(), []

    def add(self, kind, sender, task, **fields):
        number = self.inbox.received
        body = {"id": task, **(TASK if kind in ("submit", "quote") else {}), **fields}
        if kind == "progress":
            body = {"task": task, "event": "confirmed"}
        parsed = Incoming.parse(Route(kind, sender), json.dumps(body).encode(), 0.0)
        assert not isinstance(parsed.message, Exception), parsed.message
        message = SimpleNamespace(number=number, ack=lambda: self.acknowledged.append(number))
        self.inbox.add(Delivery(message, parsed))
        return number

    def handle(self, count, ready=None):
        self.inbox.finish(batch := self.inbox.first(count, ready))
        return [delivery.message.number for delivery in batch]

    def handle_all(self, count):
        return [number for batch in iter(lambda: self.handle(count), []) for number in batch]


@pytest.fixture
def backlog():
    return Backlog()


@pytest.mark.parametrize("kind", ["submit", "quote", "progress"])
@pytest.mark.parametrize("count", [1, 2, 256])
def test_senders_take_turns(backlog, kind, count):
    for number, sender in enumerate("aaaaabbc"):
        backlog.add(kind, sender, f"t{number}")
    assert backlog.handle_all(count) == [0, 5, 7, 1, 6, 2, 3, 4]


@pytest.mark.parametrize("sender", ["desk", "other"])
def test_an_emergency_passes_a_backlog_and_shares_its_turn_with_no_lesser_work(backlog, sender):
    routine = [backlog.add("submit", "desk", f"t{number}") for number in range(50)]
    urgent = backlog.add("submit", sender, "urgent", priority="urgent")
    new = backlog.add("submit", sender, "new", priority="emergency")
    raised = backlog.add("amend", sender, "old", priority="emergency")
    assert [backlog.handle(256) for _ in range(3)] == [[new, raised], [urgent], routine]


@pytest.mark.parametrize("sender", ["desk", "other"])
@pytest.mark.parametrize("priority", ["emergency", "urgent"])
def test_quotes_for_emergencies_hold_up_no_real_call(backlog, sender, priority):
    for _ in range(300):
        backlog.add("quote", "desk", "call", priority="emergency", team=[{}] * 32)
    assert len(backlog.acknowledged) > 280, "or the broker would keep the call behind them"
    call = backlog.add("submit", sender, "call", priority=priority)
    assert backlog.inbox.backlog_of(backlog.inbox.first(1)[0]) == 1
    assert backlog.handle(256) == [call]


@pytest.mark.parametrize("count", [1, 256])
def test_a_request_waits_for_an_earlier_one_about_its_task_whoever_sent_that(backlog, count):
    for task in ("a", "b", "c"):
        backlog.add("submit", "desk", task)
    backlog.add("amend", "chief", "c", priority="emergency")
    backlog.add("get", "wall", "c")
    assert backlog.handle_all(count) == [0, 1, 2, 3, 4]


def test_a_request_that_must_wait_holds_back_only_its_sender_and_its_task(backlog):
    backlog.add("submit", "desk", "slow")
    backlog.add("submit", "desk", "next")
    backlog.add("cancel", "chief", "slow")
    other = backlog.add("submit", "clinic", "other")
    assert backlog.handle(256, lambda delivery: delivery.message.number != 0) == [other]
    assert backlog.acknowledged == []
    assert backlog.handle_all(256) == [0, 2, 1]
    assert backlog.acknowledged == [0, 1, 2, 3]


def test_only_a_phone_with_reports_still_waiting_has_its_time_limits_wait(backlog):
    for phone in ["chatty"] * 300 + ["quiet"]:
        backlog.add("progress", phone, "t")
    assert set(backlog.inbox.senders_beyond(backlog.inbox.first(256))) == {"chatty"}
    backlog.handle(256)
    assert set(backlog.inbox.senders_beyond(backlog.inbox.first(256))) == set()


def put_off(backlog):
    """The next request cannot be answered yet. Return the test of readiness that says so."""
    backlog.inbox.put_off.update(waiting := backlog.inbox.first(1))
    return lambda delivery: delivery not in waiting


def test_only_a_graver_change_or_a_question_passes_a_task_that_is_put_off(backlog):
    waits = backlog.add("submit", "desk", "waits", priority="urgent")
    ready = put_off(backlog)
    lesser = backlog.add("submit", "desk", "lesser")
    equal = backlog.add("submit", "clinic", "equal", priority="urgent")
    graver = backlog.add("submit", "desk", "graver", priority="emergency")
    question = backlog.add("get", "wall", "other")
    assert [backlog.handle(256, ready) for _ in range(3)] == [[graver], [question], []]
    assert backlog.handle_all(256) == [waits, equal, lesser]


def test_an_emergency_that_is_put_off_holds_back_only_its_own_task(backlog):
    backlog.add("submit", "desk", "unfit", priority="emergency")
    ready = put_off(backlog)
    backlog.add("submit", "desk", "unfit", priority="emergency")
    fit = backlog.add("submit", "desk", "fit", priority="emergency")
    assert (backlog.handle(256, ready), backlog.handle_all(256)) == ([fit], [0, 1])


@pytest.mark.parametrize("kind", ["quote", "submit"])
def test_one_senders_flood_is_no_reason_to_refuse_another(backlog, kind):
    for number in range(700):
        backlog.add(kind, "web", f"t{number}")
    backlog.add("submit", "clinic", "visit")
    assert [*map(backlog.inbox.backlog_of, backlog.inbox.first(2))] == [701, 1]


def test_a_few_questions_stay_with_the_broker_until_they_are_answered(backlog):
    for number in range(10):
        backlog.add("get", "desk", f"t{number}")
    assert backlog.acknowledged == []


@pytest.mark.parametrize("seed", range(5))
def test_in_any_mix_each_task_keeps_its_order_and_all_are_acknowledged_as_received(backlog, seed):
    rng, handled, tasks, changes = random.Random(seed), [], {}, set()
    for _ in range(300):
        kind, task = rng.choice(["submit", "amend", "cancel", "get", "quote"]), rng.randrange(25)
        priority = rng.choice(["routine", "urgent", "emergency"])
        fields = {} if kind in ("cancel", "get") else {"priority": priority}
        number = backlog.add(kind, rng.choice("abcd"), f"t{task}", **fields)
        if kind != "quote":
            tasks.setdefault(task, []).append(number)
        if kind not in ("get", "quote"):
            changes.add(number)
        if rng.random() < 0.3:
            handled += backlog.handle(rng.choice([1, 2, 8]), lambda _: rng.random() < 0.8)
        assert changes.intersection(backlog.acknowledged) <= set(handled), "a kill would lose it"
    handled += backlog.handle_all(8)
    assert handled != sorted(handled) == backlog.acknowledged == list(range(300))
    for numbers in tasks.values():
        assert sorted(numbers, key=handled.index) == numbers
