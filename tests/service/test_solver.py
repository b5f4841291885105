"""Replanning runs beside the turns."""

import itertools
import threading
import time

import pytest

pytest.importorskip("pyvrp", reason="the replan extra is not installed")

from meek.coordinator.scheduling.rearranging import solver
from meek.coordinator.scheduling.rearranging.replanning import Replanner
from tests.support.brokers import Mosquitto
from tests.support.peer import HOME
from tests.support.threaded import Threaded
from tests.support.waiting import PATIENCE_S

DIVE = {"requires": ["diver"], "duration_s": 3000, "start_within_s": 300}


@pytest.fixture
def peer(request, needs_mosquitto, connect, tmp_path):
    """`wide` holds two visits, and both must go elsewhere before it can take a long dive."""
    settings = f"max_inflight_messages {getattr(request, 'param', 20)}"
    mosquitto = Mosquitto(tmp_path / "mosquitto", settings)
    with mosquitto, Threaded(mosquitto, tmp_path / "meek.db"):
        peer = connect(mosquitto)
        peer.enrol("wide", capabilities=["medic", "diver"])
        for name in ("v1", "v2"):
            assert peer.submit(name, flexible=True, start_within_s=1200)["phone"] == "wide"
        peer.enrol("other", lat=47.612)
        peer.enrol("pilot", capabilities=["pilot"], lat=-40)
        yield peer


def test_reports_and_emergencies_pass_a_request_that_waits_for_the_solver(peer, monkeypatch):
    solving, may_end, solve = threading.Event(), threading.Event(), solver.solve

    def slowly(puzzle):
        if puzzle.new:
            solving.set()
            may_end.wait(PATIENCE_S)
        solve(puzzle)

    monkeypatch.setattr(solver, "solve", slowly)
    peer.send("tasks/submit/desk", {"id": "dive", **HOME, **DIVE})
    peer.send("tasks/get/desk", {"id": "dive"})
    assert solving.wait(PATIENCE_S)
    assert peer.submit("fly", lat=-40, priority="emergency")["phone"] == "pilot"
    peer.send("phones/pilot/progress", {"task": "fly", "event": "confirmed"})
    peer.status("fly", state="confirmed")
    assert "dive" not in [reply["id"] for reply in peer.on("tasks/reply/desk")]
    may_end.set()
    assert peer.expect("tasks/reply/desk", op="get")["phone"] == "wide"
    for name in ("v1", "v2"):
        peer.status(name, phone="other", reason="replanned")


@pytest.mark.parametrize(
    ("peer", "outcome"), [(20, "rejected"), (1000, "accepted")], indirect=["peer"]
)
def test_a_long_search_is_given_up_only_if_the_broker_is_held_up(peer, outcome, monkeypatch):
    may_end, to_fit = threading.Event(), Replanner.to_fit

    def on_a_large_map(*arguments):
        puzzle = to_fit(*arguments)
        puzzle.searches = itertools.chain(iter(may_end.is_set, True), puzzle.searches)
        return puzzle

    monkeypatch.setattr(Replanner, "to_fit", on_a_large_map)
    peer.send("tasks/submit/desk", {"id": "dive", **HOME, **DIVE})
    for number in range(30):
        peer.send("tasks/cancel/desk", {"id": f"t{number}"})
    assert peer.submit("fly", "clinic", lat=-40, priority="emergency")["phone"] == "pilot"
    time.sleep(0.5)  # in which the search must not be given up for nothing
    may_end.set()
    assert peer.expect("tasks/reply/desk", id="dive")["outcome"] == outcome


def test_a_solver_that_fails_leaves_the_plans_as_they_were(peer, monkeypatch):
    monkeypatch.setattr(solver, "solve", lambda _: 1 / 0)
    assert peer.submit("dive", **DIVE)["reason"] == "all_busy"
    assert peer.ask("get", {"id": "v1"})["phone"] == "wide"


def test_flexible_work_is_rearranged_to_save_travel_while_no_request_waits(peer):
    far = {"lat": 47.66, "flexible": True, "start_within_s": 20_000, "requires": ["medic"]}
    assert peer.submit("far", **far)["outcome"] == "accepted"
    peer.enrol("local", lat=47.66)
    peer.submit("near", flexible=True, start_within_s=20_000, requires=["diver"])
    peer.status("far", phone="local", reason="replanned")
