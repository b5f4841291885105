"""The phone's side of the protocol alone, with made-up time."""

import json
import math

import pytest

from meek.phone_agent.session import PhoneSession, removal
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments, Presence
from meek.protocol.topics import Topics
from meek.travel.geo import Place

TOPICS, KEY = Topics("r"), ("t", 1)
HERE, THERE = Place(1, 2), Place(3, 4)
TERMS = {"capabilities": ["aid"], "max_speed_kmh": 30}


def plan(revision, *changes, epoch="e"):
    """It has an entry for each of `changes`."""
    times = {"leave_by": moment(100), "start": moment(200), "end": moment(500)}
    entries = [Assignment(task="t", booking=1, lat=0, lon=0, **times, **c) for c in changes]
    return Assignments(revision=revision, epoch=epoch, assignments=entries)


def said(session, now):
    return [(p.topic.split("/")[-1], json.loads(p.payload or "null")) for p in session.advance(now)]


def events(session, now):
    return [message["event"] for kind, message in said(session, now) if kind == "progress"]


def spoken_at(session, seconds):
    return [now for now in seconds if session.advance(now)]


@pytest.fixture
def session():
    session = PhoneSession("p", TOPICS, resend_after_s=1)
    session.hear(plan(5, {}), -10)
    assert session.advance(0) == []
    return session


@pytest.mark.parametrize(
    ("epoch", "revision", "news"),
    [("e", 6, True), ("e", 5, False), ("e", 4, False), ("f", 1, True)],
)
def test_a_plan_is_news_if_it_is_later_or_of_another_epoch(session, epoch, revision, news):
    heard = plan(revision, epoch=epoch)
    assert session.hear(heard, 0) is news
    assert (session.plan is heard) is news


def test_progress_is_repeated_ever_more_slowly_until_a_reconnection(session):
    session.report(KEY, "confirmed", 0)
    assert spoken_at(session, range(33)) == [0, 1, 3, 7, 15, 23, 31]
    assert session.resend_at == 39
    session.greet()
    assert spoken_at(session, range(33, 41)) == [33, 35, 39]


@pytest.mark.parametrize(
    ("entries", "repeated"),
    [
        ([{}], ["confirmed", "started", "done"]),
        ([{"state": "confirmed"}], ["started", "done"]),
        ([{"state": "started"}], ["done"]),
        ([], []),
    ],
)
def test_only_what_the_plan_does_not_show_is_repeated(session, entries, repeated):
    for event in ("confirmed", "started", "done"):
        session.report(KEY, event, 0)
    assert events(session, 0) == ["confirmed", "started", "done"]
    session.hear(plan(6, *entries), 0.5)
    assert events(session, 1) == repeated
    assert math.isfinite(session.resend_at) is bool(repeated)


def test_a_step_is_taken_once_and_keeps_its_time(session):
    session.report(KEY, "started", 0)
    first = said(session, 0)
    session.report(KEY, "started", 0.1)
    assert said(session, 0.1) == []
    news = {"task": "t", "event": "started", "booking": 1, "at": "1970-01-01T00:00:00Z"}
    assert said(session, 1) == first == [("progress", news)]


def test_a_restored_ledger_is_told_what_it_has_lost(session):
    session.report(KEY, "started", 0)
    session.hear(plan(6, {"state": "started"}), 0)
    assert spoken_at(session, range(10)) == []
    session.hear(plan(2, {"state": "confirmed"}, epoch="restored"), 10)
    assert events(session, 11) == ["started"]


def test_reports_under_a_key_that_names_other_work_are_not_repeated(session):
    session.report(KEY, "done", 0)
    session.advance(0)
    session.forget(KEY)
    assert spoken_at(session, range(10)) == []


def test_what_no_plan_will_show_is_said_once_on_each_connection_until_the_next_plan(session):
    session.report(("lost", 1), "done", 0)
    session.greet()
    assert events(session, 0) == ["done"]
    assert spoken_at(session, range(60)) == []
    session.greet()
    assert events(session, 60) == ["done"]
    session.hear(plan(6), 61)
    session.greet()
    assert events(session, 62) == []


