"""Each way in which a phone fails, and when the task moves. Turnout is 60 s."""

import copy

import pytest

from meek.coordinator.dispatch import plans
from meek.coordinator.dispatch.inputs import Chore, Tick
from tests.dispatch.desk import Desk, at, elapsed

FAULTS = {
    "declines": (lambda d: d.progress("near", "declined"), 0, "declined"),
    "never confirms": (lambda d: d.state("near", confirms=True), 120, "unconfirmed"),
    "goes offline": (lambda d: d.presence("near", False), 120, "offline"),
    "retires": (lambda d: d.send("phones/near/state", b""), 0, "unavailable"),
    "ends its shift": (lambda d: d.state("near", available_until=at(659)), 0, "unavailable"),
    "loses a capability": (lambda d: d.state("near", capabilities=[]), 0, "unavailable"),
    "is not seen to start": (lambda d: None, 60 + 300, "unreachable"),
    "overruns": (lambda d: d.progress("near", "started"), 660 + 900, "overrun"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("has_spare", [True, False])
def test_a_task_moves_or_fails_as_soon_as_its_phone_is_known_to_fail(desk, fault, has_spare):
    strike, after_s, reason = FAULTS[fault]
    if not has_spare:
        desk.send("phones/far/state", b"")
        if reason in ("offline", "unconfirmed"):
            after_s = 60 + 300  # with nobody else to send, it may yet turn up
    desk.submit(requires=["medic"])
    strike(desk)
    if after_s:
        desk.wait_until(after_s - 1)
        assert desk.status()["booking"] == 1 and desk.status()["state"] != "failed"
    desk.wait_until(after_s)

    status = desk.status()
    assert desk.plan("near") == []
    if has_spare:
        assert desk.standing() == ("assigned", "far", reason)
        assert (status["booking"], status["moved_from"], desk.plan("far")) == (2, "near", ["t"])
        assert elapsed(status["end"]) - elapsed(status["start"]) == pytest.approx(600)
    else:
        assert desk.standing() == ("failed", "near", reason)


def test_the_most_urgent_task_moves_first(desk):
    desk.state("far", capabilities=[], lat=47.62)
    desk.submit("relaxed", requires=["medic"], not_before=at(0))
    desk.submit("urgent", requires=["medic"], start_within_s=700)
    assert desk.plan("near") == ["relaxed", "urgent"]
    desk.state("far", lat=47.62)
    desk.send("phones/near/state", b"")
    assert desk.plan("far") == ["urgent", "relaxed"]


def test_a_brief_loss_of_signal_moves_nothing_but_stops_new_work(desk):
    desk.presence("near", True)
    desk.submit(not_before=at(3000))
    desk.presence("near", False)
    assert desk.quote()["phone"] == "far"
    desk.wait_until(119)
    desk.presence("near", True, "c2")
    desk.wait_until(1000)
    assert (desk.status()["revision"], desk.quote()["phone"]) == (1, "near")


def test_an_overrun_moves_the_next_booking_once_it_cannot_be_met(desk):
    desk.submit()
    desk.submit("next")
    desk.progress("near", "started")
    desk.wait_until(660 + 119)
    assert desk.standing("next") == ("assigned", "near", None)
    desk.wait_until(660 + 121)
    assert desk.standing("next") == ("assigned", "far", "overrun")
    desk.progress("near", "done")
    assert desk.standing() == ("done", "near", None)


def test_a_late_start_pushes_new_work_back(desk):
    desk.submit()
    desk.wait_until(260)
    desk.progress("near", "started")
    assert elapsed(desk.quote()["start"]) == 860


def test_a_late_phone_keeps_the_task_if_nobody_else_can_take_it(desk):
    desk.send("phones/far/state", b"")
    desk.submit()
    desk.jump("near", lat=47.71)
    assert (desk.standing(), desk.alert()) == (("assigned", "near", None), "late")
    assert elapsed(desk.status()["start"]) == 60
    assert elapsed(desk.status()["expected_start"]) == pytest.approx(1334.3, abs=0.1)


def test_a_phone_that_missed_a_limit_gets_no_work_until_it_is_heard(desk):
    desk.submit()
    desk.wait_until(360)
    assert desk.quote()["phone"] == "far"
    desk.state("near")
    assert desk.quote()["phone"] == "near"


@pytest.mark.parametrize(("reports", "lat"), [(False, 47.655), (True, 47.65)])
def test_a_phone_stopped_on_the_road_is_planned_from_its_report_or_else_interpolated(reports, lat):
    desk = Desk()
    desk.state("p")
    desk.submit(lat=47.71)
    desk.wait_until(60 + 1334.34 * 0.45)
    if reports:
        desk.state("p", lat=47.65)
    desk.ask("cancel", {"id": "t"})
    assert desk.quote(lat=lat)["distance_km"] == pytest.approx(0, abs=0.001)


def test_leave_by_follows_the_plan_and_the_phone_while_the_promise_stays(desk):
    def entry():
        return desk.latest["phones/near/assignments"]["assignments"][-1]

    desk.send("phones/far/state", b"")
    desk.submit(not_before=at(5000))
    assert elapsed(entry()["leave_by"]) == 5000
    desk.jump("near", lat=47.62)
    assert elapsed(entry()["leave_by"]) == pytest.approx(5000 - 133.4, abs=0.1)
    desk.submit("ahead", lat=47.63)
    assert elapsed(entry()["leave_by"]) == pytest.approx(5000 - 266.9, abs=0.1)
    assert elapsed(entry()["start"]) == 5000


def test_an_outage_of_the_coordinator_is_not_held_against_a_phone(desk):
    desk.submit()
    desk.restart(down_s=5000)
    desk.state("near", lat=47.8, at=at(4990))
    desk.wait_until(5059)
    desk.progress("near", "done", at=at(660))
    assert desk.standing() == ("done", "near", None)


def test_a_retired_phone_is_forgotten_in_time(desk):
    desk.send("phones/far/state", b"")
    desk.wait_until(86_400)
    assert list(desk.ledger.phones) == ["near"]
    assert desk.latest["phones/far/assignments"] == b""


@pytest.mark.parametrize("fault", [name for name, (_, after_s, _) in FAULTS.items() if not after_s])
@pytest.mark.parametrize("pause", ["restart", "lost broker"])
def test_a_task_that_is_given_up_while_catching_up_goes_to_an_idle_phone(desk, fault, pause):
    strike, _, reason = FAULTS[fault]
    desk.submit(requires=["medic"])
    if pause == "restart":
        desk.restart(down_s=20, resume=False)
    else:
        desk.turn(Chore.PAUSE)
    strike(desk)
    desk.turn(Chore.RESUME, Tick())
    assert desk.standing() == ("assigned", "far", reason)
    assert (desk.plan("near"), desk.plan("far")) == ([], ["t"])


@pytest.mark.parametrize(("confirms", "limit_s"), [(True, 120), (False, 360)])
def test_no_booking_moves_to_a_phone_that_has_just_been_found_silent(confirms, limit_s):
    """Both limits run out in one step. `a` is then idle, and the nearest to the task of `b`."""
    desk = Desk()
    for name, skills in [("b", ["medic"]), ("a", ["medic", "rope"])]:
        desk.state(name, capabilities=skills, confirms=confirms)
        assert desk.submit(name, requires=skills)["phone"] == name
    desk.state("awake", lat=47.65, capabilities=["medic", "rope"])
    desk.wait_until(limit_s)
    for name in "ab":
        status = desk.status(name)
        assert (status["phone"], status["booking"], desk.plan(name)) == ("awake", 2, [])


@pytest.mark.parametrize("fault", FAULTS)
def test_assessing_a_plan_changes_no_record(desk, monkeypatch, fault):
    real, alerts = plans.assess, set()

    def watched(phone, shift, tracks, *rest):
        records = (phone, [track.seat.record for track in tracks])
        before, found = copy.deepcopy(records), real(phone, shift, tracks, *rest)
        assert records == before
        alerts.update(prospect.alert for prospect in found.prospects)
        return found

    monkeypatch.setattr(plans, "assess", watched)
    desk.submit(requires=["medic"])
    desk.submit("visit", flexible=True)
    desk.submit("strict", hard_deadline=True, team=[{}, {}], together=True)
    FAULTS[fault][0](desk)
    desk.report("far", 1200, 300, lat=47.62)
    desk.wait_until(2400)
    assert {"silent", "late"} <= alerts


@pytest.mark.parametrize(("booked", "holder"), [("before", "near"), ("while catching up", "far")])
def test_a_phone_that_had_gone_before_it_was_booked_gets_no_grace(desk, booked, holder):
    if booked == "before":
        desk.submit(priority="emergency")
    desk.restart(down_s=20, resume=False)
    assert desk.submit(priority="emergency")["phone"] == "near"
    desk.presence("near", False)
    desk.wait_until(22)
    desk.turn(Chore.RESUME, Tick())
    assert desk.standing()[:2] == ("assigned", holder)
