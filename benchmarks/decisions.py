"""One decision, in memory. Each is booked before the next, and the clock moves on between them."""

import copy
import gc
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from benchmarks import city
from benchmarks.report import Row, ms
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.lattice import GLOBE
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import degrees
from tests.scheduling import literal


def timings(busy: Scheduler, policy: Policy, count: int = 300) -> np.ndarray:
    """Seconds for each decision that had a choice to make."""
    scheduler, seconds = replace(copy.deepcopy(busy), policy=policy), []
    for number, task in enumerate(islice(city.tasks(seed=3), count)):
        began = time.perf_counter()
        case = scheduler.consider(task, city.NOW + number / 10)
        decision = case.decide()
        if len(case.choice.slots) > 1:
            seconds.append(time.perf_counter() - began)
        scheduler.schedule.adopt(decision.plans)
        scheduler.history.add(task)
    return np.array(seconds)


def team_and_one(busy: Scheduler, policy: Policy, priority: str) -> tuple[float, float]:
    """Mean CPU seconds to decide a team of five, and its first member alone, in turns. The team
    needs every skill, and is booked. Teams that are rejected are left out."""
    scheduler, seconds = replace(copy.deepcopy(busy), policy=policy), []
    # The copy brings on a full collection, which would cost as much as thirty of Greedy's teams.
    gc.collect()
    for number, task in enumerate(islice(city.tasks(seed=3), 100)):
        one = replace(task, priority=priority)
        others = [replace(one, requires=frozenset([skill])) for skill in city.SKILLS]
        team, spent = Task.of_team([one, *others]), {}
        # Whichever goes second finds the processor's cache warm.
        for each in (team, one) if number % 2 else (one, team):
            began = time.process_time()
            decision = scheduler.decide(each, city.NOW + number / 10)
            spent[each is team] = time.process_time() - began, decision
        (team_s, decision), (one_s, _) = spent[True], spent[False]
        if decision.plans:
            seconds.append((team_s, one_s))
        scheduler.schedule.adopt(decision.plans)
        scheduler.history.add(team)
    team_s, one_s = np.mean(seconds, axis=0)
    return team_s, one_s


