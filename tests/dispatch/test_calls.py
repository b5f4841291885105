"""Priorities, teams, flexible work and shifts, as a submitter and the phones see them."""

import pytest

from tests.dispatch.desk import Desk, at, elapsed

MEDIC, FIRE = {"requires": ["medic"]}, {"requires": ["fire"]}


def latest(choice):
    return max(choice.slots, key=lambda slot: (slot.start, slot.phone))


def row(policy=latest, count=8):
    """Phones p0, p1... each 133 s farther from HOME."""
    desk = Desk(policy)
    for number in range(count):
        desk.state(f"p{number}", lat=47.61 + number / 100)
    return desk


def phones(message):
    return [member["phone"] for member in message["team"]]


@pytest.mark.parametrize(
    ("priority", "phone"), [(None, "p7"), ("urgent", "p2"), ("emergency", "p0")]
)
def test_priority_bounds_what_the_policy_may_pick(priority, phone):
    desk = row()
    assert desk.submit(priority=priority)["phone"] == phone
    assert desk.entry(phone).get("priority") == desk.status()["task"].get("priority") == priority


def test_a_policy_cannot_put_off_an_urgent_task():
    desk = row(lambda choice: (slot := next(iter(choice.slots))).at(slot.latest_start), 1)
    assert elapsed(desk.submit(priority="urgent")["start"]) == pytest.approx(360, abs=0.01)


@pytest.mark.parametrize(("priority", "start"), [("routine", 660), ("urgent", 260)])
def test_an_urgent_task_comes_forward_when_its_phone_is_free_early(priority, start):
    desk = row(count=1)
    desk.submit("first")
    desk.wait_until(60)
    desk.progress("p0", "started", "first")
    desk.submit(priority=priority)
    desk.wait_until(200)
    desk.progress("p0", "done", "first")
    assert (elapsed(desk.status()["start"]), desk.status()["booking"]) == (start, 1)
    assert elapsed(desk.entry("p0")["start"]) == start


@pytest.fixture
def station():
    desk = Desk()
    desk.state("both", capabilities=["medic", "fire"])
    desk.state("medic", lat=47.62)
    desk.state("medic2", lat=47.63)
    return desk


def test_a_team_is_matched_and_not_picked_one_by_one(station):
    reply = station.submit(team=[MEDIC, {**FIRE, "duration_s": 60}])
    assert phones(reply) == ["medic", "both"] and reply["phone"] == "medic"
    assert [elapsed(m["end"]) - elapsed(m["start"]) for m in reply["team"]] == pytest.approx(
        [600, 60]
    )
    assert [mate["phone"] for mate in station.entry("both")["teammates"]] == ["medic"]


def test_a_team_that_cannot_be_whole_books_nobody(station):
    reply = station.submit(team=[FIRE, MEDIC, FIRE])
    assert (reply["reason"], station.plan("both")) == ("no_capable_phone", [])
    assert "needs 2 phones with fire, and only 1" in reply["detail"]
    assert [member["requires"] for member in station.status()["team"]] == [
        ["fire"],
        ["medic"],
        ["fire"],
    ]


def test_a_rejected_team_is_told_when_it_could_have_been_whole(station):
    reply = station.submit(team=[{}] * 3, start_within_s=200)
    assert reply["reason"] == "too_far"
    assert elapsed(reply["earliest_start"]) == pytest.approx(60 + 266.9, abs=0.1)


def test_together_starts_everyone_when_the_last_can(station):
    reply = station.submit(team=[{}, {}], together=True)
    assert [elapsed(m["start"]) for m in reply["team"]] == pytest.approx([193.4] * 2, abs=0.1)


def test_a_team_is_started_by_one_and_done_by_all(station):
    station.submit(team=[MEDIC, FIRE])
    states = []
    for phone, event in [
        ("both", "confirmed"),
        ("medic", "confirmed"),
        ("both", "done"),
        ("medic", "done"),
    ]:
        station.progress(phone, event)
        states.append(station.status()["state"])
    assert states == ["assigned", "confirmed", "started", "done"]


def test_a_lost_member_is_replaced_by_someone_new_or_the_rest_go_on(station):
    station.submit(team=[MEDIC, FIRE])
    station.progress("medic", "declined")
    assert (phones(station.status()), station.alert()) == (["medic2", "both"], None)
    assert [member["booking"] for member in station.status()["team"]] == [3, 2]
    station.progress("both", "declined")
    assert (station.status()["state"], station.alert()) == ("assigned", "short_handed")
    assert station.entry("medic2")["teammates"] == []
    station.restart()
    station.progress("medic2", "done")
    assert [member["state"] for member in station.status()["team"]] == ["done", "failed"]
    assert station.status()["state"] == "done"


