"""A scenario through the live scheduler, with phones that do exactly as booked.

It leaves out the dispatcher, which makes it many times quicker. A test holds it to the decisions
that the dispatcher takes for such phones.
"""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.decision import Decision
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.posts import Posts
from meek.coordinator.scheduling.rearranging import solver
from meek.coordinator.scheduling.rearranging.replanning import Puzzle, Replanner
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.scheduling.verdicts import Verdict
from meek.coordinator.settings import Settings
from meek.lab.outcomes import Outcome, PostMove
from meek.lab.scenario import Scenario
from meek.travel.geo import Place
from meek.travel.model import Travel, Way
from meek.travel.straight import STRAIGHT_LINE


@dataclass(frozen=True, slots=True)
class _Journey:
    post: Place
    left_at: float
    way: Way


class IdealRun:
    def __init__(
        self,
        scenario: Scenario,
        policy: Policy,
        settings: Settings,
        *,
        seed: int = 0,
        prime: Iterable[Task] = (),
        travel: Travel = STRAIGHT_LINE,
    ) -> None:
        history = History(prime)
        self._schedule = Schedule(scenario.phones, travel, settings.travel_margin_s)
        self._scheduler = Scheduler(
            self._schedule, policy, settings.turnout_s, seed, history, settings.max_delay_s
        )
        self._posts = settings.posts and Posts(
            settings.posts, self._schedule, history, settings.turnout_s
        )
        self._replanner = Replanner(self._scheduler) if settings.replan else None
        self._endings: list[tuple[float, str]] = []
        self._journeys: dict[str, _Journey] = {}
        self._outcomes: dict[tuple[str, int], Outcome] = {}
        self.post_moves: list[PostMove] = []
        self.turned_round: list[PostMove] = []
        """Trips to flexible bookings that an emergency cut short."""
        self.phone_changes = 0
        """Of flexible bookings."""
        for task in scenario.tasks:
            self._run_until(task.arrival)
            if self._answer(task):
                self._tidy(task.place, task.arrival)
        self._posts = None
        self._run_until(math.inf)
        self.post_moves.sort(key=lambda move: move.leave)

    @property
    def outcomes(self) -> list[Outcome]:
        """One for each member, in the scenario's order."""
        return list(self._outcomes.values())

    def _run_until(self, time: float) -> None:
        schedule = self._schedule
        while self._endings and self._endings[0][0] <= time:
            end, name = heapq.heappop(self._endings)
            self._travel_until(end)
            while (plan := schedule.plans[name]).bookings and plan.bookings[0].end <= end:
                leg = next(schedule.legs(plan))
                task = leg.booking.task
                self._travelled(task, leg.trip.distance_km)
                schedule.put(plan.holding(plan.bookings[1:]).starting_from(task.place))
                self._send_to_posts(task.place, end)
        self._travel_until(time)

    def _answer(self, task: Task) -> bool:
        scheduler, now = self._scheduler, task.arrival
        case = scheduler.consider(task, now)
        decision = case.decide()
        replanner = self._replanner
        if replanner and replanner.possible and not decision.placements:
            bookings_in_the_way = case.searches[0].verdicts().counts()[Verdict.BUSY]
            puzzle = replanner.to_fit(task, now) if bookings_in_the_way else None
            decision = self._solved(puzzle, now)
        if decision.placements:
            self._carry_out(decision, now)
        else:
            reason = case.rejection()[0].reason
            self._outcomes |= {(task.id, m.member): Outcome(m, reason=reason) for m in task.members}
        scheduler.history.add(task)
        return bool(decision.placements)

    def _tidy(self, about: Place, now: float) -> None:
        """What the coordinator does between requests, once it has accepted a task."""
        if self._replanner:
            self._carry_out(self._solved(self._replanner.to_improve(about, now), now), now)
        if self._posts:
            self._posts.note_accepted()
            self._send_to_posts(about, now)

    def _solved(self, puzzle: Puzzle | None, now: float) -> Decision:
        if not (puzzle and self._replanner):
            return Decision()
        solver.solve(puzzle)
        return self._replanner.decision(puzzle, now)

    def _carry_out(self, decision: Decision, now: float) -> None:
        schedule = self._schedule
        for name, plan in decision.plans.items():
            old = schedule.plans[name]
            if plan.phone.place != old.phone.place:
                leg = next(schedule.legs(old))
                trip = schedule.travel.trip(leg.origin, plan.phone.place, old.phone.pace)
                task = leg.booking.task
                self.turned_round.append(PostMove(name, leg.leave_by, task.place, trip.distance_km))
                self._travelled(task, trip.distance_km)
            journey = self._journeys.get(name)
            if journey and not (self._posts and self._posts.allows(plan, journey.post, now)):
                self._stop(name, now)
        schedule.adopt(decision.plans)
        for placed in (*decision.shifted, *decision.placements):
            member, slot = placed.task, placed.slot
            heapq.heappush(self._endings, (slot.start + member.duration_s, slot.phone))
            old_outcome = self._outcomes.get(
                (member.id, member.member), Outcome(member, slot.phone)
            )
            self.phone_changes += old_outcome.phone != slot.phone
            self._outcomes[member.id, member.member] = replace(
                old_outcome, phone=slot.phone, start=slot.start
            )

    def _travelled(self, task: Task, km: float) -> None:
        outcome = self._outcomes[task.id, task.member]
        self._outcomes[task.id, task.member] = replace(outcome, move_km=outcome.move_km + km)

    def _send_to_posts(self, near: Place, now: float) -> None:
        if not self._posts:
            return
        held = {name: journey.post for name, journey in self._journeys.items()}
        for name, post in self._posts.suggest(now, near, held, lambda _: True).items():
            if name in self._journeys:
                self._stop(name, now)
            phone = self._schedule.plans[name].phone
            way = self._schedule.travel.way(phone.place, post.place, phone.pace)
            self._journeys[name] = _Journey(post.place, now, way)

    def _travel_until(self, time: float) -> None:
        """A phone on its way to a post is planned from where it is."""
        for name, journey in list(self._journeys.items()):
            place = journey.way.place_after(time - journey.left_at)
            self._schedule.put(self._schedule.plans[name].starting_from(place))
            if time >= journey.left_at + journey.way.trip.time_s:
                self._stop(name, time)

    def _stop(self, name: str, now: float) -> None:
        journey = self._journeys.pop(name)
        trip = journey.way.trip
        share = min(1.0, (now - journey.left_at) / trip.time_s) if trip.time_s else 1.0
        self.post_moves.append(
            PostMove(name, journey.left_at, journey.post, share * trip.distance_km)
        )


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
    settings = replace(settings or Settings(), turnout_s=turnout_s)
    return IdealRun(scenario, policy, settings, seed=seed, prime=prime, travel=travel).outcomes
