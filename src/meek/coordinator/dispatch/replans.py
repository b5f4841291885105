"""Replanning, which takes too long to be done within a step.

The dispatcher sets a `Puzzle`, somebody else solves it while reports and emergencies are handled,
and the dispatcher then takes from the answer what still holds.
"""

from dataclasses import dataclass

from meek.coordinator.dispatch import placing
from meek.coordinator.dispatch.region import Region
from meek.coordinator.scheduling import solver
from meek.coordinator.scheduling.decision import Decision
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies.greedy import greedy
from meek.coordinator.scheduling.replanner import Replanner
from meek.coordinator.scheduling.replanning import Neighbourhood, Orders
from meek.travel.geo import Place


@dataclass(slots=True)
class Puzzle:
    cut: Neighbourhood
    seed: int
    orders: Orders | None = None

    def solve(self) -> None:
        """In any thread."""
        self.orders = solver.solve(self.cut, self.seed)


class Replans:
    def __init__(self, region: Region) -> None:
        self._region, self._replanner = region, Replanner(region.scheduler)
        self._solved: Puzzle | None = None
        self.improve_about: Place | None = None
        """The place of the last task that was accepted, until plans there have been looked at."""

    @property
    def possible(self) -> bool:
        return self._region.settings.replan and self._replanner.possible

    def to_fit(self, task: Task, now: float) -> Puzzle | None:
        scheduler = self._region.scheduler
        case = scheduler.consider(task, now)
        cut = None if case.decide(greedy).placements else self._replanner.to_fit(case, now)
        return cut and Puzzle(cut, scheduler.seed)

    def to_improve(self, now: float) -> Puzzle | None:
        about, self.improve_about = self.improve_about, None
        cut = self._replanner.to_improve(about, now) if about and self.possible else None
        return cut and Puzzle(cut, self._region.scheduler.seed)

    def take(self, puzzle: Puzzle, now: float) -> None:
        """Better plans are adopted now. Room for a task is made only when that task is handled."""
        if puzzle.cut.new:
            self._solved = puzzle
            return
        decision = self._replanner.decision(puzzle.cut, puzzle.orders, now)
        self._region.adopt(decision.plans, now)
        placing.shift(self._region, decision.shifted, now, "coordinator", "to save travel")

    def room_for(self, task: Task, now: float) -> Decision:
        """What was found for this very task, if anything."""
        puzzle, self._solved = self._solved, None
        if puzzle is None or puzzle.cut.new is None or puzzle.cut.new.task != task:
            return Decision()
        return self._replanner.decision(puzzle.cut, puzzle.orders, now)
