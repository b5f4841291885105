"""The conditions of a run, and the simulator that suits them."""

from collections.abc import Iterable
from dataclasses import dataclass

from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.model import Task
from meek.coordinator.settings import Settings
from meek.lab.outcomes import Run
from meek.lab.scenario import Scenario
from meek.lab.simulate import IdealRun
from meek.phone_agent.emulated.habits import Habits
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE


@dataclass(frozen=True, slots=True)
class Conditions:
    settings: Settings
    habits: Habits
    """Its seed is the policy's too."""
    travel: Travel = STRAIGHT_LINE
    """What the coordinator plans by. The phones have their own, in their habits."""

    @property
    def realistic(self) -> bool:
        return self.habits.realism is not None

    def run(self, scenario: Scenario, policy: Policy, prime: Iterable[Task] = ()) -> Run:
        settings, habits, travel = self.settings, self.habits, self.travel
        if self.realistic:
            from meek.lab.realistic.simulation import Simulation

            tally = Simulation(scenario, policy, settings, habits, prime=prime, travel=travel).run()
            return Run(tally.outcomes(), tally.post_moves, tally.phone_changes)
        ideal = IdealRun(scenario, policy, settings, seed=habits.seed, prime=prime, travel=travel)
        return Run(ideal.outcomes, ideal.post_moves, ideal.phone_changes, ideal.turned_round)

    def extra_measures(self, run: Run) -> dict[str, float]:
        """Of posts and of flexible tasks, where the run has them."""
        extra: dict[str, float] = {}
        if self.settings.posts:
            extra["posts"] = len(run.post_moves)
            extra["post_km"] = round(sum(move.km for move in run.post_moves), 3)
        if any(outcome.task.flexible for outcome in run.outcomes):
            extra["phone_changes"] = run.phone_changes
        return extra
