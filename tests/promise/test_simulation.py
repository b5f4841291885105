"""Set PROMISE_SEEDS for a longer run. A failure names its seed, and that seed replays it."""

import os
from collections import Counter

import pytest

from tests.promise.breakages import OLD_RULES, OTHERS
from tests.promise.judge import Violation
from tests.promise.world import World

SEEDS = int(os.environ.get("PROMISE_SEEDS", "200"))
BREAKAGES = OLD_RULES | OTHERS
REASONS = ("declined", "unconfirmed", "offline", "unreachable", "unavailable")
# A simulation that met no trouble would prove nothing.
EXPECTED = [
    *((change, reason) for change in ("moved", "failed") for reason in REASONS),
    *(("moved", reason) for reason in ("overrun", "replanned", "amended", "supervisor")),
    *(("alert", name) for name in ("late", "silent", "overrun", "not_started", "short_handed")),
    ("amend", "amended"),
    ("duty", "noted"),
    ("cancel", "cancelled"),
    "booked while at work",
    "taken from a willing phone",
    "priority",
    "first trip",
]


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
        judge = run(seed).judge
        seen += judge.seen + Counter(("ended", s["state"]) for s in judge.statuses.values())
    print(sorted(seen.items(), key=str))
    assert not [what for what in EXPECTED if not seen[what]]


@pytest.mark.parametrize("name", BREAKAGES)
def test_a_broken_dispatcher_is_caught(name, monkeypatch):
    breakage, rules = BREAKAGES[name]
    breakage(monkeypatch)
    for seed in (seed for seed in range(300) if seed % 4):  # the rest are calm
        try:
            run(seed)
        except Violation as violation:
            if violation.rule in rules:
                return
    pytest.fail(f"no seed broke {rules}")
