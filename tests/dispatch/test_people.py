"""People are late, early and out of signal. Each test says what a dispatcher would want.

Turnout is 60 s. At 30 km/h, a hundredth of a degree north is 1.11 km and takes 133 s.
"""

import random

import pytest

from meek.protocol.clock import moment
from tests.dispatch.desk import START, Desk, at, elapsed

DAY = 86_400
SCENE = {"lat": 47.62}


@pytest.fixture
def pair():
    """`near` is 133 s from SCENE, and `far` 17 minutes."""
    desk = Desk()
    desk.state("near")
    desk.state("far", lat=47.6965)
    return desk


def at_work(desk, **task):
    desk.submit(**SCENE, **task)
    desk.wait_until(193)
    desk.progress("near", "started")
    return 193 + 600


@pytest.mark.parametrize("every_s", [30, 300, 590])
def test_work_that_runs_long_stays_with_whoever_is_heard_doing_it(pair, every_s):
    end = at_work(pair)
    for hours in (0.3, 1, 3, 9):
        pair.report("near", end + hours * 3600, every_s, **SCENE)
        assert (pair.standing(), pair.alert()) == (("started", "near", None), "overrun")
        assert elapsed(pair.status()["expected_end"]) > end + hours * 3600
    pair.progress("near", "done")
    assert (pair.standing(), pair.alert()) == (("done", "near", None), None)
    assert pair.status()["revision"] < 30


def test_a_phone_at_work_past_its_end_is_busy_and_not_gone(pair):
    pair.send("phones/far/state", b"")
    end = at_work(pair)
    pair.report("near", end + 30, **SCENE)
    assert pair.quote(**SCENE, start_within_s=600)["reason"] == "all_busy"
    assert pair.quote(**SCENE, not_before=at(DAY))["phone"] == "near"


def test_the_booking_behind_long_work_moves_only_once_another_phone_would_be_sooner(pair):
    end = at_work(pair)
    pair.submit("next", **SCENE)
    pair.report("near", end + 200, **SCENE)
    assert (pair.standing("next"), pair.alert("next")) == (("assigned", "near", None), "late")
    assert "held up at t" in pair.status("next")["alert_detail"]
    pair.state("far", **SCENE)
    pair.report("near", end + 240, **SCENE)
    assert pair.standing("next") == ("assigned", "far", "overrun")


def test_extend_sets_the_expected_end_and_holds_off_the_time_limit(pair):
    end = at_work(pair)
    pair.wait_until(end - 10)
    for _ in range(2):
        pair.progress("near", "extend", remaining_s=1500, at=at(end - 10))
    assert elapsed(pair.status()["expected_end"]) == end + 1490
    assert elapsed(pair.entry("near")["expected_end"]) == end + 1490
    pair.wait_until(end + 1490)
    assert (pair.standing(), pair.alert()) == (("started", "near", None), None)
    assert pair.kinds().count("extended") == 1


def test_three_minutes_in_a_basement_cost_nothing_and_are_told(pair):
    at_work(pair)
    for days in (1, 7, 30):
        pair.submit(f"in{days}", **SCENE, not_before=at(days * DAY))
    pair.presence("near", False)
    assert (pair.alert(), pair.alert("in30")) == ("silent", None)
    pair.wait_until(193 + 180)
    assert pair.alert("in30") == "silent"
    pair.presence("near", True, "c2")
    assert pair.plan("near") == ["t", "in1", "in7", "in30"]
    assert [pair.alert(name) for name in pair.plan("near")] == [None] * 4


def test_work_in_silence_is_given_its_time_and_the_grace_and_a_late_done_is_shown(pair):
    end = at_work(pair, start_within_s=300)
    pair.presence("near", False)
    pair.wait_until(end + 899)
    assert (pair.standing(), pair.alert()) == (("started", "near", None), "silent")
    pair.wait_until(end + 901)
    assert pair.standing() == ("failed", "near", "offline")
    for _ in range(500):
        pair.progress("near", "done", at=at(end + 60), booking=1)
    assert (pair.status()["state"], elapsed(pair.status()["reported_done_at"])) == (
        "failed",
        end + 60,
    )
    assert pair.kinds().count("late") == 1


