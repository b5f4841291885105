"""Asking the scheduler where a task would go, and why there. No booking changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from meek.coordinator.dispatch.state import Seat
from meek.coordinator.dispatch.step import Step
from meek.coordinator.dispatch.tracking import has_agreed
from meek.coordinator.scheduling.decision import Decision
from meek.coordinator.scheduling.model import Plan, Task
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.scheduler import Limits, PolicyError
from meek.coordinator.scheduling.verdicts import VERDICT_NAMES, Rejection, Search, Verdicts

# A task's history names every phone of a small fleet, and the nearest few of a large one. The rest
# are only counted.
_SMALL_FLEET, _NEAREST = 32, 8

Facts = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Proposal:
    decision: Decision = field(default_factory=Decision)
    vacated: dict[str, Plan] = field(default_factory=dict)
    """The plans that the task would leave, without it."""
    evidence: Sequence[Facts] = field(default_factory=lambda: [{}])
    """For each placement; or for the rejection."""
    rejection: Rejection | None = None

    def __bool__(self) -> bool:
        return bool(self.decision.placements)


def propose(
    step: Step,
    task: Task,
    limits: Limits | None = None,
    *,
    leaving: Sequence[Seat] = (),
    explain: bool = False,
) -> Proposal:
    """Where a task would go if it left these seats' bookings.

    With `explain`, one that has nowhere to go comes with its `rejection`.
    """
    scheduler = step.scheduler
    vacated = {seat.booking.phone: plan_without(step, seat) for seat in leaving}
    with scheduler.schedule.trial():
        scheduler.schedule.adopt(vacated)
        case = scheduler.consider(task, step.now, limits)
        try:
            decision = case.decide()
        except PolicyError as error:
            # A broken policy must not cost a task its slot.
            step.warn("greedy stands in for the policy", cause=str(error))
            decision = case.decide(greedy)
        if decision.placements:
            return Proposal(decision, vacated, [_grounds(step, s) for s in case.searches])
        if not explain:
            return Proposal(decision)
        rejection, verdicts = case.rejection()
        return Proposal(decision, {}, [_evidence(verdicts)], rejection)


def plan_without(step: Step, seat: Seat) -> Plan:
    """A phone that loses the booking that it was going to stops where it is."""
    booking, schedule = seat.booking, step.state.scheduler.schedule
    phone, plan = step.state.phones[booking.phone], step.plan(booking.phone)
    rest = plan.without(seat.record.id)
    if plan.bookings[0].task.id != seat.record.id:
        return rest
    # A phone that has agreed to go, and sent no position since it was to leave, is on the road.
    unseen = phone.position.at < next(schedule.legs(plan)).leave_by
    if booking.started_at is None and has_agreed(phone, booking) and unseen:
        return rest.starting_from(schedule.whereabouts(plan, step.now))
    return rest.starting_from(phone.position.place)


def _grounds(step: Step, search: Search) -> Facts:
    facts, slots = _evidence(search.verdicts()), search.choice.slots
    if search.choice.task.priority != "routine" and len(slots):
        facts["soonest"] = float(slots.start.min())
    if search.choice.task.priority == "urgent":
        facts["max_delay_s"] = step.settings.max_delay_s
    return facts


def _evidence(verdicts: Verdicts) -> Facts:
    nearest = verdicts.nearest(_SMALL_FLEET if len(verdicts.codes) <= _SMALL_FLEET else _NEAREST)
    return {
        "verdicts": {VERDICT_NAMES[verdict]: n for verdict, n in verdicts.counts().items() if n},
        "nearest": [(name, VERDICT_NAMES[verdict], km) for name, verdict, km in nearest],
    }
