import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Booking, Phone, Plan, Task
from meek.coordinator.scheduling.policies import load_policy
from meek.coordinator.scheduling.policies.foresight import foresight
from meek.coordinator.scheduling.policies.foresight.demand import learn_demand
from meek.coordinator.scheduling.policies.foresight.futures import draw_futures
from meek.coordinator.scheduling.policies.foresight.neighbourhood import (
    MAX_PHONES,
    neighbourhood_of,
)
from meek.coordinator.scheduling.policies.foresight.rollout import play
from meek.coordinator.scheduling.policies.foresight.worth import (
    TRAVEL_COST,
    WAIT_COST,
    appraise,
    slot_costs_s,
)
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.lab.outcomes import measure
from meek.lab.scenario import Scenario
from meek.lab.simulate import simulate
from meek.lab.town import START, Town
from meek.travel.geo import KM_PER_DEGREE, Place, distances_km

pytestmark = pytest.mark.filterwarnings("error")

YEAR_S = 365 * 86_400


def east(km):
    return Place(0, km / KM_PER_DEGREE)


def phone(name, km, skills="aid"):
    return Phone(name, east(km), frozenset(skills.split()), 30)


def call(km, needs="aid", at=START, lead_s=0, reach_s=900, duration_s=1800):
    opens = at + lead_s
    finish_by = opens + reach_s + duration_s
    return Task(f"t{at}", at, east(km), frozenset(needs.split()), duration_s, opens, finish_by)


def calls_before(km, needs="aid", until=START, every_s=1800, count=100, **terms):
    return [call(km, needs, until - every_s * (count - i), **terms) for i in range(count)]


def consider(phones, task, history=(), now=START, turnout_s=0, policy=foresight):
    return Scheduler(Schedule(phones), policy, turnout_s, 0, History(history)).consider(task, now)


def decide(*arguments, **named):
    return consider(*arguments, **named).decide()


def interval_s(history):
    choice = consider([phone("a", 0), phone("b", 1)], call(0), history).choice
    return learn_demand(choice, neighbourhood_of(choice)).interval_s


def under_way(seed, phones, booked, turnout_s=60):
    """A scheduler with plans full of urgent and planned work, and the tasks that come next."""
    town, rng = Town(seed), np.random.default_rng(seed)
    stations = [p.place for p in town.fleet(4)]  # shared, so that distances tie
    fleet = [replace(p, place=stations[i % 4]) for i, p in enumerate(town.fleet(phones))]
    tasks = []
    for task in town.calls(3 * (booked + 20) / phones, phones):
        lead_s, more_s = [(0, 0), (0, 9000), (rng.uniform(0, 9000), 3000)][rng.integers(3)]
        opens, finish_by = task.not_before + lead_s, task.finish_by + lead_s + more_s
        tasks.append(replace(task, not_before=opens, finish_by=finish_by))
    scheduler = Scheduler(Schedule(fleet), foresight, turnout_s, seed)
    for task in tasks[:booked]:
        scheduler.schedule.adopt(scheduler.consider(task, task.arrival).decide(greedy).plans)
        scheduler.history.add(task)
    return scheduler, tasks[booked : booked + 12]


def test_it_turns_away_fewer_calls_than_every_other_policy():
    scenario = Town(3).scenario(12, 36, 15)
    accepted = {
        name: measure(simulate(scenario, load_policy(name))).accepted
        for name in ("greedy", "meek", "thrifty", "foresight")
    }
    assert accepted.pop("foresight") > max(accepted.values())


def test_the_very_first_task_spares_a_rare_skill():
    phones = [phone("medic", 0, "aid medic"), phone("plain", 1)]
    assert decide(phones, call(0)).slot.phone == "plain"


@pytest.mark.parametrize(("wanted", "sent"), [("boat", "diver"), ("dive", "sailor")])
def test_it_spares_the_skill_that_calls_have_asked_for(wanted, sent):
    phones = [phone("sailor", 1, "aid boat"), phone("diver", -1, "aid dive")]
    assert decide(phones, call(0), calls_before(0, wanted)).slot.phone == sent


@pytest.mark.parametrize("age_s", [0, 9 * YEAR_S, -YEAR_S])
@pytest.mark.parametrize(("busy_km", "sent"), [(9, "west"), (-9, "east")])
def test_it_keeps_a_phone_where_calls_came_from_however_old_the_log(busy_km, sent, age_s):
    history = calls_before(busy_km, until=START - age_s)
    assert decide([phone("east", 3), phone("west", -4)], call(0), history).slot.phone == sent


def test_it_follows_demand_to_a_new_place():
    history = calls_before(-9, until=START - 86_400, count=2000) + calls_before(9, count=300)
    assert decide([phone("east", 3), phone("west", -4)], call(0), history).slot.phone == "west"


