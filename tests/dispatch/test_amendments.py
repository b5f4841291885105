"""An amendment is taken whole or not at all, and keeps the phone where it can."""

import pytest

from tests.dispatch.desk import Desk, at, elapsed


def amend(desk, name="t", client="desk", **fields):
    return desk.ask("amend", {"id": name, **fields}, client)


def test_a_note_reaches_the_phone_and_changes_no_booking(desk):
    first = desk.submit(note="front")
    reply = amend(desk, note="side door")
    assert (reply["outcome"], reply["start"], reply["booking"]) == ("amended", first["start"], 1)
    assert desk.entry("near")["note"] == desk.status()["task"]["note"] == "side door"
    assert amend(desk, note="")["task"]["note"] is None


def test_the_original_sent_again_still_gets_its_original_answer(desk):
    first = desk.submit()
    amend(desk, lat=47.65, lon=-122.33, duration_s=60)
    desk.restart()
    assert desk.submit() == {**first, "state": "assigned"}
    assert desk.status()["task"]["lat"] == 47.65


@pytest.mark.parametrize(("window_s", "phone"), [(7200, "near"), (200, "far")])
def test_a_new_place_keeps_the_phone_if_it_can_be_there_in_time(desk, window_s, phone):
    desk.submit(start_within_s=window_s)
    reply = amend(desk, lat=47.63, lon=-122.33)
    assert (reply["phone"], desk.entry(phone)["lat"], desk.alert()) == (phone, 47.63, None)


def test_a_new_place_that_nobody_can_reach_in_time_is_taken_and_the_soonest_goes(desk):
    desk.submit(start_within_s=200)
    reply = amend(desk, lat=47.70, lon=-122.33)
    assert (reply["outcome"], reply["alert"], reply["task"]["lat"]) == ("amended", "late", 47.70)
    assert desk.entry(reply["phone"])["lat"] == 47.70


def test_a_phone_on_the_road_is_sent_on_from_where_it_is(desk):
    desk.submit(lat=47.57)
    desk.wait_until(326.9)
    desk.state("near", lat=47.59)
    reply = amend(desk, lat=47.55, lon=-122.33)
    assert (reply["phone"], elapsed(reply["start"])) == ("near", pytest.approx(860.6, abs=0.2))


def test_what_cannot_be_booked_is_rejected_with_nothing_changed(desk):
    desk.submit()
    before = desk.status()
    reply = amend(desk, requires=["diver"], note="deep", lat=47.615, lon=-122.33)
    assert (reply["outcome"], reply["reason"]) == ("rejected", "no_capable_phone")
    assert desk.status() == before and desk.ask("get", {"id": "t"})["task"] == before["task"]
    assert desk.quote()["start"] == before["end"]


def test_more_time_never_moves_another_firm_booking(desk):
    desk.submit(start_within_s=300)
    desk.submit("next")
    assert amend(desk, duration_s=900)["phone"] == "far"
    assert desk.status("next")["revision"] == 1


def test_more_time_for_someone_on_the_way_keeps_their_start(desk):
    first = desk.submit(lat=47.59, start_within_s=330)
    desk.wait_until(200)
    reply = amend(desk, duration_s=3600)
    assert (reply["phone"], elapsed(reply["start"])) == (
        "near",
        pytest.approx(elapsed(first["start"])),
    )


def test_more_time_for_started_work_is_a_fact(desk):
    desk.submit(start_within_s=None, finish_by=at(700))
    desk.submit("next")
    desk.wait_until(60)
    desk.progress("near", "started")
    reply = amend(desk, duration_s=3600)
    assert (reply["state"], elapsed(reply["expected_end"]), reply["late_s"]) == ("started", 3660, 0)
    assert desk.standing("next") == ("assigned", "far", "overrun")


def test_started_work_is_not_taken_away_for_a_capability(desk):
    desk.state("far", capabilities=["diver"])
    desk.submit(requires=["medic"])
    desk.progress("near", "started")
    assert "has started" in amend(desk, requires=["diver"])["detail"]


def test_putting_a_task_off_keeps_the_room_that_it_had(desk):
    desk.submit(start_within_s=300)
    reply = amend(desk, not_before=at(5000))
    assert (reply["phone"], elapsed(reply["start"])) == ("near", 5000)
    assert elapsed(reply["task"]["finish_by"]) == 5900


def test_a_raised_priority_brings_help_sooner(desk):
    desk.submit("first")
    assert elapsed(desk.submit()["start"]) == 660
    reply = amend(desk, priority="emergency")
    assert (reply["phone"], reply["task"]["priority"]) == ("far", "emergency")