def test_a_team_fails_with_its_last_member_and_is_cancelled_whole(station):
    station.submit(team=[{}] * 3)
    station.submit("u", team=[{}] * 3)
    station.ask("cancel", {"id": "u"})
    for name in ("both", "medic", "medic2"):
        assert station.plan(name) == ["t"]
        station.progress(name, "declined")
    assert station.status()["state"] == "failed"


def test_a_supervisor_moves_one_member_and_never_onto_another(station):
    station.submit(team=[MEDIC, MEDIC])
    move = {"id": "t", "member": 1}
    assert (
        "already in the team" in station.ask("move", {**move, "phone": "both"}, "chief")["detail"]
    )
    assert phones(station.ask("move", move, "chief")) == ["both", "medic2"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"team": []}, "'team'"),
        ({"team": [{}] * 33}, "at most 32"),
        ({"team": [{"require": ["x"]}]}, "'team[0].require'; did you mean 'requires'?"),
        ({"team": [{}, {}], "phone": "both"}, "cannot go with"),
        ({"priority": "high"}, "'emergency'"),
    ],
)
def test_a_bad_team_or_priority_is_named(station, fields, words):
    assert words in station.submit(**fields)["detail"]


def test_new_fields_count_in_telling_a_repeat_from_a_conflict(station):
    first = station.submit(team=[MEDIC, FIRE])
    assert station.submit(team=[MEDIC, FIRE], priority="routine") == {**first, "state": "assigned"}
    assert station.submit(team=[MEDIC, FIRE], priority="urgent")["reason"] == "id_conflict"


def test_only_a_supervisor_names_the_phone_and_it_is_that_phone_or_none(station):
    assert station.submit(phone="medic")["reason"] == "not_allowed"
    assert station.ask("submit", station.task(phone="medic2"), "chief")["phone"] == "medic2"
    station.progress("medic2", "declined")
    assert station.latest["tasks/status/chief/t"]["state"] == "failed"


def test_options_give_each_phones_start_or_its_reason(station):
    station.state("boat", capabilities=["boat"])
    station.submit(**MEDIC, start_within_s=250)
    found = station.ask("options", {"id": "t"}, "chief")["options"]
    assert [(o["phone"], o["verdict"], round(elapsed(o.get("start", at(0))))) for o in found] == [
        ("medic", "had_slot", 193),
        ("medic2", "too_far", 327),
        ("boat", "lacks_capability", 0),
    ]
    assert (
        "boat lacks medic" in station.ask("move", {"id": "t", "phone": "boat"}, "chief")["detail"]
    )


@pytest.mark.parametrize("flexible", [True, False])
def test_only_a_flexible_booking_slides_to_make_room(flexible):
    desk = row(count=1)
    desk.submit("visit", flexible=flexible)
    assert (desk.submit(start_within_s=100)["outcome"] == "accepted") == flexible
    visit = desk.status("visit")
    assert (elapsed(visit["start"]), visit["reason"]) == (
        (660, "replanned") if flexible else (60, None)
    )
    assert elapsed(desk.entry("p0", "visit")["start"]) == elapsed(visit["start"])


def test_a_flexible_booking_changes_phones_or_stays_and_is_never_failed(station):
    station.state("both", capabilities=["medic", "fire", "boat"])
    station.submit("visit", **MEDIC, flexible=True, start_within_s=300)
    assert station.submit(**FIRE, start_within_s=100)["phone"] == "both"
    assert station.standing("visit") == ("assigned", "medic", "replanned")
    station.ask("cancel", {"id": "t"})
    station.submit("row", requires=["boat"], flexible=True, start_within_s=300)
    assert station.submit("u", **FIRE, start_within_s=100)["reason"] == "all_busy"
    assert station.status("row")["revision"] == 1


@pytest.mark.parametrize("priority", ["urgent", "emergency"])
def test_only_an_emergency_turns_a_phone_round(priority):
    desk = row(count=1)
    desk.submit("visit", lat=47.65, flexible=True)
    desk.wait_until(193.4)
    desk.state("p0", lat=47.62)
    reply = desk.submit(lat=47.62, priority=priority)
    assert desk.plan("p0") == (["t", "visit"] if priority == "emergency" else ["visit", "t"])
    assert (reply["distance_km"] < 0.01) == (priority == "emergency")
    assert desk.alert() is desk.alert("visit") is None


