"""Odd messages through the whole turn: a real broker and ledger, restarts, and a fast clock.

The guard would hide a fault from the senders, so this asks the guard too. For a longer search,
set FUZZ_SEEDS to a count.
"""

import json
import os
from collections import Counter

import pytest

from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.settings import Settings
from meek.protocol import limits
from meek.protocol.messages import Assignments, Reply, Status
from tests.service.fuzz import Fuzz
from tests.support.threaded import Threaded
from tests.support.waiting import wait_for

RUNS, ROUNDS, MESSAGES = 3, 25, 12
POLICIES = ("meek", "thrifty", "greedy")


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_SEEDS", 3))))
def test_every_request_is_answered_once_and_no_turn_goes_wrong(mosquitto, connect, tmp_path, seed):
    peer, asked = connect(mosquitto), 0
    setup = {
        "policy": BUILT_IN[POLICIES[seed % len(POLICIES)]],
        "settings": Settings(supervisors=frozenset({"chief"})),
        "time_scale": 5_000,
        "retain_s": 3_600,
    }
    fuzz = Fuzz(seed, lambda: served.coordinator.now())

    def replies():
        return [seen.data for seen in list(peer.seen) if seen.topic.startswith("tasks/reply/")]

    for _ in range(RUNS):
        with Threaded(mosquitto, tmp_path / "meek.db", **setup) as served:
            for _ in range(ROUNDS):
                for _ in range(MESSAGES):
                    topic, payload, answered = fuzz.message()
                    peer.client.publish(peer.prefix + topic, payload, 1)
                    asked += answered
                wait_for(lambda: len(replies()) >= asked, "every reply")  # noqa: B023
                fuzz.bookings = [(r["phone"], r["id"]) for r in replies() if "booking" in r]
        assert served.faults == 0

    assert len(replies()) == asked
    assert not [reply for reply in replies() if "could not handle" in reply.get("detail", "")]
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
