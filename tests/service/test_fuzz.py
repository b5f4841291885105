"""Odd messages through the whole turn: a real broker and ledger, restarts, and a fast clock.

The guard would hide a fault from the senders, so this reads the log too. For a longer search,
set FUZZ_SEEDS to a count.
"""

import json
import os
from collections import Counter

import pytest
import structlog

from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.posts import PostSettings
from meek.coordinator.service import coordinator, guard, links, queries, retained, solver
from meek.coordinator.settings import Settings
from meek.protocol import limits, link
from meek.protocol.messages import Assignments, Reply, Status
from meek.travel.roads import load_roads
from tests.service.fuzz import Fuzz
from tests.service.town import town_map
from tests.support.brokers import Mosquitto
from tests.support.threaded import Threaded
from tests.support.waiting import wait_for

RUNS, ROUNDS, MESSAGES = 3, 25, 12
POLICIES = ("meek", "thrifty", "greedy")


def note_errors(errors):
    def processor(logger, level, line):
        if level in ("error", "exception"):
            errors.append(structlog.processors.format_exc_info(logger, level, line))
        raise structlog.DropEvent

    return processor


@pytest.fixture
def quick(needs_mosquitto, tmp_path):
    with Mosquitto(tmp_path / "broker", "set_tcp_nodelay true") as running:
        yield running


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_SEEDS", 3))))
def test_every_request_is_answered_once_and_no_turn_goes_wrong(
    quick, connect, tmp_path, seed, monkeypatch
):
    errors = []
    for module in (coordinator, guard, links, queries, retained, solver, link):
        monkeypatch.setattr(module, "log", structlog.wrap_logger(None, [note_errors(errors)]))
    peer, asked = connect(quick), 0
    setup = {
        "policy": BUILT_IN[POLICIES[seed % len(POLICIES)]],
        "settings": Settings(supervisors=frozenset({"chief"}), posts=PostSettings()),
        "time_scale": 5_000,
        "retain_s": 3_600,
    }
    if seed % 2:
        setup["travel"] = load_roads(town_map(tmp_path))
    fuzz = Fuzz(seed, lambda: served.coordinator.now())

    def replies():
        return [seen.data for seen in list(peer.seen) if seen.topic.startswith("tasks/reply/")]

    for _ in range(RUNS):
        with Threaded(quick, tmp_path / "meek.db", **setup) as served:
            for _ in range(ROUNDS):
                for _ in range(MESSAGES):
                    topic, payload, answered = fuzz.message()
                    peer.client.publish(peer.prefix + topic, payload, 1)
                    asked += answered
                wait_for(lambda: len(replies()) >= asked, "every reply")  # noqa: B023
                fuzz.bookings = [(r["phone"], r["id"]) for r in replies() if "booking" in r]
        assert (errors, served.faults) == ([], 0)

    assert len(replies()) == asked
    assert Counter(reply["outcome"] for reply in replies())["accepted"] >= 10
    for topic, data, _ in peer.seen:
        for part, model in (
            ("/reply/", Reply),
            ("/status/", Status),
            ("/assignments", Assignments),
        ):
            if part in topic and data:
                assert (
                    len(model.model_validate_json(json.dumps(data)).encode()) <= limits.PLAN_BYTES
                )