def test_a_phone_that_comes_back_still_at_lost_work_is_not_taken_for_free(pair):
    end = at_work(pair, start_within_s=300)
    pair.wait_until(end + 1000)
    pair.state("near", **SCENE)
    assert pair.quote(**SCENE, start_within_s=600)["outcome"] == "rejected"
    pair.progress("near", "done")
    assert pair.quote(**SCENE, start_within_s=600)["phone"] == "near"


def test_an_offline_phones_booking_moves_half_an_hour_before_it_was_to_leave(pair):
    pair.submit(not_before=at(DAY))
    pair.presence("near", False)
    pair.report("far", DAY - 1801, 900, lat=47.6965)
    assert (pair.standing(), pair.alert()) == (("assigned", "near", None), "silent")
    pair.wait_until(DAY - 1800)
    assert (pair.standing(), pair.alert()) == (("assigned", "far", "offline"), None)


def test_a_booking_that_waits_on_an_offline_phone_takes_the_first_slot_that_opens(pair):
    pair.submit(not_before=at(900), start_within_s=0)
    pair.presence("near", False)
    pair.wait_until(200)
    pair.state("third")
    pair.wait_until(231)
    assert pair.standing() == ("assigned", "third", "offline")


def test_when_a_gone_phone_never_turns_up_the_soonest_goes_even_if_late(pair):
    pair.submit(**SCENE, start_within_s=300)
    pair.presence("near", False)
    pair.wait_until(193 + 301)
    assert (pair.standing(), pair.alert()) == (("assigned", "far", "offline"), "late")


@pytest.mark.parametrize("event", ["started", "done"])
def test_a_phone_that_was_thought_gone_and_is_on_scene_gets_its_task_back(pair, event):
    pair.submit(**SCENE)
    pair.presence("near", False)
    pair.wait_until(250)
    assert pair.plan("far") == ["t"]
    pair.presence("near", True, "c2")
    pair.progress("near", event, booking=1, at=at(195))
    assert (pair.standing(), pair.plan("far")) == ((event, "near", "reclaimed"), [])
    pair.restart()
    pair.progress("near", "done", booking=1)
    assert pair.status()["state"] == "done"


def test_nobody_is_taken_off_work_for_a_former_phone(pair):
    pair.submit(**SCENE)
    pair.presence("near", False)
    pair.wait_until(1300)
    pair.progress("far", "started")
    pair.progress("near", "started", booking=1)
    assert pair.standing() == ("started", "far", "offline")


@pytest.mark.parametrize("wild", [{"lat": 0, "lon": 0}, {"lat": 47.68}, {"lat": -47.61}])
def test_one_wild_fix_between_good_ones_changes_nothing(pair, wild):
    pair.submit(**SCENE, start_within_s=300)
    pair.submit("later", not_before=at(30 * DAY))
    pair.wait_until(90)
    pair.state("near", lat=47.612)
    pair.wait_until(120)
    pair.state("near", **wild)
    pair.wait_until(150)
    pair.state("near", lat=47.617)
    assert [pair.status(name)["revision"] for name in ("t", "later")] == [1, 1]


def test_a_receiver_with_no_lock_says_0_0_again_and_again_and_moves_nothing(pair):
    pair.submit(not_before=at(DAY))
    pair.report("near", 600, lat=0, lon=0)
    assert pair.status()["revision"] == 1


def test_a_second_fix_that_agrees_is_believed(pair):
    pair.submit(**SCENE)
    pair.wait_until(70)
    pair.state("near", lat=47.4)
    assert pair.status()["revision"] == 1
    pair.wait_until(100)
    pair.state("near", lat=47.401)
    assert pair.standing() == ("assigned", "far", "unreachable")


def test_a_phone_with_no_booking_is_believed_at_once_except_at_0_0(pair):
    pair.state("near", lat=48.61)
    assert pair.quote(lat=48.61)["distance_km"] == 0
    pair.state("near", lat=0, lon=0)
    assert pair.quote(lat=48.61)["distance_km"] == 0
    pair.state("new", lat=0, lon=0, capabilities=["boat"])
    assert pair.quote(requires=["boat"])["reason"] == "no_capable_phone"


def test_a_phone_that_is_quicker_than_it_said_is_followed(pair):
    pair.submit(lat=47.5, not_before=at(DAY))
    for step in range(1, 6):
        pair.wait_until(30 * step)
        pair.state("near", lat=47.61 - 0.008 * step)
    assert elapsed(pair.entry("near")["leave_by"]) > DAY - 133.5 * 8


