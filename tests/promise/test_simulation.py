"""Set PROMISE_SEEDS for a longer run. A failure names its seed, and that seed replays it."""

import os
from collections import Counter

import pytest

from meek.coordinator.dispatch import requests
from meek.coordinator.dispatch.board import Board
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.promises import Promises
from meek.coordinator.scheduling.gaps import Gaps
from tests.promise.judge import REASONS
from tests.promise.world import World

SEEDS = int(os.environ.get("PROMISE_SEEDS", "200"))


def run(seed):
    try:
        return World(seed).run()
    except Exception as error:
        error.add_note(f"replay with World({seed}).run()")
        raise


@pytest.mark.timeout(0)
def test_the_promise_holds_through_every_fault():
    seen = Counter()
    for seed in range(SEEDS):
        seen.update((event.kind, event.data.get("reason")) for event in run(seed).ledger.events)
    print(sorted(seen.items(), key=str))
    # A simulation that met no trouble would prove nothing.
    assert all(seen[kind, reason] for kind in ("moved", "failed") for reason in REASONS)
    assert seen["late", None] and seen["moved", "supervisor"] and seen["cancelled", None]


def forgetful(self, now):
    self._loose.clear()


def deaf(self, record, state, now, actor, advance=Board.advance, /, **data):
    advance(self, record, state, now, actor, **data)
    if state == "failed":
        self.changes.retained.pop()


def hasty(self, now, settle=Promises.settle):
    for record in self._loose:
        record.refused_by, record.finish_by = [], record.finish_by + 9000
    settle(self, now)


BREAKAGES = {
    "released tasks are dropped": (Promises, "settle", forgetful),
    "a move ignores the window": (Promises, "settle", hasty),
    "no time limit runs out": (Promises, "_time_limits", lambda self, phone: ()),
    "a lost capability goes unnoticed": (Promises, "_outright", lambda self, phone: ()),
    "the submitter is not told of a failure": (Board, "advance", deaf),
    "finished tasks are forgotten": (Dispatcher, "recall", lambda self, records: None),
    "a repeat gets another answer": (requests, "_repeat", lambda *_: {"outcome": "rejected"}),
    "the next booking is ignored": (Gaps, "latest_start", lambda _, km, s, by: km * 0 + by - s),
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_a_broken_dispatcher_is_caught(breakage, monkeypatch):
    monkeypatch.setattr(*BREAKAGES[breakage])
    with pytest.raises(AssertionError):
        for seed in range(1, 300, 2):
            run(seed)