def test_a_team_is_amended_whole_or_one_member_at_a_time(desk):
    desk.state("diver", lat=47.64, capabilities=["diver"])
    desk.submit(team=[{}, {}], together=True)
    reply = amend(desk, member=1, requires=["diver"])
    assert [member["phone"] for member in reply["team"]] == ["near", "diver"]
    assert len({member["start"] for member in reply["team"]}) == 1
    amend(desk, note="bring rope")
    assert desk.entry("near")["note"] == desk.entry("diver")["note"] == "bring rope"


@pytest.mark.parametrize("marks", [{}, {"request": "a"}, {"sent_at": at(0)}])
def test_a_repeat_changes_nothing(desk, marks):
    desk.submit()
    first = amend(desk, start_within_s=900, **marks)
    desk.wait_until(30)
    assert amend(desk, start_within_s=900, **marks) == first


@pytest.mark.parametrize(
    "marks", [({"request": 1}, {"request": 2}), ({"sent_at": at(-9)}, {"sent_at": at(-5)})]
)
def test_a_resent_amendment_does_not_undo_a_later_one(desk, marks):
    desk.submit()
    for note, mark in [("old", marks[0]), ("new", marks[1]), ("old", marks[0])]:
        assert amend(desk, note=note, **mark)["outcome"] == "amended"
    assert desk.status()["task"]["note"] == "new"


def test_one_that_was_overtaken_changes_only_what_the_newer_left_alone(desk):
    desk.submit()
    amend(desk, note="new", sent_at=at(-5))
    task = amend(desk, note="old", duration_s=60, sent_at=at(-9))["task"]
    assert (task["note"], task["duration_s"]) == ("new", 60)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "at least one field"),
        ({"lat": 47.0}, "both 'lat' and 'lon'"),
        ({"member": 1, "duration_s": 5}, "'member'"),
        ({"not_before": "2030-01-01T00:00:00Z"}, "'not_before' is more than"),
        ({"finish_by": "2030-01-01T00:00:00Z"}, "'finish_by' makes the window"),
        ({"client": "rival", "note": "x"}, "has no task"),
    ],
)
def test_a_bad_amendment_is_invalid(desk, fields, words):
    desk.submit()
    assert words in amend(desk, **fields)["detail"]
    assert desk.status()["revision"] == 1


def test_a_finished_task_is_not_amended(desk):
    desk.submit()
    desk.progress("near", "done")
    assert amend(desk, note="late")["reason"] == "already_finished"


def test_a_member_keeps_what_it_was_given_when_the_tasks_own_value_changes(desk):
    desk.submit(team=[{"requires": ["medic"]}, {"requires": ["medic"], "duration_s": 3000}])
    assert [m["duration_s"] for m in amend(desk, duration_s=900)["team"]] == [900, 3000]
    assert "which 'member'" in amend(desk, requires=["diver"])["detail"]


def test_someone_who_is_late_already_can_be_given_more_time(desk):
    desk.send("phones/far/state", b"")
    desk.submit(lat=47.6, start_within_s=200)
    desk.report("near", 300)
    reply = amend(desk, duration_s=900)
    assert (reply["outcome"], reply["phone"], reply["alert"]) == ("amended", "near", "late")


def test_a_window_that_cannot_hold_the_work_is_invalid(desk):
    desk.submit(not_before=at(7200))
    assert "'not_before'" in amend(desk, finish_by=at(2000))["detail"]


@pytest.mark.parametrize("year", ["9999-12-31T23:59:59Z", "0001-01-02T00:00:00Z"])
@pytest.mark.parametrize("window", [{}, {"start_within_s": None, "finish_by": at(7200)}])
@pytest.mark.parametrize("team", [None, [{}, {}]])
def test_started_work_takes_no_deadline_at_the_end_of_the_calendar(desk, year, window, team):
    desk.submit(team=team, **window)
    desk.progress("near", "started")
    if team:
        desk.progress("far", "declined")
    before = desk.status()
    for more in ({}, {"duration_s": 86_400}):
        reply = amend(desk, finish_by=year, **more)
        assert (reply["outcome"], reply["reason"]) == ("invalid", "bad_message")
        assert "'finish_by'" in reply["detail"] and desk.status() == before
    assert elapsed(amend(desk, duration_s=86_400)["task"]["finish_by"]) < 2 * 86_400
    desk.restart()
    desk.progress("near", "done")
    assert desk.status()["state"] == "done"