@pytest.mark.parametrize("window_s", [200, 7200])
def test_someone_two_minutes_away_is_not_swapped_for_someone_seventeen(pair, window_s):
    pair.submit(**SCENE, start_within_s=window_s)
    pair.report("near", 240)
    assert (pair.standing(), pair.alert()) == (("assigned", "near", None), "late")
    assert elapsed(pair.status()["expected_start"]) == pytest.approx(240 + 133, abs=70)
    pair.report("near", 530)
    pair.progress("near", "started")
    assert (pair.alert(), pair.status()["late_s"]) == (None, max(0, 530 - window_s))


def test_someone_who_never_gets_going_is_replaced_in_the_end_and_for_good(pair):
    pair.submit(**SCENE, start_within_s=200)
    pair.report("near", 1400)
    assert (pair.standing(), pair.alert()) == (("assigned", "far", "unreachable"), "late")
    assert pair.status()["booking"] == 2


@pytest.mark.parametrize("every_s", [30, 300, 420])
@pytest.mark.parametrize("lat", [47.62, 47.622])
def test_someone_at_the_door_keeps_the_task_until_it_is_given_up(pair, lat, every_s):
    pair.submit(**SCENE, start_within_s=200)
    pair.wait_until(200)
    pair.state("near", lat=lat)
    pair.report("near", 3600, every_s, lat=lat)
    assert (pair.standing(), pair.alert()) == (("assigned", "near", None), "not_started")
    pair.report("near", 800 + 6 * 3600 + 1, every_s, lat=lat)
    assert pair.standing() == ("failed", "near", "unreachable")


def test_one_stray_fix_does_not_end_work_that_has_gone_on_for_hours(pair):
    at_work(pair, start_within_s=300)
    pair.report("near", 8 * 3600, 300, **SCENE)
    pair.report("near", 8 * 3600 + 300, 300, lat=47.64)
    assert pair.standing() == ("started", "near", None)


def test_going_offline_does_not_clear_the_doubt_over_an_unconfirmed_booking(pair):
    pair.state("near", confirms=True)
    pair.submit(not_before=at(DAY))
    pair.wait_until(200)
    pair.presence("near", False)
    assert (pair.alert(), pair.kinds().count("alert")) == ("silent", 1)


def test_someone_who_left_without_a_word_does_not_hold_a_task_for_ever(pair):
    at_work(pair, start_within_s=300)
    pair.report("near", 900 + 6 * 3600 + 1, 300, lat=47.55)
    assert pair.standing() == ("failed", "near", "overrun")


@pytest.mark.parametrize("terms", [{"capabilities": []}, {"available_until": at(300)}])
def test_work_in_hand_is_finished_whatever_happens_to_the_shift_or_the_kit(pair, terms):
    at_work(pair, requires=["medic"])
    pair.submit("next", **SCENE, requires=["medic"])
    pair.state("near", **SCENE, **terms)
    assert (pair.standing(), pair.alert()) == (("started", "near", None), None)
    assert pair.standing("next") == ("assigned", "far", "unavailable")


def test_a_phone_that_finishes_early_is_free_at_once(pair):
    at_work(pair)
    pair.wait_until(300)
    pair.progress("near", "done")
    assert elapsed(pair.quote(**SCENE)["start"]) == 360


def test_a_hard_deadline_fails_as_soon_as_nobody_can_meet_it(pair):
    pair.submit(**SCENE, start_within_s=300, hard_deadline=True)
    pair.report("near", 160)
    assert pair.status()["state"] == "assigned"
    pair.report("near", 240)
    assert pair.standing() == ("failed", "near", "unreachable")


def test_a_hard_deadline_takes_any_phone_that_can_still_meet_it(pair):
    pair.submit(**SCENE, start_within_s=330, hard_deadline=True)
    pair.state("third", **SCENE)
    pair.report("near", 240)
    assert pair.standing() == ("assigned", "third", "unreachable")


