"""What the pages are told, given the broker's messages."""

import json
from types import SimpleNamespace

import pytest

from meek.console import tables as tables_module
from meek.console.measures import running_measures
from meek.console.tables import RegionTables
from meek.live.view import RegionView
from meek.protocol.clock import rfc3339
from meek.protocol.topics import Topics

NOW = 1_799_136_000


@pytest.fixture
def tables():
    return RegionTables(RegionView(Topics("default")))


def hear(tables, topic, data):
    payload = b"" if data is None else json.dumps(data).encode()
    tables.apply(SimpleNamespace(topic=f"meek/v1/default/{topic}", payload=payload, retained=False))


def coordinator(tables, epoch):
    clock = {"wall": rfc3339(NOW), "time": rfc3339(NOW), "scale": 1}
    info = {"online": True, "version": "1", "policy": "meek", "epoch": epoch, "clock": clock}
    hear(tables, "coordinator", info)


def status(tables, name, state, epoch="a", revision=1, after_s=0, **more):
    times = dict.fromkeys(("not_before", "finish_by", "received_at"), rfc3339(NOW))
    task = {"id": name, "lat": 0, "lon": 0, "requires": [], "duration_s": 1, **times}
    fields = {"state": state, "epoch": epoch, "revision": revision, "at": rfc3339(NOW + after_s)}
    hear(tables, f"tasks/status/desk/{name}", {"id": name, "task": task, **fields, **more})


def states(tables):
    return {name: row["state"] for name, row in tables.whole()["tasks"].items()}


def test_only_the_present_ledgers_tasks_are_shown_whichever_is_heard_first(tables):
    status(tables, "old", "assigned", epoch="a")
    status(tables, "early", "assigned", epoch="b")
    coordinator(tables, "b")
    status(tables, "older", "failed", epoch="a")
    assert states(tables) == {"early": "assigned"}
    assert tables.changes()["tasks"]["old"] is None


def test_a_late_status_and_nonsense_change_nothing(tables):
    status(tables, "t1", "started", revision=3)
    tables.changes()
    status(tables, "t1", "assigned", revision=2)
    hear(tables, "tasks/status/desk/t1", {"state": 5})
    hear(tables, "phones/p1/state", [])
    assert tables.changes() == {}
    assert states(tables) == {"t1": "started"}


def test_finished_tasks_outlive_their_statuses_up_to_a_limit(tables, monkeypatch):
    monkeypatch.setattr(tables_module, "FINISHED_KEPT", 2)
    status(tables, "open", "assigned")
    for name, after_s in (("second", 2), ("first", 1), ("third", 3)):
        status(tables, name, "failed", after_s=after_s)
        hear(tables, f"tasks/status/desk/{name}", None)
    assert states(tables) == {"open": "assigned", "second": "failed", "third": "failed"}


def test_a_move_sends_the_place_alone_and_a_retired_phone_goes(tables):
    state = {"lat": 1, "lon": 2, "capabilities": [], "max_speed_kmh": 30}
    hear(tables, "phones/p1/state", state)
    assert tables.changes()["phones"]["p1"]["activity"] == "idle"
    hear(tables, "phones/p1/state", state | {"lat": 3})
    assert tables.changes() == {"places": {"p1": [3, 2, None]}}
    hear(tables, "phones/p1/state", None)
    assert tables.changes() == {"phones": {"p1": None}}


@pytest.mark.parametrize(
    ("shift", "order", "activity"),
    [
        ({"available_from": rfc3339(NOW + 600)}, {}, "off_duty"),
        ({"available_until": rfc3339(NOW - 1)}, {}, "off_duty"),
        ({"breaks": [{"start": rfc3339(NOW - 1), "end": rfc3339(NOW + 600)}]}, {}, "off_duty"),
        ({"breaks": [{"start": rfc3339(NOW + 600), "end": rfc3339(NOW + 900)}]}, {}, "idle"),
        ({"available_until": rfc3339(NOW - 1)}, {"on_duty": True}, "idle"),
        ({}, {"on_duty": False}, "off_duty"),
        ({}, {"on_duty": False, "duty_until": rfc3339(NOW - 1)}, "idle"),
    ],
)
def test_a_phone_is_off_duty_by_its_shift_unless_a_supervisor_says_otherwise(
    shift, order, activity
):
    view = RegionView(Topics("default"))
    hear(
        view,
        "phones/p1/state",
        {"lat": 1, "lon": 2, "capabilities": [], "max_speed_kmh": 30} | shift,
    )
    hear(view, "phones/p1/assignments", {"revision": 1, "epoch": "a", "assignments": []} | order)
    assert view.phones["p1"].activity(NOW) == activity


def test_a_replaced_member_is_one_move_and_a_team_alone_is_none(tables):
    def member(phone, booking, **more):
        return {
            "phone": phone,
            "booking": booking,
            "state": "assigned",
            "requires": [],
            "duration_s": 1,
            **more,
        }

    status(tables, "t1", "assigned", team=[member("a", 1), member("b", 2)])
    for revision in (2, 3):
        team = [member("a", 1), member("c", 3, moved_from="b", reason="declined")]
        status(tables, "t1", "assigned", revision=revision, team=team)
    decisions = tables.whole()["tasks"]["t1"]["decisions"]
    assert [(one["kind"], one["phones"]) for one in decisions] == [
        ("accepted", ["a", "b"]),
        ("moved", ["c"]),
    ]


def test_measures_run_in_order_of_arrival_and_a_wait_counts_from_the_opening():
    tasks = [
        {"received_at": 20, "not_before": 100, "start": 400, "distance_km": 4.0},
        {"received_at": 10, "not_before": 0, "start": None, "distance_km": None},
        {"received_at": 5, "not_before": 0, "start": 105, "distance_km": 2.0},
    ]
    assert running_measures(tasks) == {
        "tasks": 3,
        "accepted": 2,
        "acceptance_rate": [1, 1 / 2, 2 / 3],
        "mean_move_km": [2, 2, 3],
        "mean_wait_s": [100, 100, 200],
    }