def test_more_time_is_asked_for_until_the_plan_expects_it(session):
    session.hear(plan(6, {"state": "started", "expected_end": moment(500)}), 0)
    session.report(KEY, "extend", 400, until=900)
    assert [said(session, now)[0][1]["remaining_s"] for now in (400, 402)] == [500, 500]
    session.hear(plan(7, {"state": "started", "expected_end": moment(900)}), 403)
    assert spoken_at(session, range(403, 500)) == []


def test_more_time_is_asked_for_once_though_the_coordinator_has_guessed_as_much(session):
    session.hear(plan(6, {"state": "started", "expected_end": moment(2000)}), 0)
    session.report(KEY, "extend", 400, until=900)
    assert spoken_at(session, range(400, 500)) == [400]


def test_only_the_latest_word_on_the_end_is_repeated_and_only_until_then(session):
    session.report(KEY, "extend", 0, until=900)
    session.report(KEY, "extend", 1, until=21)
    assert [news["remaining_s"] for _, news in said(session, 1)] == [20]
    assert spoken_at(session, range(2, 60)) == [2, 4, 8, 16]
    session.report(KEY, "extend", 60, until=900)
    session.report(KEY, "done", 61)
    assert events(session, 61) == ["done"]


def test_a_greeting_says_presence_then_progress_then_the_state(session):
    session.locate(HERE, 0, **TERMS)
    session.report(KEY, "done", 0)
    session.online = True
    first = said(session, 0)
    assert [kind for kind, _ in first] == ["presence", "progress", "state"]
    assert said(session, 0.1) == []
    session.greet()
    assert said(session, 50) == first


def test_progress_is_still_repeated_after_the_clock_is_set_back(session):
    session.report(KEY, "done", 1000)
    session.advance(1000)
    session.greet()
    assert spoken_at(session, range(7)) == [0, 2, 6]


def test_a_state_that_differs_only_in_its_time_can_be_made_to_wait(session):
    def published(place, at, **terms):
        return session.locate(place, at, 60, **TERMS, **terms) and bool(session.advance(at))

    assert [published(HERE, at) for at in (0, 59, 60)] == [True, False, True]
    assert published(THERE, 61) and published(THERE, 62, name="North 1")
    session.greet()
    assert published(THERE, 63, name="North 1")


def test_a_retired_phone_clears_its_state_on_each_connection(session):
    session.locate(HERE, 0, **TERMS)
    session.retire()
    assert said(session, 0) == [("state", None)]
    session.greet()
    assert said(session, 1) == [("state", None)]
    cleared = [(p.topic, p.payload, p.retain) for p in removal("p", TOPICS)]
    assert cleared == [(TOPICS.state("p"), b"", True), (TOPICS.presence("p"), b"", True)]


def test_an_earlier_connections_will_is_put_right(session):
    old, new = session.will("old"), session.will("new")
    assert json.loads(new.payload) == {"online": False, "connection": "new"}
    session.online = True
    session.advance(0)
    for payload in (new.payload, Presence(online=True).encode(), b"", b"{"):
        session.hear_presence(payload)
    assert said(session, 1) == []
    session.hear_presence(old.payload)
    online = {"online": True, "connection": "new", "at": "1970-01-01T00:00:02Z"}
    assert said(session, 2) == [("presence", online)]


def test_one_relayed_phone_goes_offline_without_the_others_on_its_connection():
    session = PhoneSession("p", TOPICS, relayed=True, online=True)
    assert json.loads(session.will("c").payload)["shared"]
    assert said(session, 0)[0][1]["shared"]
    session.online = False
    assert said(session, 1) == [("presence", {"online": False, "connection": "c"})]


def test_a_relayed_state_that_is_sent_again_is_no_fresher_and_not_the_same():
    session = PhoneSession("p", TOPICS, relayed=True)
    session.locate(HERE, 0, **TERMS)
    ((_, first),) = said(session, 1)
    session.greet()
    ((_, again),) = said(session, 2)
    assert first["at"] == again["at"] and first != again


def test_a_wrong_clock_dates_every_message():
    session = PhoneSession("p", TOPICS, clock_error_s=3600, connection="c", online=True)
    session.report(KEY, "done", 0)
    session.locate(HERE, 0, **TERMS)
    assert [message["at"] for _, message in said(session, 0)] == ["1970-01-01T01:00:00Z"] * 3