def test_started_work_is_not_interrupted_even_for_an_emergency():
    desk = row(count=1)
    desk.submit("visit", flexible=True)
    desk.progress("p0", "started", "visit")
    assert desk.submit(priority="emergency", start_within_s=300)["reason"] == "all_busy"


def test_a_flexible_booking_that_is_held_up_makes_way_for_a_firm_one():
    desk = row(count=1)
    desk.submit("first")
    desk.submit("visit", flexible=True)
    desk.submit(not_before=at(1300), start_within_s=0)
    desk.progress("p0", "started", "first", at=at(0))
    desk.report("p0", 800)
    assert (desk.plan("p0"), desk.alert(), desk.alert("visit")) == (
        ["first", "t", "visit"],
        None,
        None,
    )


BREAK = [{"start": at(1000), "end": at(2000)}]


@pytest.mark.parametrize(
    ("shift", "task", "start"),
    [
        ({"available_from": at(500)}, {}, 500 + 133.4),
        ({"breaks": BREAK}, {}, 193.4),
        ({"breaks": BREAK}, {"duration_s": 900}, 2133.4),
        ({"breaks": BREAK}, {"not_before": at(2050)}, 2133.4),
    ],
)
def test_nobody_travels_or_works_off_shift(shift, task, start):
    desk = Desk()
    desk.state("p", **shift)
    assert elapsed(desk.submit(lat=47.62, **task)["start"]) == pytest.approx(start, abs=0.1)


@pytest.mark.parametrize("shift", [{"available_from": at(2000)}, {"breaks": BREAK}])
def test_a_phone_that_rests_is_called_off_shift_and_not_booked(shift):
    desk = Desk()
    desk.state("p", **shift)
    reply = desk.quote(not_before=at(1100), start_within_s=0)
    assert (reply["detail"], elapsed(reply["earliest_start"])) == ("1 phone: 1 off shift", 2000)


def test_a_new_break_moves_the_booking_that_falls_in_it(desk):
    desk.submit(not_before=at(1500))
    desk.state("near", breaks=BREAK)
    assert desk.standing() == ("assigned", "far", "unavailable")


def duty(desk, on_duty, **fields):
    return desk.ask("duty", {"phone": "near", "on_duty": on_duty, **fields}, "chief")


def test_off_duty_outlasts_the_phones_reports_and_a_restart_and_spares_work_in_hand(desk):
    desk.submit()
    desk.submit("next")
    desk.progress("near", "started")
    assert duty(desk, False)["outcome"] == "noted"
    desk.restart()
    desk.state("near", available_until=at(99_999))
    assert (desk.plan("near"), desk.plan("far"), desk.quote()["phone"]) == (["t"], ["next"], "far")
    assert desk.latest["phones/near/assignments"]["on_duty"] is False
    duty(desk, True)
    assert desk.quote(not_before=at(700), start_within_s=0)["phone"] == "near"


def test_duty_lapses_and_an_older_word_does_not_undo_a_newer(desk):
    duty(desk, False, until=at(500), sent_at=at(-1))
    duty(desk, True, sent_at=at(-5))
    assert desk.quote(start_within_s=300)["phone"] == "far"
    desk.wait_until(500)
    assert desk.quote(start_within_s=300)["phone"] == "near"
    assert "on_duty" not in desk.latest["phones/near/assignments"]


def test_on_duty_overrules_a_shift_that_is_over_until_the_responder_states_another(desk):
    desk.state("near", available_until=at(-10))
    duty(desk, True)
    desk.state("near", available_until=at(-10))
    assert desk.quote()["phone"] == "near"
    desk.state("near", available_until=at(0))
    assert desk.quote()["phone"] == "far"


def test_duty_is_for_supervisors_and_known_phones(desk):
    assert desk.ask("duty", {"phone": "near", "on_duty": False})["reason"] == "not_allowed"
    assert duty(desk, False, phone="who")["reason"] == "unknown_phone"


def test_making_room_never_slides_a_held_up_booking_past_its_window():
    desk = row(count=1)
    desk.submit("first")
    desk.submit("visit", flexible=True, start_within_s=700)
    desk.progress("p0", "started", "first", at=at(0))
    desk.progress("p0", "extend", "first", remaining_s=3000)
    desk.submit(not_before=at(3500), start_within_s=50)
    assert elapsed(desk.status("visit")["start"]) <= 700