@pytest.mark.parametrize("slow_s", [180, 600, 2100, 1024 * 7 * DAY, -600])
def test_a_wrong_clock_is_allowed_for_and_logged_once(slow_s):
    desk = Desk()

    def stamp():
        return moment(desk.now - slow_s).isoformat()

    for seconds in (0, 30, 60):
        desk.wait_until(seconds)
        desk.state("p", at=stamp())
    start = elapsed(desk.submit(**SCENE)["start"])
    desk.wait_until(start)
    desk.progress("p", "started", at=stamp())
    assert elapsed(desk.status()["expected_end"]) == pytest.approx(start + 600, abs=0.01)
    for seconds in range(300, 3000, 300):
        desk.wait_until(start + seconds)
        desk.state("p", **SCENE, at=stamp())
    assert desk.standing() == ("started", "p", None)
    assert len(desk.warnings) == 1 and "clock" in desk.warnings[0][0]


def test_old_reports_that_come_in_a_bunch_are_no_wrong_clock():
    desk = Desk()
    for number in range(20):
        desk.wait_until(number / 10)
        desk.state("p", at=at(-4000 + 30 * number))
    assert (desk.quote()["reason"], desk.warnings) == ("no_phones", [])


@pytest.mark.parametrize("order", ["will first", "will last", "no tokens"])
def test_a_clock_that_steps_back_before_a_reconnection_leaves_nobody_offline(order):
    desk, (old, new) = Desk(), (None, None) if order == "no tokens" else ("a", "b")
    desk.presence("p", True, old, at=at(0))
    desk.state("p", at=at(0))
    desk.wait_until(100)
    steps = [(False, old, {}), (True, new, {"at": at(-3500)})]
    for online, token, dated in reversed(steps) if order == "will last" else steps:
        desk.presence("p", online, token, **dated)
    for seconds in (100, 130):
        desk.wait_until(seconds)
        desk.state("p", **SCENE, at=at(seconds - 3600))
    assert desk.quote(**SCENE)["distance_km"] == 0


def test_turning_confirms_on_gives_the_full_time_to_confirm(desk):
    desk.submit(not_before=at(1500))
    desk.wait_until(600)
    desk.state("near", confirms=True)
    desk.wait_until(719)
    desk.progress("near", "confirmed")
    desk.wait_until(1000)
    assert desk.standing() == ("confirmed", "near", None)


def test_missing_one_confirmation_casts_no_doubt_on_work_in_hand(pair):
    pair.state("near", confirms=True)
    pair.submit(**SCENE)
    pair.progress("near", "confirmed")
    pair.wait_until(193)
    pair.progress("near", "started")
    pair.submit("next", **SCENE)
    pair.wait_until(320)
    assert (pair.standing("next"), pair.alert()) == (("assigned", "far", "unconfirmed"), None)


@pytest.mark.parametrize(
    ("lat", "opens", "state"),
    [
        (47.65, DAY, "assigned"),
        (47.61, DAY, "assigned"),
        (47.65, 3600, "assigned"),
        (47.61, 3600, "started"),
    ],
)
def test_started_long_before_the_window_is_told_and_does_not_cost_the_day(lat, opens, state):
    desk = Desk()
    desk.state("p")
    desk.submit(lat=lat, not_before=at(opens))
    desk.progress("p", "started")
    assert (desk.status()["state"], desk.alert()) == (state, "early")
    assert elapsed(desk.quote()["start"]) <= 600


def test_gps_noise_makes_no_new_plans():
    desk, rng = Desk(), random.Random(0)
    desk.state("p", max_speed_kmh=5)
    desk.submit(**SCENE, not_before=at(DAY))
    revision = desk.latest["phones/p/assignments"]["revision"]
    for step in range(120):
        desk.wait_until(5 * step)
        noise = {"lat": rng.gauss(47.61, 9e-5), "lon": rng.gauss(-122.33, 13e-5)}
        desk.state("p", max_speed_kmh=5, **noise)
    assert desk.latest["phones/p/assignments"]["revision"] == revision


def test_a_drifting_estimate_is_told_only_when_it_has_moved_by_a_minute(pair):
    pair.submit(**SCENE)
    pair.report("near", 360, every_s=1)
    moved_s = elapsed(pair.status()["expected_start"]) - 193
    assert 4 <= pair.status()["revision"] <= 2 + moved_s / 60
    assert pair.kinds().count("alert") == 1