def test_it_leaves_room_for_planned_work_a_day_ahead():
    terms = {"lead_s": 86_400, "reach_s": 600}
    phones = [phone("medic", 0, "aid medic"), phone("plain", 10)]
    history = calls_before(0, "medic", every_s=1500, **terms)
    case = consider(phones, call(0, **terms), history)
    assert case.decide().slot.phone == "plain"

    # Only the futures can have seen it: the rule of thumb would spare the other its 10 km.
    near = neighbourhood_of(case.choice)
    worth = appraise(learn_demand(case.choice, near), near)
    assert near.slots[slot_costs_s(case.choice, near, worth).argmin()].phone == "medic"


def test_a_call_that_can_wait_adds_less_to_a_phones_worth():
    phones = [phone("sailor", 1, "aid boat"), phone("diver", -1, "aid dive")]
    history = calls_before(0, "boat", count=50) + calls_before(0, "dive", count=50, reach_s=14_400)
    choice = consider(phones, call(0), history).choice
    near = neighbourhood_of(choice)
    worth = appraise(learn_demand(choice, near), near)
    sailor, diver = (near.profiles.index(p.capabilities) for p in phones)
    assert worth.at[sailor, 0] > 2 * worth.at[diver, 0]


def test_with_nothing_at_stake_it_sends_the_nearest():
    phones = [phone(f"p{km}", km) for km in (4, 3, 1, 2, 5, 6)]
    assert decide(phones, call(0), calls_before(0, every_s=86_400)).slot.phone == "p1"


@pytest.mark.parametrize("recent", [0, 1, 2, 3, 20, 40])
def test_the_silence_after_a_primed_log_does_not_lower_the_rate(recent):
    primed = calls_before(0, until=START - 9 * YEAR_S, every_s=300)
    history = primed + calls_before(0, every_s=300, count=recent)
    assert interval_s(history) == pytest.approx(300, rel=0.2)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_nor_does_that_after_a_very_short_log(count):
    primed = calls_before(0, until=START - 9 * YEAR_S, every_s=300, count=count)
    assert interval_s([*primed, call(0, at=START - 300)]) < 3600


def test_the_rate_follows_a_surge():
    calm = calls_before(0, until=START - 4000, every_s=300)
    assert interval_s(calm + calls_before(0, every_s=100, count=40)) < 150


@pytest.mark.parametrize("phones", [12, 4 * MAX_PHONES])
def test_a_restart_changes_no_decision_though_it_reorders_the_rows(phones):
    running, tasks = under_way(1, phones, 3 * phones)
    schedule = Schedule()
    for name in sorted(running.schedule.plans, key=lambda name: name[::-1], reverse=True):
        schedule.put(running.schedule.plans[name])
    history = History(reversed(running.history.latest(len(running.history))))
    restarted = replace(running, schedule=schedule, history=history)
    assert schedule.profiles != running.schedule.profiles
    slots = [running.decide(task, task.arrival).slot for task in tasks]
    assert slots == [restarted.decide(task, task.arrival).slot for task in tasks]
    assert sum("played forward" in slot.why for slot in slots if slot) > 5


def test_a_quote_foretells_its_submit_but_another_seed_draws_other_futures():
    scheduler, tasks = under_way(2, 12, 30)
    slots = [scheduler.decide(task, task.arrival).slot for task in tasks]
    assert slots == [scheduler.decide(replace(t, id="quote"), t.arrival).slot for t in tasks]
    assert slots != [replace(scheduler, seed=9).decide(t, t.arrival).slot for t in tasks]


def test_the_names_of_skills_mean_nothing():
    scenario = Town(4).scenario(10, 8, 12)

    def renamed(skills):
        return frozenset({"aid": "z", "medic": "y", "fire": "x"}[skill] for skill in skills)

    other = Scenario(
        [replace(p, capabilities=renamed(p.capabilities)) for p in scenario.phones],
        [replace(t, requires=renamed(t.requires)) for t in scenario.tasks],
    )
    ours, theirs = (simulate(s, foresight) for s in (scenario, other))
    assert [(o.phone, o.start) for o in ours] == [(o.phone, o.start) for o in theirs]


def test_a_large_fleet_is_cut_to_a_neighbourhood_that_holds_the_plain_phone_too():
    medics = [phone(f"m{i:03}", i / 1000, "aid medic") for i in range(900)]
    case = consider([*medics, phone("plain", 1)], call(0), calls_before(0, "medic", every_s=2))
    near = neighbourhood_of(case.choice)
    assert len(near.last) == MAX_PHONES
    assert {"m000", "plain"} <= {slot.phone for slot in near.slots}


def test_a_moved_task_counts_from_now_and_not_from_its_arrival():
    moved = call(0, at=START - 7200, reach_s=8100)
    history = [*calls_before(9, until=START - 7200), moved, *calls_before(9, count=3)]
    slot = decide([phone("east", 3), phone("west", -4)], moved, history, turnout_s=60).slot
    assert (slot.phone, slot.start) == ("west", pytest.approx(START + 60 + 480))


