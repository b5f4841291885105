"""The conditions of a run, and the simulator that suits them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.model import Task
from meek.coordinator.settings import Settings
from meek.lab.outcomes import Outcome, PostMove
from meek.lab.scenario import Scenario
from meek.lab.simulate import simulate
from meek.phone_agent.habits import Habits
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE


@dataclass(frozen=True, slots=True)
class Run:
    outcomes: list[Outcome]
    post_moves: list[PostMove] = field(default_factory=list)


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
        if not self.realistic:
            turnout_s, seed = self.settings.turnout_s, self.habits.seed
            return Run(
                simulate(
                    scenario,
                    policy,
                    turnout_s=turnout_s,
                    seed=seed,
                    prime=prime,
                    travel=self.travel,
                    settings=self.settings,
                )
            )
        from meek.lab.realistic.simulation import Simulation

        tally = Simulation(
            scenario, policy, self.settings, self.habits, prime=prime, travel=self.travel
        ).run()
        return Run(tally.outcomes(), tally.post_moves)