def test_the_alert_of_a_member_ends_with_its_work(station):
    station.submit(team=[FIRE, {"duration_s": 3000}])
    for name in ("both", "medic"):
        station.progress(name, "started")
    station.report("both", 900)
    assert station.alert() == "overrun"
    station.progress("both", "done")
    assert (station.status()["state"], station.alert()) == ("started", None)


@pytest.mark.parametrize("terms", [{"start_within_s": 300}, {"priority": "emergency"}])
def test_room_is_made_for_a_team_that_starts_together(terms):
    desk = Desk()
    for name in "ab":
        desk.state(name, capabilities=[name])
        desk.submit(name, requires=[name], flexible=True, duration_s=2000)
    reply = desk.submit(team=[{}, {}], together=True, **terms)
    assert [elapsed(member["start"]) for member in reply["team"]] == [60, 60]
    assert desk.plan("a") == ["t", "a"]


@pytest.fixture
def busy_pair():
    """`a` is at work until 1260 s."""
    desk = Desk()
    desk.state("a", capabilities=["a", "medic"])
    desk.state("b", capabilities=["b", "medic"])
    desk.submit("job", requires=["a"], duration_s=1200)
    desk.wait_until(60)
    desk.progress("a", "started", "job")
    return desk


def test_a_team_that_starts_together_comes_forward_together(busy_pair):
    busy_pair.submit(team=[{}, {}], together=True, priority="emergency")
    busy_pair.wait_until(120)
    busy_pair.progress("a", "done", "job")
    team = busy_pair.status()["team"]
    assert [(elapsed(m["start"]), m["booking"]) for m in team] == [(180, 1), (180, 2)]


@pytest.mark.parametrize(("priority", "phone"), [("emergency", "b"), ("urgent", "a")])
def test_an_emergency_that_waits_goes_to_whoever_else_comes_free(busy_pair, priority, phone):
    busy_pair.submit("other", requires=["b"], duration_s=3000)
    busy_pair.progress("b", "started", "other")
    assert busy_pair.submit(priority=priority)["phone"] == "a"
    busy_pair.wait_until(200)
    busy_pair.progress("b", "done", "other")
    busy_pair.wait_until(230)
    assert busy_pair.status()["phone"] == phone


def test_an_emergency_comes_forward_before_an_urgent_task():
    desk = row(count=1)
    for name, priority in [("x", None), ("urgent", "urgent"), ("t", "emergency")]:
        desk.submit(name, priority=priority)
    desk.ask("cancel", {"id": "x"})
    assert desk.plan("p0") == ["t", "urgent"]


def test_a_team_that_starts_together_still_does_when_a_member_is_replaced(station):
    station.submit(team=[{}, {}], together=True)
    station.progress("medic", "declined")
    team = station.status()["team"]
    assert (phones(station.status()), team[0]["booking"]) == (["both", "medic2"], 1)
    assert team[0]["start"] == team[1]["start"]


def test_a_task_done_by_fewer_than_were_sent_says_so(station):
    station.submit(team=[MEDIC, FIRE])
    station.progress("medic", "done")
    station.progress("both", "declined")
    assert (station.status()["state"], station.alert()) == ("done", "short_handed")


def test_a_booking_moves_if_the_trip_to_it_would_fall_in_time_off(desk):
    desk.submit(lat=47.55, not_before=at(3600))
    desk.state("near", breaks=[{"start": at(2000), "end": at(3590)}])
    assert (desk.status()["phone"], elapsed(desk.status()["start"])) == ("far", 3600)
    assert desk.status()["reason"] == "unavailable"


def test_a_flexible_emergency_that_is_held_up_makes_way_for_nothing():
    desk = row(count=1)
    desk.submit("first")
    desk.progress("p0", "started", "first", at=at(0))
    desk.submit(flexible=True, priority="emergency")
    desk.submit("routine")
    desk.report("p0", 900)
    assert desk.plan("p0") == ["first", "t", "routine"]


def test_an_emergency_displaces_flexible_work_that_is_running_late():
    desk = row(count=1)
    desk.submit("first")
    desk.submit("visit", lat=47.65, flexible=True)
    desk.progress("p0", "started", "first", at=at(0))
    desk.report("p0", 1500)
    desk.progress("p0", "done", "first")
    assert elapsed(desk.submit(priority="emergency", start_within_s=300)["start"]) == 1560
    assert elapsed(desk.status("visit")["start"]) > 1560 + 600