def test_the_margin_is_added_to_each_trip():
    desk = Desk(travel_margin_s=80)
    desk.state("p")
    first, second = desk.submit(**SCENE), desk.submit("u")
    assert elapsed(first["start"]) == pytest.approx(60 + 80 + 133.4, abs=0.1)
    assert elapsed(second["start"]) - elapsed(first["end"]) == pytest.approx(80 + 133.4, abs=0.1)
    assert elapsed(desk.entry("p")["leave_by"]) == pytest.approx(60)


def test_a_will_of_a_shared_connection_counts_for_all_of_its_phones(pair):
    for name in ("near", "far"):
        pair.presence(name, True, "bridge", shared=True)
    pair.state("own", capabilities=[])
    pair.presence("near", False, "bridge", shared=True)
    assert pair.quote(requires=["medic"])["reason"] == "no_capable_phone"
    assert pair.latest["phones/far/presence"] == {"online": False, "connection": "bridge"}
    assert (pair.quote()["phone"], pair.now) == ("own", START)


def test_a_slip_on_a_booking_that_has_moved_does_not_win_it_back(pair):
    pair.submit(**SCENE, not_before=at(DAY))
    pair.presence("near", False)
    pair.report("far", DAY - 1900, 900, lat=47.6965)
    pair.progress("near", "started", booking=1, at=at(100))
    assert pair.standing() == ("assigned", "far", "offline")


def drive(desk, until, speed_kmh=30, to=47.62, leaves=60, **state):
    for seconds in range(leaves + 30, until, 30):
        desk.wait_until(seconds)
        lat = 47.61 + (seconds - leaves) * speed_kmh / 3600 / 111.2
        desk.state("near", lat=min(to, lat), **state)


@pytest.mark.parametrize("leaves", [0, 20, 60])
def test_someone_who_drives_there_has_confirmed_whatever_they_did_not_tap(pair, leaves):
    pair.state("near", confirms=True)
    pair.submit(**SCENE)
    drive(pair, 1200, leaves=leaves, confirms=True)
    assert (pair.standing(), pair.alert()) == (("assigned", "near", None), "not_started")


def test_someone_who_crawls_is_expected_to_go_on_crawling():
    desk = Desk()
    desk.state("near")
    desk.state("far", lat=47.686)
    desk.submit(lat=47.646, start_within_s=700)
    drive(desk, 420, speed_kmh=8, to=47.646)
    assert desk.standing() == ("assigned", "far", "unreachable")


def test_someone_heard_at_the_door_just_before_the_start_has_time_to_report_again(pair):
    pair.submit(**SCENE)
    pair.wait_until(192)
    pair.state("near", **SCENE)
    pair.report("near", 1100, 303, **SCENE)
    assert pair.standing() == ("assigned", "near", None)


def test_work_that_was_left_for_the_next_task_is_not_done_again(pair):
    end = at_work(pair)
    pair.submit("next", lat=47.6)
    pair.wait_until(end + 270)
    pair.progress("near", "started", "next")
    pair.wait_until(end + 870)
    pair.progress("near", "done", "next")
    pair.report("near", 3 * 3600, 300, lat=47.59)
    assert (pair.standing(), pair.alert()) == (("started", "near", None), "overrun")
    assert pair.submit("third", lat=47.59)["distance_km"] == 0
    pair.ask("cancel", {"id": "third"})
    pair.report("near", 9 * 3600, 300, lat=47.59)
    assert (pair.standing(), pair.plan("far")) == (("failed", "near", "overrun"), [])


def test_the_same_extension_again_and_again_is_noted_once(pair):
    at_work(pair)
    for step in range(50):
        pair.wait_until(200 + step / 10)
        pair.progress("near", "extend", remaining_s=900)
    assert pair.kinds().count("extended") == 1


def test_a_late_word_of_a_punctual_finish_moves_nothing_that_is_well_ahead(pair):
    end = at_work(pair)
    pair.submit("next", **SCENE, not_before=at(end + 300))
    pair.state("far", **SCENE)
    pair.wait_until(end + 40)
    pair.state("near", **SCENE)
    pair.progress("near", "done", at=at(end))
    assert pair.status("next")["revision"] == 1


def test_a_flexible_task_waits_out_its_window_for_a_phone_that_is_offline():
    desk = Desk()
    desk.state("p")
    desk.submit(flexible=True)
    desk.presence("p", False)
    desk.wait_until(7100)
    assert (desk.status()["state"], desk.alert()) == ("assigned", "silent")
    desk.wait_until(7201)
    assert desk.status()["state"] == "failed"