def test_one_phone_with_hundreds_of_slots_gets_one_of_them():
    plan = Plan(phone("a", 0), tuple(Booking(call(0), START + 7200 * i) for i in range(1, 400)))
    scheduler = Scheduler(Schedule(), foresight)
    scheduler.schedule.put(plan)
    case = scheduler.consider(call(1, reach_s=YEAR_S), START)
    assert len(case.choice.slots) == 400
    assert case.decide().slot.position == 0


@pytest.mark.parametrize("seed", range(25))
def test_extreme_fleets_and_tasks_always_get_a_finite_outlook(seed):
    rng = np.random.default_rng(seed)

    def any_of(*values):
        return values[rng.integers(len(values))]

    def place():
        return any_of(Place(90, 0), Place(0, 180), Place(0, -179.999), east(0), east(0), east(1))

    def skills():
        return frozenset(any_of("", "", "a", "b", "ab"))

    phones = [
        Phone(f"p{i}", place(), skills(), any_of(0.1, 30, 2000), any_of(math.inf, START + 9000))
        for i in range(any_of(2, 5, 70))
    ]
    scheduler = Scheduler(Schedule(phones), foresight, any_of(0, 60, 7200), seed)
    now, step_s = START, any_of(0, 1, 3000)
    for i in range(25):
        now += step_s
        opens, duration_s = now + any_of(-YEAR_S, 0, 0, YEAR_S), any_of(0, 1, 1800, 30 * 86_400)
        finish_by = max(now, opens) + duration_s + any_of(-5, 0, 900, 10 * YEAR_S, 10 * YEAR_S)
        task = Task(f"t{i}", now, place(), skills(), duration_s, opens, finish_by)
        case = scheduler.consider(task, now)
        decision = case.decide()
        assert (decision.slot is None) == (len(case.choice.slots) == 0)
        if decision.slot:
            assert "nan" not in decision.slot.why
            plan = decision.plans[decision.slot.phone]
            scheduler.schedule.put(replace(plan, busy_until=any_of(-np.inf, now + 600)))
        scheduler.history.add(task)


@dataclass
class PlainGap:
    profile: int
    place: int
    free_at: float
    due_at: float
    target: np.ndarray
    s_per_km: float
    onward_s_per_km: float


def plain_refusals(choice, near, worth, futures, slot, future):
    """One lane of the rollout, a gap and a call at a time."""
    demand, g = futures.demand, near.gaps
    places = np.hstack([demand.places, g.origin])
    fields = zip(g.free_at, g.due_at, g.target.T, g.s_per_km, g.onward_s_per_km, strict=True)
    gaps = [PlainGap(near.profile[i], worth.examples + i, *rest) for i, rest in enumerate(fields)]
    after, begins = gaps[near.slot_gap[slot]], near.slots.start[slot] - choice.ready_at
    gaps.append(replace(after, due_at=begins, target=places[:, 0], onward_s_per_km=after.s_per_km))
    after.place, after.free_at = 0, begins + choice.task.duration_s
    refused = 0
    for step in futures.comes[:, future].nonzero()[0]:
        example, opens = futures.example[step, future], futures.opens[step, future]
        duration_s, here, offers = demand.duration_s[example], places[:, [example]], []
        for row, gap in enumerate(gaps):
            travel_s = distances_km(here, places[:, gap.place])[0] * gap.s_per_km
            start = max(opens, max(gap.free_at, futures.ready_at[step, future]) + travel_s)
            back_at = start + duration_s + distances_km(here, gap.target)[0] * gap.onward_s_per_km
            in_time = start <= opens + demand.slack_s[example] and back_at <= gap.due_at
            if in_time and demand.able[gap.profile, example]:
                cost = worth.at[gap.profile, gap.place] * duration_s
                offers.append((cost + TRAVEL_COST * travel_s + WAIT_COST * start, -row, start))
        if offers:
            _, row, start = min(offers)
            gaps[-row].place, gaps[-row].free_at = example, start + duration_s
        refused += not offers
    return refused


@pytest.mark.parametrize("seed", range(3))
def test_the_arrays_refuse_the_same_calls_as_a_plain_loop(seed):
    scheduler, tasks = under_way(seed, 5, 20)
    choices = (scheduler.consider(task, task.arrival).choice for task in tasks)
    choice = max(choices, key=lambda c: (len(c.slots) > 2, c.task.not_before - c.now))
    near = neighbourhood_of(choice)
    demand = learn_demand(choice, near)
    worth, futures = appraise(demand, near), draw_futures(choice, near, demand)
    few = {
        name: getattr(futures, name)[:, :8] for name in ("example", "opens", "ready_at", "comes")
    }
    futures, tried = replace(futures, **few), np.arange(3)
    plain = [[plain_refusals(choice, near, worth, futures, s, f) for f in range(8)] for s in tried]
    assert np.sum(plain) > 0
    assert play(choice, near, worth, futures, tried).refused == pytest.approx(
        np.mean(plain, axis=1)
    )
