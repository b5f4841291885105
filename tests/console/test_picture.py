"""What the pages are told, given the broker's messages."""

import json
from types import SimpleNamespace

import pytest

from meek.console import picture as picture_module
from meek.console.measures import running_measures
from meek.console.picture import Picture
from meek.live.view import RegionView
from meek.protocol.clock import rfc3339
from meek.protocol.topics import Topics

NOW = 1_799_136_000


@pytest.fixture
def picture():
    return Picture(RegionView(Topics("default")))


def hear(picture, topic, data):
    payload = b"" if data is None else json.dumps(data).encode()
    picture.apply(SimpleNamespace(topic=f"meek/v1/default/{topic}", payload=payload))


def coordinator(picture, epoch):
    clock = {"wall": rfc3339(NOW), "time": rfc3339(NOW), "scale": 1}
    info = {"online": True, "version": "1", "policy": "meek", "epoch": epoch, "clock": clock}
    hear(picture, "coordinator", info)


def status(picture, name, state, epoch="a", revision=1, after_s=0):
    times = dict.fromkeys(("not_before", "finish_by", "received_at"), rfc3339(NOW))
    task = {"id": name, "lat": 0, "lon": 0, "requires": [], "duration_s": 1, **times}
    fields = {"state": state, "epoch": epoch, "revision": revision, "at": rfc3339(NOW + after_s)}
    hear(picture, f"tasks/status/desk/{name}", {"id": name, "task": task, **fields})


def states(picture):
    return {name: row["state"] for name, row in picture.whole()["tasks"].items()}


def test_only_the_present_ledgers_tasks_are_shown_whichever_is_heard_first(picture):
    status(picture, "old", "assigned", epoch="a")
    status(picture, "early", "assigned", epoch="b")
    coordinator(picture, "b")
    status(picture, "older", "failed", epoch="a")
    assert states(picture) == {"early": "assigned"}
    assert picture.changes()["tasks"]["old"] is None


def test_a_late_status_and_nonsense_change_nothing(picture):
    status(picture, "t1", "started", revision=3)
    picture.changes()
    status(picture, "t1", "assigned", revision=2)
    hear(picture, "tasks/status/desk/t1", {"state": 5})
    hear(picture, "phones/p1/state", [])
    assert picture.changes() == {}
    assert states(picture) == {"t1": "started"}


def test_finished_tasks_outlive_their_statuses_up_to_a_limit(picture, monkeypatch):
    monkeypatch.setattr(picture_module, "FINISHED_KEPT", 2)
    status(picture, "open", "assigned")
    for name, after_s in (("second", 2), ("first", 1), ("third", 3)):
        status(picture, name, "failed", after_s=after_s)
        hear(picture, f"tasks/status/desk/{name}", None)
    assert states(picture) == {"open": "assigned", "second": "failed", "third": "failed"}


def test_a_move_sends_the_place_alone_and_a_retired_phone_goes(picture):
    state = {"lat": 1, "lon": 2, "capabilities": [], "max_speed_kmh": 30}
    hear(picture, "phones/p1/state", state)
    assert picture.changes()["phones"]["p1"]["activity"] == "idle"
    hear(picture, "phones/p1/state", state | {"lat": 3})
    assert picture.changes() == {"places": {"p1": [3, 2, None]}}
    hear(picture, "phones/p1/state", None)
    assert picture.changes() == {"phones": {"p1": None}}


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