def peak_bytes(busy: Scheduler, policy: Policy) -> int:
    tracemalloc.start()
    timings(busy, policy, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside_literal(busy: Scheduler, settings: MeekSettings) -> tuple[float, float]:
    """Seconds for the same decision, fast and by the paper's steps. The two must agree."""
    scheduler = replace(busy, policy=Meek(settings))
    choices = (scheduler.consider(task, city.NOW).choice for task in city.tasks(seed=3))
    choice = next(choice for choice in choices if len(choice.slots) > 1)
    began = time.perf_counter()
    slot = scheduler.decide(choice.task, city.NOW).slot
    fast_s = time.perf_counter() - began

    coming = forecast(settings, choice)
    lat, lon = degrees(coming.lattice.points[:, coming.lattice.counted])
    future = literal.Job(lat, lon, None, coming.duration_s, coming.not_before, coming.finish_by)
    fleet, job = literal.responders(busy.schedule), literal.job_of(choice.task)
    began = time.perf_counter()
    pick, _ = literal.meek(fleet, job, future, coming.tau, city.NOW, coming.lattice.diagonal_km)
    literal_s = time.perf_counter() - began
    assert slot and (slot.phone, slot.position) == (pick.phone, pick.position)
    return fast_s, literal_s


def vroom_seconds(busy: Scheduler) -> float:
    """VROOM at exploration level 0, on the open tasks and one more. Its matrices are not timed."""
    import vroom

    plans = list(busy.schedule.plans.values())
    tasks = [next(city.tasks(seed=3)), *(b.task for plan in plans for b in plan.bookings)]
    places = [*(task.place for task in tasks), *(plan.phone.place for plan in plans)]
    lat, lon = np.array([(place.lat, place.lon) for place in places]).T
    problem = vroom.Input()
    problem.set_durations_matrix(
        "car", np.rint(literal.km(lat[:, None], lon[:, None], lat, lon) * 120)
    )
    for i, task in enumerate(tasks):
        window = vroom.TimeWindow(int(task.not_before - city.NOW), int(task.start_by - city.NOW))
        skills = {city.SKILLS.index(name) for name in task.requires}
        service = int(task.duration_s)
        problem.add_job(
            vroom.Job(i, i, default_service=service, skills=skills, time_windows=[window])
        )
    for i, plan in enumerate(plans):
        skills = {city.SKILLS.index(name) for name in plan.phone.capabilities}
        problem.add_vehicle(vroom.Vehicle(i, start=len(tasks) + i, skills=skills))
    began = time.perf_counter()
    problem.solve(exploration_level=0, nb_threads=1)
    return time.perf_counter() - began


def run() -> Iterator[Row]:
    thousand, ten_thousand = city.busy(1_000, 2_000), city.busy(10_000, 20_000)

    small, large = timings(thousand, Meek()), timings(ten_thousand, Meek())
    fast_s, literal_s = beside_literal(thousand, MeekSettings())
    p99 = np.percentile(small, 99)
    yield Row(
        "Meek, 1,000 phones, 1,024 points",
        f"mean {ms(small.mean())}, p99 {ms(p99)}. One decision: {ms(fast_s)} against "
        f"{ms(literal_s)} by the paper's steps, {literal_s / fast_s:,.0f}×",
        "1,000×; p99 25 ms",
        literal_s / fast_s >= 1000 and p99 <= 0.025,
    )

    slower = large.mean() / small.mean()
    peaks = peak_bytes(thousand, Meek()), peak_bytes(ten_thousand, Meek())
    yield Row(
        "Meek, 10,000 phones",
        f"mean {ms(large.mean())}, {slower:.1f}×; peak {peaks[1] / 1e6:.0f} MB, "
        f"{peaks[1] / peaks[0]:.1f}×",
        "12× of each at 1,000",
        slower <= 12 and peaks[1] / peaks[0] <= 12,
    )

    for name, policy, priority in (
        ("Meek", Meek(), "routine"),
        ("Greedy", greedy, "routine"),
        ("an emergency", Meek(), "emergency"),
    ):
        team_s, one_s = team_and_one(thousand, policy, priority)
        yield Row(
            f"A team of five, 1,000 phones, {name}",
            f"mean {ms(team_s)} against {ms(one_s)} for one task, {team_s / one_s:.1f}×",
            "6×",
            team_s / one_s <= 6,
        )

    ten, paper = city.busy(10, 20), MeekSettings(GLOBE, step_deg=1.0)
    for name, settings in (
        ("the paper's 65,341 points", paper),
        ("65,341 points in the city, all in reach", MeekSettings(points=65_341)),
    ):
        mean_s = timings(ten, Meek(settings), 40).mean()
        fast_s, literal_s = beside_literal(ten, settings)
        measured = f"mean {ms(mean_s)}. One decision: {ms(fast_s)} against {ms(literal_s)}"
        yield Row(f"Meek, 10 phones, {name}", measured, "50 ms", mean_s <= 0.05)

    small, large = timings(thousand, greedy).mean(), timings(ten_thousand, greedy).mean()
    yield Row(
        "Greedy, 10,000 phones",
        f"mean {ms(large)}, {large / small:.1f}× its {ms(small)} at 1,000",
        "12×; 2 ms",
        large / small <= 12 and large <= 0.002,
    )

    hundred = city.busy(100, 500)
    vroom_s = vroom_seconds(hundred)
    for name, policy in (("Meek", Meek()), ("Greedy", greedy)):
        own_s = timings(hundred, policy, 100).mean()
        yield Row(
            f"{name}, 100 phones, 500 open tasks",
            f"{ms(own_s)} against VROOM's {ms(vroom_s)}, {vroom_s / own_s:,.0f}×",
            "100×",
            vroom_s / own_s >= 100,
        )
