"""No legal message may cost more than a bounded amount of work, or of bytes."""

import json

import pytest

from meek.coordinator.dispatch import assessment
from meek.coordinator.dispatch.assessment import Trouble
from meek.coordinator.dispatch.faults import PhoneFault
from meek.coordinator.dispatch.inputs import Chore, SetAside, Tick
from meek.protocol import limits
from tests.dispatch.desk import START, Desk, at
from tests.support.peer import HOME

DAY = 86_400


def fill(desk, count, **fields):
    """In one batch, so that the plan is written out once."""
    tasks = [desk.task(f"t{n}", not_before=at(DAY + 700 * n), **fields) for n in range(count)]
    desk.turn(*(desk.incoming("tasks/submit/desk", task) for task in tasks))
    desk.state("bystander", max_speed_kmh=0.001, lat=10)


def test_a_crawling_phone_with_a_far_booking_fits_in_the_calendar():
    desk = Desk()
    desk.state("p", max_speed_kmh=900)
    for number, lon in enumerate((57.67, -122.33, 57.67, -122.33, 57.67)):
        desk.submit(
            f"t{number}",
            lat=47.61 * (-1) ** (number + 1),
            lon=lon,
            not_before=at((number + 2) * DAY),
        )
    desk.state("p", max_speed_kmh=0.001)
    desk.restart(down_s=10)
    assert [desk.alert(name) for name in desk.plan("p")] == ["late"] * 5
    desk.wait_until(7 * DAY)
    assert desk.plan("p") == []


def test_a_plan_is_bounded_in_bytes_and_still_lists_every_booking():
    desk = Desk()
    desk.state("p")
    fill(desk, 169, note="\x01" * 2000)
    plan = desk.latest["phones/p/assignments"]
    assert len(json.dumps(plan, separators=(",", ":"))) <= limits.PLAN_BYTES
    first, *_, last = plan["assignments"]
    assert (len(plan["assignments"]), len(first["note"])) == (169, 2000)
    assert last["brief"] and last["note"] is None


def test_when_a_phone_with_a_long_plan_retires_requests_are_answered_in_between(desk):
    fill(desk, 60)
    desk.send("phones/near/state", b"")
    assert 0 < len(desk.plan("far")) < 20 and desk.dispatcher.next_due <= desk.now
    assert desk.submit("urgent", start_within_s=300)["phone"] == "far"
    desk.restart()
    desk.wait_until(0)
    assert (desk.plan("near"), len(desk.plan("far"))) == ([], 61)


def test_a_phone_whose_plan_raises_is_named_and_can_be_set_aside(desk, monkeypatch):
    desk.submit()

    def absence(self, real=assessment._Walk._absence):
        return 1 / 0 if self._phone.terms.max_speed_kmh == 31 else real(self)

    desk.state("near", max_speed_kmh=31)
    monkeypatch.setattr(assessment._Walk, "_absence", absence)
    with pytest.raises(PhoneFault) as fault:
        desk.restart()
    desk.restart(resume=False)
    desk.turn(SetAside(fault.value.phone), Chore.RESUME, Tick())
    assert desk.standing() == ("assigned", "far", "unavailable")


def test_a_token_belongs_to_its_sender():
    desk = Desk()
    desk.settings = type(desk.settings)(supervisors=frozenset({"chief", "deputy"}))
    desk.restart()
    desk.state("a")
    desk.state("b", lat=47.62)
    desk.submit()
    assert desk.ask("move", {"id": "t", "request": 1}, "chief")["phone"] == "b"
    assert desk.ask("move", {"id": "t", "request": 1}, "deputy")["phone"] == "a"
    assert desk.ask("move", {"id": "t", "request": 1}, "chief")["phone"] == "a"


def test_a_near_miss_in_a_state_is_logged_once_and_a_field_of_its_own_never():
    desk = Desk()
    for _ in range(3):
        desk.state("p", available_untill=at(60), battery=80, speed=3)
    ((_, facts),) = desk.warnings
    assert "did you mean 'available_until'" in facts["detail"]