def test_no_booking_is_re_timed_on_a_phone_whose_shift_has_just_ruled_it_out():
    desk = row(count=1)
    for number in range(12):
        desk.submit(f"v{number}", flexible=True, not_before=at(3000), start_within_s=20_000)
    before = len(desk.ledger.events)
    desk.state("p0", available_until=at(3700))
    desk.wait_until(1)
    assert {event.kind for event in desk.ledger.events[before:]} == {"failed"}
    assert desk.plan("p0") == ["v0"]


ENDINGS = {
    "done": lambda desk: [desk.progress(phone, "done") for phone in ("near", "far")],
    "cancelled": lambda desk: desk.ask("cancel", {"id": "t"}),
    "completed": lambda desk: desk.ask("complete", {"id": "t"}, "chief"),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(("member", "phone"), [(0, "near"), (1, "far")])
def test_a_member_who_declined_can_be_moved_back_and_leaves_nothing_behind(
    desk, member, phone, together, ending
):
    desk.submit(team=[{}, {}], together=together)
    desk.progress(phone, "declined")
    assert (desk.alert(), desk.plan(phone)) == ("short_handed", [])
    reply = desk.ask("move", {"id": "t", "member": member, "phone": phone}, "chief")
    assert (reply["outcome"], phones(reply), desk.alert()) == ("moved", ["near", "far"], None)
    assert [m["state"] for m in desk.status()["team"]] == ["assigned", "assigned"]
    desk.progress(phone, "declined", booking=member + 1)  # the first refusal, delivered again
    assert (desk.entry(phone)["booking"], desk.alert()) == (3, None)

    ENDINGS[ending](desk)
    ended = desk.status()
    assert {m["state"] for m in ended["team"]} == {ended["state"]} <= {"done", "cancelled"}
    assert desk.plan("near") == desk.plan("far") == []
    desk.wait_until(30_000)
    desk.state("near")
    desk.state("far")
    assert [elapsed(m["start"]) for m in desk.submit("u", team=[{}, {}])["team"]] == [30_060] * 2
    assert (desk.status(), desk.plan(phone)) == (ended, ["u"])


def test_a_member_who_was_moved_back_is_told_of_the_team_and_may_decline_again(desk):
    desk.submit(team=[{}, {}])
    for booking in (3, 4):
        desk.progress("far", "declined")
        assert (desk.alert(), desk.entry("near")["teammates"]) == ("short_handed", [])
        desk.restart()
        desk.ask("move", {"id": "t", "member": 1, "phone": "far"}, "chief")
        assert desk.entry("far")["booking"] == booking
        assert [mate["phone"] for mate in desk.entry("near")["teammates"]] == ["far"]
        assert [mate["phone"] for mate in desk.entry("far")["teammates"]] == ["near"]


@pytest.fixture
def reserve(desk):
    """`near` and `far` can both be at HOME in 193 s, and `reserve` in 1,261 s."""
    desk.state("reserve", lat=47.70)
    return desk


def starts(desk):
    """By phone, as its own plan and the status both have it."""
    team = [member for member in desk.status()["team"] if member["state"] != "failed"]
    assert [desk.entry(m["phone"])["start"] for m in team] == [m["start"] for m in team]
    return {member["phone"]: round(elapsed(member["start"])) for member in team}


LOSSES = {
    "is moved": lambda d: d.ask("move", {"id": "t", "member": 1, "phone": "reserve"}, "chief"),
    "is moved to anyone": lambda d: d.ask("move", {"id": "t", "member": 1}, "chief"),
    "declines": lambda d: d.progress("far", "declined"),
    "retires": lambda d: d.send("phones/far/state", b""),
    "is taken off duty": lambda d: d.ask("duty", {"phone": "far", "on_duty": False}, "chief"),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("priority", ["routine", "emergency"])
def test_a_team_that_starts_together_waits_for_a_member_from_farther_off(reserve, loss, priority):
    reserve.submit(team=[{}, {}], together=True, priority=priority)
    LOSSES[loss](reserve)
    assert (starts(reserve), reserve.alert()) == ({"near": 1261, "reserve": 1261}, None)


@pytest.mark.parametrize("loss", ["declines", "retires", "is taken off duty"])
@pytest.mark.parametrize("why", ["has started", "is due elsewhere"])
def test_a_member_who_comes_after_a_team_that_cannot_wait_is_called_late(reserve, loss, why):
    reserve.submit(team=[{}, {}], together=True, start_within_s=1500)
    if why == "has started":
        reserve.progress("near", "started")
    else:
        next_task = reserve.task("u", phone="near", not_before=at(900), duration_s=3000)
        assert reserve.ask("submit", next_task, "chief")["outcome"] == "accepted"
    LOSSES[loss](reserve)
    assert (starts(reserve), reserve.alert()) == ({"near": 193, "reserve": 1261}, "late")
    assert "reserve would be 18 min late" in reserve.status()["alert_detail"]


def test_a_move_that_would_split_a_team_past_its_window_is_refused(reserve):
    reserve.submit(team=[{}, {}], together=True, start_within_s=600)
    assert LOSSES["is moved"](reserve)["outcome"] == "rejected"
    assert (starts(reserve), reserve.status()["revision"]) == ({"near": 193, "far": 193}, 1)


@pytest.mark.parametrize("silence", ["offline", "unconfirmed", "stuck"])
def test_a_team_whose_member_never_comes_keeps_one_start_or_shows_an_alert(reserve, silence):
    reserve.submit(team=[{}, {}], together=True, not_before=at(400))
    if silence == "offline":
        reserve.presence("far", False)
    reserve.state("far", lat=47.62, confirms=silence == "unconfirmed")
    for seconds in range(30, 2400, 30):
        reserve.wait_until(seconds)
        if seconds >= starts(reserve)["near"]:
            reserve.progress("near", "started")
        reserve.state("near")
        reserve.state("reserve", lat=47.70)
        if silence == "stuck":
            reserve.state("far", lat=47.62)
        if "reserve" in starts(reserve):
            break
    booked = starts(reserve)
    assert booked.keys() == {"near", "reserve"}
    assert booked["near"] == booked["reserve"] or reserve.status()["team"][1]["alert"] == "late"


@pytest.mark.parametrize("why", ["has started", "is due elsewhere"])
def test_a_supervisors_move_stands_though_the_team_cannot_wait(reserve, why):
    reserve.submit(team=[{}, {}], together=True, start_within_s=1500)
    if why == "has started":
        reserve.progress("near", "started")
    else:
        next_task = reserve.task("u", phone="near", not_before=at(900), duration_s=3000)
        reserve.ask("submit", next_task, "chief")
    assert phones(LOSSES["is moved"](reserve)) == ["near", "reserve"]
    reserve.wait_until(100)
    assert (starts(reserve), reserve.alert()) == ({"near": 193, "reserve": 1261}, "late")


def test_a_move_gives_the_named_phone_the_named_member_or_none(desk):
    desk.state("driver", capabilities=[], lat=47.63)
    before = phones(desk.submit(team=[{}, {"requires": ["medic"]}], together=True))
    reply = desk.ask("move", {"id": "t", "member": 1, "phone": "driver"}, "chief")
    assert reply["detail"].startswith("driver lacks medic") and phones(desk.status()) == before


@pytest.mark.parametrize(
    ("size", "others", "lat"), [(12, 12, 48.5), (20, 8, 47.61), (32, 5, 47.61)]
)
def test_a_large_team_finds_room_past_phones_that_are_far_off_or_firmly_booked(size, others, lat):
    desk, visit = Desk(), {"flexible": True, "duration_s": 3600, "start_within_s": 30_000}
    for number in range(others + size):
        name, where = f"p{number:02}", lat if number < others else 47.615
        desk.state(name, lat=where)
        if number < others:
            firm = desk.task(f"firm{name}", lat=where, phone=name, duration_s=3000)
            desk.ask("submit", firm, "chief")
        own = desk.task(name, lat=where, phone=name, not_before=at(300), **visit)
        assert desk.ask("submit", own, "chief")["outcome"] == "accepted"
    reply = desk.submit(priority="emergency", team=[{}] * size, start_within_s=600)
    assert sorted(phones(reply)) == [f"p{number:02}" for number in range(others, others + size)]


def test_an_emergency_team_comes_forward_again_when_a_far_move_is_undone(reserve):
    reserve.submit(team=[{}, {}], together=True, priority="emergency")
    LOSSES["is moved"](reserve)
    reserve.ask("move", {"id": "t", "member": 1, "phone": "far"}, "chief")
    assert starts(reserve) == {"near": 193, "far": 193}


def test_the_rest_of_an_emergency_team_do_not_wait_for_a_member_who_is_lost(reserve):
    reserve.submit(team=[{}, {}], together=True, priority="emergency")
    reserve.progress("far", "declined")
    reserve.progress("reserve", "declined")
    assert (starts(reserve), reserve.alert()) == ({"near": 60}, "short_handed")
