"""The slot search and the review of a plan must agree on where a phone is."""

import os
import random

import pytest

from tests.dispatch.desk import START, Desk, at, elapsed

SEEDS = int(os.environ.get("PROMISE_SEEDS", "20"))


@pytest.fixture
def lone():
    desk = Desk()
    desk.state("p")
    return desk


def test_after_a_late_done_a_phone_is_planned_from_where_it_has_been_since(lone):
    lone.submit("a")
    lone.submit("b", not_before=at(7200))
    lone.progress("p", "started", "a")
    lone.wait_until(1000)
    lone.state("p", lat=47.66, at=at(1000))
    lone.progress("p", "done", "a", at=at(660))
    assert lone.submit("c", start_within_s=900)["distance_km"] == pytest.approx(5.56, abs=0.01)
    assert lone.standing("c") == ("assigned", "p", None)


def test_a_phone_seen_elsewhere_after_an_unreported_booking_is_given_time_to_return(lone):
    lone.submit("a", duration_s=0)
    lone.wait_until(100)
    lone.jump("p", lat=47.66)
    assert elapsed(lone.submit("c")["start"]) == pytest.approx(100 + 667.2, abs=0.1)
    assert lone.standing("c") == ("assigned", "p", None)


def test_completing_a_task_moves_its_phone_only_if_it_had_set_out(lone):
    lone.submit("soon", start_within_s=300)
    lone.submit("tomorrow", lat=48.0, not_before=at(86_400))
    lone.ask("complete", {"id": "tomorrow"}, "chief")
    assert lone.standing("soon") == ("assigned", "p", None)

    lone.ask("cancel", {"id": "soon"})
    lone.submit("north", lat=47.62)
    lone.wait_until(100)
    lone.ask("complete", {"id": "north"}, "chief")
    assert lone.quote(lat=47.62)["distance_km"] == 0


def test_a_state_from_before_a_retirement_does_not_undo_it(lone):
    lone.wait_until(20)
    lone.send("phones/p/state", b"")
    lone.state("p", at=at(10))
    assert lone.quote()["reason"] == "no_phones"
    lone.state("p", at=at(19))  # within the skew of two clocks
    assert lone.quote()["phone"] == "p"


def test_other_languages_spellings_of_a_whole_number_and_of_no_flag_are_read(lone):
    lone.state("p", capabilities=["fire"], confirms=None)
    lone.submit(requires=["fire"])
    lone.progress("p", "started", booking=1.0)
    assert lone.standing() == ("started", "p", None)


def strike(desk, rng, step):
    """Legal messages that no sensible phone would send in this order."""
    phone, roll, now = f"p{rng.randrange(2)}", rng.random(), desk.now - START
    place = {"lat": 47.61 + rng.choice([0, 0, 0.001, 0.02, 0.05])}
    dated = rng.choice([{}, {"at": at(now - rng.choice([0, 30, 900, -900]))}])
    record = rng.choice([*desk.ledger.snapshot().open_tasks] or [None])
    if roll < 0.3:
        desk.state(phone, **place, **dated, max_speed_kmh=rng.choice([30, 30, 30, 10, 90]))
    elif roll < 0.65 or not record:
        opens = at(now + rng.choice([0, 0, 600, 7200]))
        desk.submit(f"t{step}", **place, duration_s=rng.choice([0, 60, 900]), not_before=opens)
    elif roll < 0.75:
        desk.ask(rng.choice(["cancel", "move", "complete"]), {"id": record.id}, "chief")
    else:
        step = rng.choice(["started", "done", "declined"])
        desk.progress(record.bookings[0].phone, step, record.id, **dated)


@pytest.mark.parametrize("turnout_s", [0, 60])
def test_no_booking_is_in_doubt_the_moment_it_is_made(turnout_s):
    for seed in range(SEEDS):
        desk, rng = Desk(turnout_s=turnout_s), random.Random(seed)
        for step in range(60):
            desk.wait_until(desk.now - START + rng.choice([0.1, 5, 70, 200]))
            desk.now += 0.01
            strike(desk, rng, step)
            status = desk.latest.get(f"tasks/status/desk/t{step}")
            assert not status or (status["revision"], status["alert"]) == (1, None), (seed, step)
            assert not status or status.get("expected_start") == status.get("start"), (seed, step)


@pytest.mark.parametrize("then", ["nothing", "restart", "says started", "retires", "is replaced"])
def test_a_phone_that_fell_silent_at_work_is_not_kept_at_that_place_for_ever(then):
    desk, scene = Desk(retain_s=7200), {"lat": 47.6156781, "lon": -122.3345672}

    def of_the_task():
        record = desk.ledger.phones["p"].decode()
        return [value for value in ("overdose", *scene.values()) if str(value) in record]

    desk.state("p")
    desk.submit("overdose", **scene, start_within_s=7200 if then == "is replaced" else 300)
    desk.wait_until(150)
    desk.progress("p", "started", "overdose")
    desk.state("spare", lat=47.7)
    desk.wait_until(1700)
    assert desk.plan("p") == [] and of_the_task() == ["overdose", *scene.values()]
    if then == "restart":
        desk.restart(down_s=5000)
    elif then == "says started":
        desk.progress("p", "started", "overdose")
    elif then == "retires":
        desk.send("phones/p/state", b"")
    desk.wait_until(1700 + 7200)
    assert of_the_task() == []
    desk.state("p", lat=47.5)
    assert desk.quote(lat=47.5)["distance_km"] == 0


def test_a_late_word_of_a_start_does_not_keep_a_purged_task_in_the_phones_record():
    desk = Desk(retain_s=3600)
    desk.state("p")
    desk.submit("overdose", duration_s=8 * 3600, start_within_s=600)
    desk.wait_until(1500)
    desk.progress("p", "started", "overdose")
    assert b"overdose" in desk.ledger.phones["p"]
    desk.report("p", elapsed(desk.status("overdose")["at"]) + 3601, 300, lat=47.65)
    assert b"overdose" not in desk.ledger.phones["p"]


def test_a_retired_phone_and_its_position_may_be_forgotten_at_the_same_moment():
    desk = Desk(retain_s=3600, keep_status_s=3600)
    desk.state("leaver")
    desk.send("phones/leaver/state", b"")
    desk.wait_until(3601)
    desk.state("p")
    assert (desk.submit()["phone"], [*desk.ledger.phones]) == ("p", ["p"])
