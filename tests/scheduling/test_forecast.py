"""The work of a Meek decision must not grow with the capabilities that phones claim."""

import pytest

from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Place

HERE = Place(47.6, -122.3)


def task(*needs):
    return Task("t", 0, HERE, frozenset(needs), 1200, 0, 1800)


def case(phones, asked):
    fleet = [Phone(f"p{i:03}", HERE, frozenset({"aid", f"own{i}"}), 30) for i in range(phones)]
    return Scheduler(Schedule(fleet), Meek(), history=History(asked)).consider(task("aid"), 0)


@pytest.mark.parametrize(("phones", "asked", "scored"), [(63, 0, 64), (500, 0, 1), (500, 150, 12)])
def test_past_a_bound_only_the_capabilities_most_asked_for_are_scored(phones, asked, scored):
    choice = case(phones, [task(f"own{i}") for i in range(asked)]).choice
    assert len(forecast(MeekSettings(), choice).demands) == scored


def test_a_rare_capability_that_was_asked_for_is_still_kept_free():
    assert case(500, []).decide().slot.phone == "p000"
    assert case(500, [task("own0")]).decide().slot.phone != "p000"