@pytest.mark.parametrize(
    "fields",
    [
        {"not_before": "9999-12-30T00:00:00Z"},
        {"not_before": "0001-01-02T00:00:00Z"},
        {"start_within_s": 0, "sent_at": "0001-01-02T00:00:00Z"},
        {
            "start_within_s": 0,
            "not_before": "0001-01-02T00:00:00Z",
            "sent_at": "0001-01-02T00:00:00Z",
        },
        {"start_within_s": 1e12},
        {"duration_s": 1e12},
    ],
)
@pytest.mark.parametrize("started", [False, True])
def test_no_other_field_takes_a_deadline_out_of_the_calendar(desk, fields, started):
    desk.submit()
    if started:
        desk.progress("near", "started")
    amend(desk, **fields)
    reply = amend(desk, duration_s=86_400)
    assert (reply["outcome"], reply["task"]["finish_by"][:4]) == ("amended", "2027")


def needs(message):
    return [member["requires"] for member in message["team"]]


@pytest.fixture
def crew():
    """A team of three, of which only the last was given its own `requires`."""
    desk = Desk()
    for name in "abc":
        desk.state(name, capabilities=["medic", "rope", name])
    team = desk.submit(requires=["medic"], team=[{}, {}, {"requires": ["c"]}])["team"]
    assert [member["phone"] for member in team] == ["a", "b", "c"]
    return desk


def test_a_lost_members_needs_can_be_changed_and_its_place_filled_by_them(crew):
    crew.progress("b", "declined")
    crew.state("diver", capabilities=["diver"])
    reply = amend(crew, member=1, requires=["diver"])
    assert needs(reply) == needs(crew.status()) == [["medic"], ["diver"], ["c"]]
    crew.restart()
    assert crew.ask("move", {"id": "t", "member": 1}, "chief")["team"][1]["phone"] == "diver"
    assert (crew.entry("diver")["requires"], crew.alert()) == (["diver"], None)
    assert needs(amend(crew, requires=["rope"])) == [["rope"], ["diver"], ["c"]]


@pytest.mark.parametrize("lost", ["a", "b", "c", "ab"])
def test_the_tasks_needs_reach_lost_members_and_spare_those_with_their_own(crew, lost):
    for name in lost:
        crew.progress(name, "declined")
    reply = amend(crew, requires=["rope"])
    assert needs(reply) == needs(crew.status()) == [["rope"], ["rope"], ["c"]]
    for name, its_own in zip("abc", needs(reply), strict=True):
        assert crew.plan(name) == [] if name in lost else crew.entry(name)["requires"] == its_own


def test_a_member_that_is_done_keeps_the_terms_on_which_it_worked(crew):
    crew.progress("a", "done")
    before = crew.status()
    reply = amend(crew, member=0, requires=["rope"])
    assert (reply["outcome"], crew.status()) == ("invalid", before)
    assert "a has already done that part" in reply["detail"]
    reply = amend(crew, requires=["rope"], duration_s=900)
    assert needs(reply) == [["medic"], ["rope"], ["c"]]
    assert [member["duration_s"] for member in reply["team"]] == [600, 900, 900]


def test_the_tasks_needs_are_not_forced_on_the_only_member_still_at_work(crew):
    for name in "ab":
        crew.progress(name, "done")
    assert amend(crew, requires=["rope"])["outcome"] == "invalid"
    assert needs(crew.status()) == [["medic"], ["medic"], ["c"]]


def test_a_longer_duration_does_not_put_back_a_lost_members_deadline(desk):
    desk.submit(team=[{}, {}], start_within_s=None, finish_by=at(3600), hard_deadline=True)
    desk.progress("near", "declined")
    assert elapsed(amend(desk, duration_s=3000)["task"]["finish_by"]) == 3600


def test_the_last_member_at_work_is_given_more_time_though_its_duration_is_its_own(desk):
    desk.submit(team=[{}, {"duration_s": 3600}])
    desk.progress("far", "started")
    desk.progress("near", "done")
    assert [member["duration_s"] for member in amend(desk, duration_s=7200)["team"]] == [600, 7200]


def test_someone_who_works_on_where_they_began_has_not_left_when_the_pin_moves():
    desk = Desk(give_up_s=600)
    desk.state("p")
    desk.submit(start_within_s=100)
    desk.progress("p", "started")
    amend(desk, lat=47.64, lon=-122.33)
    desk.report("p", 3000)
    assert desk.standing()[:2] == ("started", "p")
    assert desk.status()["alert_detail"] == "p is still at work past the expected end"
    desk.report("p", 4500, 300, lat=47.58)
    assert desk.standing() == ("failed", "p", "overrun")