def test_an_older_program_may_use_the_name_of_a_newer_field():
    desk = Desk()
    desk.state("p", mode="eco", name=7)
    assert desk.quote()["phone"] == "p"
    assert len(desk.warnings) == 2


@pytest.mark.parametrize(
    ("has", "needs"),
    [("sanit\u00e4ter", "Sanita\u0308ter"), ("medic", "\uff2d\uff25\uff24\uff29\uff23\u3000")],
)
def test_capabilities_match_however_their_letters_are_encoded(has, needs):
    desk = Desk()
    desk.state("p", capabilities=[has])
    assert desk.quote(requires=[needs])["phone"] == "p"


def test_a_booking_that_every_phone_is_found_late_for_does_not_move_without_end(desk, monkeypatch):
    def always_late(self, prospect, *_, **__):
        prospect.trouble = Trouble("late", "overrun", "is held up")

    monkeypatch.setattr(assessment._Walk, "_judge_lateness", always_late)
    desk.submit()
    assert (desk.status()["booking"], desk.dispatcher.next_due > desk.now) == (2, True)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("progress", {"task": "t0", "event": "confirmed"}),
        ("progress", {"task": "t199", "event": "confirmed", "booking": 7}),
        ("progress", {"task": "nobodys", "event": "done"}),
        ("state", {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30}),
    ],
)
def test_a_phone_with_a_long_plan_that_repeats_itself_costs_little(monkeypatch, kind, message):
    desk = Desk(confirm_timeout_s=2, recovery_grace_s=0)
    desk.state("chatty")
    fill(desk, 200)
    desk.state("mute", lat=40, confirms=True)
    desk.state("spare", lat=40.01)
    assert desk.submit(lat=40)["phone"] == "mute"
    plans, looks, prospect = 0, [], assessment._Walk.prospect
    monkeypatch.setattr(assessment._Walk, "prospect", lambda *a: looks.append(1) or prospect(*a))

    for number in range(1, 601):
        desk.now, before = START + number / 200, desk.latest["phones/chatty/assignments"]
        # More of its reports are always waiting.
        desk.turn(desk.incoming(f"phones/chatty/{kind}", message), Tick(unheard={"chatty"}))
        plans += desk.latest["phones/chatty/assignments"] is not before
        assert plans <= 5 and len(looks) <= 6 * 200, f"after {number} reports"
    assert desk.standing() == ("assigned", "spare", "unconfirmed")


def test_news_amid_a_phones_repeats_is_told_at_once():
    desk = Desk()
    desk.state("chatty")
    fill(desk, 20)
    for _ in range(5):
        desk.progress("chatty", "confirmed", "t0")
    desk.progress("chatty", "confirmed", "t1")
    assert desk.status("t1")["state"] == desk.entry("chatty", "t1")["state"] == "confirmed"
    desk.progress("chatty", "declined", "t2")
    assert desk.status("t2")["state"] == "failed" and "t2" not in desk.plan("chatty")


def test_a_phone_whose_reports_never_stop_waiting_does_not_escape_its_own_time_limit():
    desk = Desk()
    desk.state("chatty", confirms=True)
    desk.state("spare", lat=47.62)
    desk.submit(not_before=at(1500))
    state = {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30, "confirms": True}
    for seconds in range(1, 122):
        desk.now = START + seconds
        desk.turn(desk.incoming("phones/chatty/state", state), Tick(unheard={"chatty"}))
    assert desk.standing() == ("assigned", "spare", "unconfirmed")


def test_a_booking_that_is_given_up_wherever_it_is_put_ends(monkeypatch):
    desk = Desk()
    desk.state("p")
    monkeypatch.setattr(assessment._Walk, "_why_unable", lambda *_: "cannot")
    desk.submit()
    assert (desk.kinds(), desk.dispatcher.next_due > desk.now) == (["accepted", "failed"], True)
