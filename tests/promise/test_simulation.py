"""Set PROMISE_SEEDS for a longer run. A failure names its seed, and that seed replays it."""

import os
from collections import Counter

import pytest

from tests.promise.breakages import OLD_RULES, OTHERS, WHEN_CALM, WHERE_FEATURES_MEET
from tests.promise.judge import Violation
from tests.promise.tangled import TangledWorld, is_on_the_map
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
EXPECTED_WHERE_FEATURES_MEET = [
    *(("moved", reason) for reason in ("replanned", "amended", "supervisor")),
    ("close", "noted"),
    ("alert", "short_handed"),
    "place filled",
    "apart",
]
# To save time, the search for a world that shows one of these begins at a seed known to show it.
FIRST_SEED = {
    "two minutes offline end a booking far ahead": 34,
    "work that runs over is taken to end at once": 57,
    "an absent phone keeps its bookings": 47,
    "a whole team is swapped when one member is late": 82,
}


def run(seed, kind=World):
    try:
        return kind(seed).run()
    except Exception as error:
        error.add_note(f"replay with {kind.__name__}({seed}).run()")
        raise


def is_caught(rules, seeds, kind=World):
    for seed in seeds:
        try:
            run(seed, kind)
        except Violation as violation:
            if violation.rule in rules:
                return True
    return False


@pytest.mark.timeout(0)
def test_the_promise_holds_through_every_fault():
    seen = Counter()
    for seed in range(SEEDS):
        judge = run(seed).judge
        seen += judge.seen + Counter(("ended", s["state"]) for s in judge.statuses.values())
    print(sorted(seen.items(), key=str))
    assert not [what for what in EXPECTED if not seen[what]]


@pytest.mark.timeout(0)
def test_the_promise_holds_where_features_meet():
    seen = sum((run(seed, TangledWorld).judge.seen for seed in range(SEEDS // 16)), Counter())
    assert not [what for what in EXPECTED_WHERE_FEATURES_MEET if not seen[what]]


# In the first three a slow clock had not been learned. In the fourth a place had been amended.
# Then: turning round, a pin that moves during work, two wrong reasons, and a team reshuffled.
@pytest.mark.parametrize("seed", [490, 1054, 7174, 2746, 3998, 1261, 4457, 6214, 7184])
def test_the_promise_holds_in_a_world_where_it_once_failed(seed):
    assert run(seed).judge.answers


@pytest.mark.parametrize("name", BREAKAGES)
def test_a_broken_dispatcher_is_caught(name, monkeypatch):
    breakage, rules = BREAKAGES[name]
    breakage(monkeypatch)
    seeds = range(FIRST_SEED.get(name, 0), 300)
    assert is_caught(rules, (seed for seed in seeds if seed % 4))  # the rest are calm


@pytest.mark.parametrize("name", WHEN_CALM)
def test_a_broken_dispatcher_is_caught_in_a_calm_world(name, monkeypatch):
    breakage, rules = WHEN_CALM[name]
    breakage(monkeypatch)
    assert is_caught(rules, range(0, 400, 4))


@pytest.mark.parametrize("name", WHERE_FEATURES_MEET)
def test_a_broken_dispatcher_is_caught_where_features_meet(name, monkeypatch):
    breakage, rules = WHERE_FEATURES_MEET[name]
    breakage(monkeypatch)
    assert is_caught(
        rules, filter(is_on_the_map, range(FIRST_SEED.get(name, 0), 300)), TangledWorld
    )
