"""The quick simulator leaves out the dispatcher, and must decide as that would."""

import math
import random
from dataclasses import replace

import pytest
from pydantic_core import to_json

from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.lattice import Area
from meek.coordinator.scheduling.policies.meek import Meek
from meek.lab.casting import terms_of
from meek.lab.scenario import Scenario
from meek.lab.simulate import simulate
from meek.lab.town import Town
from tests.dispatch.desk import START, Desk, at, elapsed

KINDS = {
    "plain": lambda rng, task: task,
    "booked ahead": lambda rng, task: later(task, rng.choice([0, 1800, 7200])),
    "priorities": lambda rng, task: replace(
        task, priority=rng.choice(["routine", "urgent", "emergency"])
    ),
    "teams": lambda rng, task: Task.of_team(
        [replace(task, together=rng.random() < 0.5)] * rng.choice([1, 2])
    ),
    "flexible": lambda rng, task: rng.choice(
        [task, replace(task, flexible=True, finish_by=task.finish_by + 7200)]
    ),
}


def later(task, by_s):
    return replace(task, not_before=task.not_before + by_s, finish_by=task.finish_by + by_s)


def town(kind, breaks):
    rng, plain = random.Random(1), Town(1).scenario(phones=6, hours=4, calls_per_hour=10)
    tasks = [replace(later(task, 3600), arrival=task.arrival + 3600) for task in plain.tasks]
    hours = [{}, {"available_from": START + 3600}, {"breaks": ((START + 7200, START + 9000),)}]
    phones = [replace(phone, **rng.choice(hours[: 2 + breaks])) for phone in plain.phones]
    return Scenario(phones, [KINDS[kind](rng, task) for task in tasks])


def do_as_booked(desk, phones, until):
    """Each phone says `started` and `done` at the very times that its plan has."""
    while True:
        due = [(math.inf,)]
        for phone in phones:
            for entry in desk.latest[f"phones/{phone.id}/assignments"]["assignments"][:1]:
                field, event = (
                    ("end", "done") if entry["state"] == "started" else ("start", "started")
                )
                due.append((elapsed(entry[field]), phone.id, event, entry["task"]))
        seconds, *report = min(due)
        if seconds > until or not report:
            return
        desk.wait_until(seconds)
        desk.progress(*report)


def dispatched(desk, scenario):
    for phone in scenario.phones:
        desk.state(
            phone.id,
            lat=phone.place.lat,
            lon=phone.place.lon,
            capabilities=sorted(phone.capabilities),
            max_speed_kmh=phone.max_speed_kmh,
            available_from=at(max(0, phone.available_from - START)),
            breaks=[{"start": at(a - START), "end": at(b - START)} for a, b in phone.breaks],
        )
    for task in scenario.tasks:
        do_as_booked(desk, scenario.phones, task.arrival - START)
        desk.wait_until(task.arrival - START)
        desk.ask("submit", to_json(terms_of(task)))
    do_as_booked(desk, scenario.phones, math.inf)
    for status in (desk.status(task.id) for task in scenario.tasks):
        for member in status.get("team", [status]):
            if status["state"] == "rejected":
                yield status["id"], status["reason"]
            else:
                assert member["state"] == "done"
                yield (
                    status["id"],
                    member["phone"],
                    pytest.approx(elapsed(member["start"]), abs=0.01),
                )


POLICIES = {**BUILT_IN, "meek": Meek(MeekSettings(Area(47.55, -122.42, 47.67, -122.24)))}


@pytest.mark.parametrize(
    ("kind", "policy"),
    [
        *((kind, "greedy") for kind in KINDS),
        *zip(KINDS, sorted(POLICIES.keys() - {"greedy"}), strict=False),
    ],
)
def test_the_simulator_decides_as_the_dispatcher_does_for_phones_that_do_as_booked(kind, policy):
    scenario = town(kind, breaks=policy != "foresight")
    desk = Desk(POLICIES[policy], position_max_age_s=86_400, travel_margin_s=20)
    outcomes = simulate(scenario, POLICIES[policy], turnout_s=60, settings=desk.settings)
    simulated = [
        (o.task.id, o.phone, o.start - START) if o.phone else (o.task.id, o.reason)
        for o in outcomes
    ]
    assert simulated == list(dispatched(desk, scenario))
    assert 10 < sum(bool(outcome.phone) for outcome in outcomes) < len(outcomes)
