"""An emulated phone by itself. Its faults are played against the dispatcher in tests/promise."""

import json

import pytest

from meek.phone_agent.behaviour import EmulatedPhone, Habits, PhoneSpec
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments
from meek.protocol.topics import Topics
from meek.travel.geo import KM_PER_DEGREE, Place

# A hundredth of a degree takes 100 s.
SPEC = PhoneSpec("p", Place(0, 0), frozenset({"aid"}), KM_PER_DEGREE * 0.36)
TIMES = {"leave_by": moment(100), "start": moment(200), "end": moment(500)}
ENTRY = Assignment(task="t", booking=1, lat=0, lon=0.01, **TIMES)


def plan(revision, *entries):
    return Assignments(revision=revision, epoch="e", assignments=list(entries))


def phone(**habits):
    return EmulatedPhone(SPEC, Habits(**{"resend_after_s": 1e6, **habits}), Topics("r"), 0)


def progress(publications):
    said = (json.loads(p.payload) for p in publications if p.topic.endswith("progress"))
    return [(news["event"], news["at"][14:19]) for news in said]


def test_it_waits_travels_at_its_speed_and_works_for_the_duration():
    one = phone()
    assert progress(one.hear(plan(1, ENTRY), 10)) == [("confirmed", "00:10")]
    for now, lon in ((99, 0), (150, 0.005)):
        assert progress(one.advance(now)) == []
        assert one.position(now).lon == pytest.approx(lon)
    one.advance(900)
    assert progress(one.greet(1e6))[-1] == ("done", "08:20")


def test_a_phone_that_hears_late_starts_late_and_says_so():
    one = phone()
    one.hear(plan(1, ENTRY), 160.5)
    assert progress(one.advance(900)) == [("started", "04:20"), ("done", "09:20")]


def test_it_stops_where_its_booking_is_taken_away_and_ignores_an_older_plan():
    one = phone()
    one.hear(plan(1, ENTRY), 0)
    (state,) = one.hear(plan(2), 125)
    assert json.loads(state.payload)["lon"] == pytest.approx(0.0025)
    assert progress(one.hear(plan(1, ENTRY), 130) + one.advance(900)) == []
    assert one.position(900).lon == pytest.approx(0.0025)


def test_it_repeats_progress_until_its_plan_shows_it():
    one = phone(resend_after_s=5)
    one.hear(plan(1, ENTRY), 0)
    assert progress(one.advance(5)) == [("confirmed", "00:00")]
    one.hear(plan(2, ENTRY.model_copy(update={"state": "confirmed"})), 6)
    assert progress(one.advance(60)) == []


def test_repeats_that_go_unheard_come_ever_more_slowly_until_it_reconnects():
    one = phone(resend_after_s=1)
    one.hear(plan(1, ENTRY), 0)
    assert [now for now in range(40) if progress(one.advance(now))] == [1, 3, 7, 15, 23, 31, 39]
    assert progress(one.greet(40)) == [("confirmed", "00:00")]
    assert progress(one.advance(42)) == [("confirmed", "00:00")]