def test_the_only_phone_is_not_called_off_while_it_is_heard_at_the_place_unconfirmed():
    desk = Desk()
    desk.state("p", confirms=True)
    desk.submit()
    desk.report("p", 1500, confirms=True)
    assert (desk.status()["state"], desk.alert()) == ("assigned", "not_started")


def test_one_stray_fix_does_not_take_a_task_from_someone_at_the_door(pair):
    pair.submit(**SCENE)
    pair.report("near", 200, 200, **SCENE)
    pair.report("near", 1400, 300, **SCENE)
    pair.state("third", **SCENE)
    pair.report("near", 1700, 300, lat=47.64)
    assert (pair.standing(), pair.alert()) == (("assigned", "near", None), "not_started")


def test_a_phone_that_wins_back_lost_work_by_finishing_it_is_free(pair):
    end = at_work(pair)
    pair.wait_until(end + 1000)
    pair.progress("near", "done", booking=1)
    assert pair.standing() == ("done", "near", "reclaimed")
    assert elapsed(pair.quote(**SCENE)["start"]) == end + 1060


def lose_long_work_to_far(desk):
    """`near` falls silent on its way to eight hours' work, and begins it just after `far` has."""
    desk.submit(**SCENE, duration_s=8 * 3600)
    desk.wait_until(600)
    assert desk.standing() == ("assigned", "far", "unreachable")
    desk.wait_until(elapsed(desk.status()["start"]))
    desk.progress("far", "started")
    desk.progress("near", "started", booking=1)
    desk.state("near", **SCENE)
    assert desk.standing() == ("started", "far", "unreachable")


ENDINGS = {
    "cancelled": lambda desk: desk.ask("cancel", {"id": "t"}),
    "completed": lambda desk: desk.ask("complete", {"id": "t"}, "chief"),
    "done by the other": lambda desk: desk.progress("far", "done"),
    "done by itself": lambda desk: desk.progress("near", "done", booking=1),
}


def offer_near(desk):
    task = desk.task("q", **SCENE, phone="near", start_within_s=120)
    return desk.ask("quote", task, "chief")


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("restarts", [False, True])
def test_a_phone_that_began_lost_work_is_free_once_that_work_is_over(pair, ending, restarts):
    lose_long_work_to_far(pair)
    if restarts:
        pair.restart()
    assert offer_near(pair)["reason"] == "all_busy"
    ENDINGS[ending](pair)
    assert offer_near(pair)["outcome"] == "quoted"
    pair.restart()
    assert offer_near(pair)["outcome"] == "quoted"


@pytest.mark.parametrize("ending", ["cancelled", "completed"])
def test_a_start_of_lost_work_that_is_already_over_holds_a_phone_only_for_the_grace(pair, ending):
    pair.submit(**SCENE, duration_s=8 * 3600)
    pair.wait_until(600)
    ENDINGS[ending](pair)
    pair.progress("near", "started", booking=1)
    assert offer_near(pair)["reason"] == "all_busy"
    pair.report("near", 600 + 900, 300, **SCENE)
    assert offer_near(pair)["outcome"] == "quoted"


@pytest.mark.parametrize(("slow_s", "states"), [(150, 1), (150, 2), (400, 2), (600, 1), (1500, 1)])
def test_a_slow_clock_that_is_not_yet_known_does_not_bring_the_next_job_forward(slow_s, states):
    desk = Desk(position_max_age_s=DAY)
    for number in range(states):
        desk.wait_until(30 * number)
        desk.state("p", at=at(30 * number - slow_s))
    desk.submit(not_before=at(1700), duration_s=1800)
    desk.wait_until(1700)
    desk.progress("p", "started", at=at(1700 - slow_s))
    assert desk.warnings == [], "the clock was found out"
    assert elapsed(desk.quote()["start"]) == pytest.approx(1700 + 1800)
    desk.restart()
    assert elapsed(desk.submit("next")["start"]) == pytest.approx(1700 + 1800)


def test_a_start_that_was_only_slow_to_arrive_does_not_put_the_next_job_back():
    desk = Desk()
    desk.state("p", at=at(0))
    desk.submit(duration_s=1800)
    desk.wait_until(300)
    desk.progress("p", "started", at=at(60))
    assert elapsed(desk.quote()["start"]) == pytest.approx(60 + 1800)
