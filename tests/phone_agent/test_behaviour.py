"""An emulated phone by itself. Its faults are played against the dispatcher in tests/promise."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from meek.phone_agent.emulated.behaviour import EmulatedPhone
from meek.phone_agent.emulated.habits import Habits, PhoneSpec, Witness
from meek.phone_agent.emulated.realism import HumanLuck, Realism, Spread
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments, Post
from meek.protocol.topics import Topics
from meek.travel.geo import KM_PER_DEGREE, Place, distance_km
from meek.travel.model import Trip
from meek.travel.straight import StraightLine

# A hundredth of a degree takes 100 s.
SPEC = PhoneSpec("p", Place(0, 0), frozenset({"aid"}), KM_PER_DEGREE * 0.36)
TIMES = {"leave_by": moment(100), "start": moment(200), "end": moment(500)}
ENTRY = Assignment(task="t", booking=1, lat=0, lon=0.01, **TIMES)


def plan(revision, *entries):
    return Assignments(revision=revision, epoch="e", assignments=list(entries))


def phone(spec=SPEC, **habits):
    return EmulatedPhone(spec, Habits(**{"resend_after_s": 1e6, **habits}), Topics("r"), 0)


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


def changed(**fields):
    return ENTRY.model_copy(update=fields)


def test_it_keeps_a_job_whose_start_slides_or_whose_place_is_corrected():
    one = phone()
    one.hear(plan(1, ENTRY), 0)
    later = changed(start=moment(300), end=moment(600))
    assert progress(one.hear(plan(2, later), 120)) == []
    one.hear(plan(3, later.model_copy(update={"lon": -0.015})), 150)
    assert progress(one.advance(900)) == [("started", "05:50"), ("done", "10:50")]
    assert one.position(900).lon == -0.015


@pytest.mark.parametrize("shift", [{"available_from": 400}, {"breaks": ((50, 400),)}])
def test_it_does_not_set_out_before_its_shift_or_in_a_break(shift):
    one = phone(replace(SPEC, **shift))
    one.hear(plan(1, ENTRY), 0)
    assert progress(one.advance(600)) == [("started", "08:20")]


def test_it_declines_what_it_could_only_leave_for_after_its_shift():
    one = phone(replace(SPEC, available_until=50))
    one.hear(plan(1, ENTRY), 0)
    assert progress(one.advance(600)) == [("declined", "01:40")]


def test_it_drives_to_its_post_and_sets_out_for_work_from_wherever_it_has_got_to():
    one = phone(takes_posts=True)
    one.hear(plan(1).model_copy(update={"post": Post(lat=0, lon=-0.02)}), 0)
    assert one.position(50).lon == pytest.approx(-0.005)
    one.hear(plan(2, ENTRY), 50)
    assert progress(one.advance(250))[-1] == ("started", "03:20")


class Winding(StraightLine):
    """Twice as slow as the straight line, and perhaps with no way to anywhere in the east."""

    def __init__(self, walled=False):
        self.walled = walled

    def trip(self, origin, target, pace):
        time_s, km = super().trip(origin, target, pace)
        return Trip(math.inf if self.walled and target.lon > 0 else 2 * time_s, km)


def test_it_passes_over_a_booking_that_it_has_no_way_to_until_the_road_opens():
    one = phone(travel=Winding(walled=True))
    one.hear(plan(1, ENTRY, changed(task="here", lon=0)), 0)
    assert progress(one.advance(600)) == [("started", "03:20"), ("done", "08:20")]
    one.reroute(Winding(), 600)
    assert progress(one.advance(900)) == [("started", "13:20")]


class Recorded(Witness):
    def on_scene_s(self, task, booking):
        return 2000


PUNCTUAL = Realism(Spread(1, 1), trip=Spread(1, 1), gap_every_s=1e12, indoors_chance=0)


def test_a_person_works_for_the_true_time_though_the_plan_has_dropped_the_task():
    one = phone(realism=PUNCTUAL, witness=Recorded())
    one.hear(plan(1, ENTRY), 0)
    one.advance(300)
    said = one.hear(plan(2, changed(task="next", lon=0)), 300) + one.advance(2199)
    assert [event for event, _ in progress(said)] == ["confirmed"]
    assert one.position(2199).lon == 0.01
    assert [event for event, _ in progress(one.advance(2301))] == ["done", "started"]


def test_the_draws_have_the_stated_distributions():
    lucks = [HumanLuck(Realism(), 0, f"p{i}") for i in range(3000)]
    turnouts = np.percentile([luck.turnout_s("t") for luck in lucks], [50, 90])
    assert turnouts == pytest.approx([49, 124], rel=0.06)
    work = [lucks[0].on_scene_s(f"t{i}", 100, None) for i in range(3000)]
    assert np.mean(work) == pytest.approx(100, rel=0.06)
    assert np.mean([abs(luck.clock_error_s) > 30 for luck in lucks]) == pytest.approx(0.1, abs=0.02)
    home = Place(50, 8)
    errors_km = np.array([distance_km(lucks[0].fix(home), home) for _ in range(10_000)])
    assert np.median(errors_km) == pytest.approx(0.0118, rel=0.05)
    assert 30 < ((errors_km > 0.4) & (errors_km < 9)).sum() < 70 and (errors_km > 5000).any()


def test_it_takes_the_long_way_from_where_it_is_when_a_road_closes():
    one = phone()
    one.hear(plan(1, ENTRY), 0)
    one.reroute(Winding(), 150)
    assert progress(one.advance(400)) == [("started", "04:10")]
