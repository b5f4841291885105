"""A scenario through the live scheduler, with phones that do exactly as booked."""

import heapq
from collections.abc import Iterable
from dataclasses import replace

from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.lab.outcomes import Outcome, with_moves
from meek.lab.scenario import Scenario


def simulate(
    scenario: Scenario,
    policy: Policy,
    *,
    turnout_s: float = 0.0,
    seed: int = 0,
    prime: Iterable[Task] = (),
) -> list[Outcome]:
    """One outcome a task, in the scenario's order. `prime` is history from before the first."""
    scheduler = Scheduler(Schedule(scenario.phones), policy, turnout_s, seed, History(prime))
    endings: list[tuple[float, str]] = []
    outcomes = []
    for task in scenario.tasks:
        while endings and endings[0][0] <= task.arrival:
            plan = scheduler.schedule.plans[heapq.heappop(endings)[1]]
            plan.phone = replace(plan.phone, place=plan.bookings.pop(0).task.place)
            scheduler.schedule.put(plan)
        decision = scheduler.decide(task, task.arrival)
        if slot := decision.slot:
            scheduler.book(task, slot)
            heapq.heappush(endings, (slot.start + task.duration_s, slot.phone))
            outcomes.append(Outcome(task, slot.phone, slot.start))
        else:
            outcomes.append(Outcome(task, reason=decision.verdicts().rejection().reason))
        scheduler.history.add(task)
    return with_moves(outcomes, scenario.phones)
