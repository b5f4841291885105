"""A scenario through the live scheduler, with phones that do exactly as booked."""

import heapq
from collections.abc import Iterable

from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.settings import Settings
from meek.lab.outcomes import Outcome, with_moves
from meek.lab.scenario import Scenario
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE


def simulate(
    scenario: Scenario,
    policy: Policy,
    *,
    turnout_s: float = 0.0,
    seed: int = 0,
    prime: Iterable[Task] = (),
    travel: Travel = STRAIGHT_LINE,
    settings: Settings | None = None,
) -> list[Outcome]:
    """One outcome a member, in the scenario's order. `prime` is history from before the first."""
    settings = settings or Settings()
    schedule = Schedule(scenario.phones, travel, settings.travel_margin_s)
    scheduler = Scheduler(schedule, policy, turnout_s, seed, History(prime), settings.max_delay_s)
    endings: list[tuple[float, str]] = []
    outcomes: dict[tuple[str, int], Outcome] = {}
    for task in scenario.tasks:
        while endings and endings[0][0] <= task.arrival:
            plan = schedule.plans[heapq.heappop(endings)[1]]
            if plan.bookings and (first := plan.bookings[0]).end <= task.arrival:
                schedule.put(plan.holding(plan.bookings[1:]).starting_from(first.task.place))
        case = scheduler.consider(task, task.arrival)
        decision = case.decide()
        if not decision.placements:
            reason = case.rejection()[0].reason
            outcomes |= {(task.id, m.member): Outcome(m, reason=reason) for m in task.members}
        schedule.adopt(decision.plans)
        for placed in (*decision.shifted, *decision.placements):
            member, slot = placed.task, placed.slot
            heapq.heappush(endings, (slot.start + member.duration_s, slot.phone))
            outcomes[member.id, member.member] = Outcome(member, slot.phone, slot.start)
        scheduler.history.add(task)
    return with_moves(list(outcomes.values()), scenario.phones)
