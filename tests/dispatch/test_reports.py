"""Messages from phones that come twice, late, early or from the broker's store."""

from itertools import permutations

import pytest

from tests.dispatch.desk import Desk, at


def lone(**fields):
    desk = Desk()
    desk.state("p", **fields)
    return desk


def km_from_home(desk):
    return round(desk.quote().get("distance_km", -1))


@pytest.mark.parametrize("order", list(permutations(["confirmed", "started", "done"])))
def test_progress_in_any_order_and_twice_ends_done(desk, order):
    desk.submit()
    for event in order * 2:
        desk.progress("near", event, booking=1)
    assert desk.standing() == ("done", "near", None)
    assert [event.kind for event in desk.ledger.events].count("done") == 1


@pytest.mark.parametrize("booking", [{}, {"booking": 1}])
@pytest.mark.parametrize("event", ["confirmed", "declined", "started", "done"])
def test_progress_from_a_former_phone_leaves_the_present_booking(desk, event, booking):
    desk.submit()
    desk.progress("near", "declined")
    del desk.latest["phones/near/assignments"]
    desk.progress("near", event, **booking)
    assert (desk.standing(), desk.status()["revision"]) == (("assigned", "far", "declined"), 2)
    assert desk.plan("near") == []
    assert (desk.ledger.events[-1].kind == "late") == (event in ("started", "done"))


def test_a_late_position_does_not_overwrite_a_newer_one():
    desk = lone(at=at(-10))
    desk.state("p", lat=47.7, capabilities=[], at=at(-20))
    assert desk.quote(requires=["medic"])["distance_km"] == 0


def test_a_position_from_before_a_task_was_done_does_not_move_the_phone_back():
    desk = lone(at=at(0))
    desk.submit(lat=47.7)
    desk.wait_until(200)
    desk.progress("p", "done")
    desk.state("p", at=at(100))
    assert km_from_home(desk) == 10


def test_a_position_from_the_future_blocks_nothing_and_is_not_applied_twice():
    desk = lone(lat=47.7, at=at(10**7))
    assert km_from_home(desk) == 10
    desk.wait_until(0.9)
    desk.state("p", at=at(-30))
    desk.state("p", lat=47.7, at=at(10**7))
    assert km_from_home(desk) == 0


def test_a_position_in_whole_seconds_is_not_taken_for_an_old_one():
    desk = Desk()
    desk.wait_until(0.4)
    desk.state("p", lat=47.7)
    desk.wait_until(0.9)
    desk.state("p", at=at(0))
    assert km_from_home(desk) == 0


@pytest.mark.parametrize("dated", [{}, {"at": at(0)}])
@pytest.mark.parametrize(("retained", "outcome"), [(False, "quoted"), (True, "rejected")])
def test_a_repeat_keeps_a_position_fresh_but_a_retained_copy_does_not(dated, retained, outcome):
    desk = lone(**dated)
    desk.restart(down_s=1000)
    desk.state("p", retained, **dated)
    desk.wait_until(1801)
    assert desk.quote()["outcome"] == outcome


def test_a_position_that_came_stale_stays_stale_when_doubled():
    desk = lone(at=at(-4000))
    desk.state("p", at=at(-4000))
    assert desk.quote()["reason"] == "no_phones"


def test_a_stale_phone_keeps_its_bookings():
    desk = lone()
    desk.submit(not_before=at(5000))
    desk.wait_until(4000)
    assert (desk.quote()["reason"], desk.plan("p")) == ("no_phones", ["t"])


def test_an_old_retained_state_undoes_neither_a_newer_one_nor_a_retirement():
    desk = lone(lat=47.7)
    desk.state("p")
    desk.state("p", retained=True, lat=47.7)
    assert km_from_home(desk) == 0
    desk.send("phones/p/state", b"")
    desk.state("p", retained=True)
    assert desk.quote()["reason"] == "no_phones"
    desk.state("p")
    assert km_from_home(desk) == 0


def test_a_bad_state_is_logged_and_changes_nothing():
    desk = lone(battery=80)
    desk.state("p", lat=float("nan"))
    assert km_from_home(desk) == 0
    assert "'lat'" in desk.warnings[0][1]["detail"]


@pytest.mark.parametrize(
    ("messages", "online"),
    [
        ("+a +b -a", True),
        ("+b -a", True),
        ("+a -a +b -a", True),
        ("+a +b +a -a", True),
        ("+a -a +a", True),
        ("+a +b -b", False),
        ("+a +b -b +a", False),
        ("-a", False),
    ],
)
def test_a_will_counts_only_for_the_present_connection(messages, online):
    desk = lone()
    for sign, token in messages.split():
        desk.presence("p", sign == "+", token)
    desk.restart()
    desk.presence("p", sign == "+", token, retained=True)
    assert (desk.quote()["outcome"] == "quoted") == online


def test_a_doubled_online_does_not_undo_the_will():
    desk = lone()
    for online in (True, False, True):
        desk.presence("p", online, **{"at": at(0)} if online else {})
    assert desk.quote()["reason"] == "no_phones"


def test_a_returning_phone_is_sent_its_plan():
    desk = lone()
    desk.submit()
    desk.presence("p", False)
    desk.latest.clear()
    desk.presence("p", True, "c2")
    assert desk.plan("p") == ["t"]
