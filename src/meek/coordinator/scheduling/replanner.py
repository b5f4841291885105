"""When replanning is worth trying, and when its result is worth having."""

from meek.coordinator.scheduling import solver
from meek.coordinator.scheduling.decision import Decision
from meek.coordinator.scheduling.model import Plan, Task
from meek.coordinator.scheduling.replanning import (
    Neighbourhood,
    Orders,
    key_of,
    neighbourhood,
    plans_for,
)
from meek.coordinator.scheduling.scheduler import Case, Scheduler
from meek.coordinator.scheduling.verdicts import Verdict
from meek.travel.geo import Place

# No plan is touched to save less travel than this.
_LEAST_SAVING_S = 30.0
_RECENT_TASKS = 200
_WHY = "flexible bookings were rearranged to fit it"


class Replanner:
    def __init__(self, scheduler: Scheduler) -> None:
        self._schedule, self._turnout_s = scheduler.schedule, scheduler.turnout_s
        self._history = scheduler.history

    @property
    def possible(self) -> bool:
        return bool(self._schedule.flexible) and solver.is_installed()

    def to_fit(self, case: Case, now: float) -> Neighbourhood | None:
        """For a task that has no room. An emergency is answered without waiting for this."""
        task = case.task
        if task.team or task.priority == "emergency" or not self.possible:
            return None
        if not case.searches[0].verdicts().counts()[Verdict.BUSY]:
            return None  # no booking stands in its way
        return self._cut(task.place, task, now)

    def to_improve(self, about: Place, now: float) -> Neighbourhood | None:
        return self._cut(about, None, now) if self.possible else None

    def decision(self, cut: Neighbourhood, orders: Orders | None, now: float) -> Decision:
        """What the solver found, if it still holds and is worth the upheaval."""
        schedule = self._schedule
        plans = plans_for(schedule, cut, orders, now, self._turnout_s) if orders else None
        if not plans:
            return Decision()
        if cut.new:
            return Decision.of(schedule, plans, {key_of(cut.new): _WHY})
        saved_s = sum(
            self._travel_s(schedule.plans[name]) - self._travel_s(plan)
            for name, plan in plans.items()
        )
        return Decision.of(schedule, plans, {}) if saved_s >= _LEAST_SAVING_S else Decision()

    def _cut(self, about: Place, new: Task | None, now: float) -> Neighbourhood | None:
        recent = self._history.latest(_RECENT_TASKS)
        return neighbourhood(self._schedule, about, new, recent, now, self._turnout_s)

    def _travel_s(self, plan: Plan) -> float:
        return sum(leg.trip.time_s for leg in self._schedule.legs(plan))
