"""Teams against a search of every way to staff them, and what making room may and may not do."""

import itertools
import math
import random
from dataclasses import replace

import pytest

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Place
from tests.scheduling import literal

SLACK_S = 1e-4
POLICIES = {
    **{name: BUILT_IN[name] for name in ("greedy", "thrifty", "soonest", "random")},
    "meek": Meek(MeekSettings(points=16)),
    "own": lambda choice: (slot := max(choice.slots, key=lambda s: s.start)).at(slot.latest_start),
}


def world(seed, flexible, shifts):
    rng = random.Random(seed)

    def place():
        return Place(rng.uniform(47.58, 47.64), rng.uniform(-122.37, -122.29))

    def phone(name):
        begins = rng.uniform(0, 6000)
        hours = (
            rng.choice([math.inf, 12_000]),
            rng.choice([-math.inf, 900]),
            ((begins, begins + 900),),
        )
        skills = frozenset(rng.sample("abc", rng.randint(1, 3)))
        return Phone(
            name, place(), skills, rng.choice([30, 60]), *hours[: rng.choice([0, 3]) * shifts]
        )

    tasks, now = [], 0.0
    for number in range(16):
        now += rng.choice([0, 100, 600])
        opens, room_s = now + rng.choice([0, 0, 2000]), rng.choice([500, 1200, 6000])
        size = rng.choice([1, 1, 2, 3, 4])
        shared = Task(
            f"t{number}",
            now,
            place(),
            frozenset(),
            0,
            opens,
            0,
            rng.choice(["routine", "routine", "urgent", "emergency"]),
        )
        shared = replace(
            shared,
            flexible=flexible and rng.random() < 0.6,
            together=size > 1 and rng.random() < 0.4,
        )
        members = [
            replace(
                shared,
                requires=frozenset(rng.sample("abc", rng.randint(0, 2))),
                duration_s=s,
                finish_by=opens + room_s + s,
            )
            for s in rng.choices([0, 300, 1200], k=size)
        ]
        tasks.append(Task.of_team(members))
    return [phone(f"p{i}") for i in range(rng.randint(2, 5))], tasks


def trip_s(phone, a, b, margin_s):
    return float(literal.km(a.lat, a.lon, b.lat, b.lon)) / phone.max_speed_kmh * 3600 + margin_s


def windows(plan, task, ready_at, margin_s):
    """Each stretch of time in which this phone could start the task."""
    phone = plan.phone
    if not task.requires <= phone.capabilities:
        return
    place, free_at = phone.place, max(ready_at, phone.available_from)
    edges = [-math.inf, *itertools.chain(*phone.breaks), phone.available_until]
    for following in [*plan.bookings, None]:
        for on, off in zip(edges[::2], edges[1::2], strict=True):
            first = max(
                max(free_at, on) + trip_s(phone, place, task.place, margin_s), task.not_before
            )
            ends_by = min(off, task.finish_by)
            if following:
                leaves = following.start - trip_s(phone, task.place, following.task.place, margin_s)
                if any(leaves < b - SLACK_S and following.start > a for a, b in phone.breaks):
                    continue
                ends_by = min(ends_by, leaves)
            if first <= ends_by - task.duration_s + 1e-6:
                yield first, ends_by - task.duration_s
        if following:
            place, free_at = following.task.place, max(free_at, following.end)


def staffings(schedule, task, ready_at):
    """For each way to give the members distinct phones, the time by which all have started."""
    options = [
        [
            (name, *w)
            for name, plan in schedule.plans.items()
            for w in windows(plan, m, ready_at, schedule.margin_s)
        ]
        for m in task.members
    ]
    for way in itertools.product(*options):
        names, firsts, lasts = zip(*way, strict=True)
        if len(set(names)) == len(way) and (not task.together or max(firsts) <= min(lasts) + 1e-6):
            yield max(firsts)


def bookings(schedule):
    plans = schedule.plans.items()
    return {(b.task.id, b.task.member): (name, b) for name, plan in plans for b in plan.bookings}


def assert_feasible(schedule):
    for plan in schedule.plans.values():
        phone = plan.phone
        place, free_at = phone.place, phone.available_from
        assert len({booking.task.id for booking in plan.bookings}) == len(plan.bookings)
        for booking in plan.bookings:
            task = booking.task
            leaves = booking.start - trip_s(phone, place, task.place, schedule.margin_s)
            assert task.requires <= phone.capabilities
            assert task.not_before - SLACK_S <= booking.start
            assert booking.end <= min(task.finish_by, phone.available_until) + SLACK_S
            assert free_at <= leaves + SLACK_S
            assert not any(
                leaves < b - SLACK_S and booking.end > a + SLACK_S for a, b in phone.breaks
            )
            place, free_at = task.place, booking.end


def play(seed, policy, flexible):
    """Each decision, with the bookings before it and every staffing that there was."""
    phones, tasks = world(seed, flexible, shifts=seed % 2)
    schedule = Schedule(phones, margin_s=40 * (seed % 3 == 0))
    scheduler = Scheduler(schedule, POLICIES[policy], turnout_s=60)
    for task in tasks:
        for plan in list(schedule.plans.values()):
            while plan.bookings and plan.bookings[0].end <= task.arrival:
                plan = plan.holding(plan.bookings[1:]).starting_from(plan.bookings[0].task.place)
            schedule.put(plan)
        before, plans = bookings(schedule), dict(schedule.plans)
        possible = list(staffings(schedule, task, task.arrival + 60))
        case = scheduler.consider(task, task.arrival)
        decision = case.decide()
        assert schedule.plans == plans, "deciding changed a plan"
        assert decision.placements or case.rejection()[0].detail
        schedule.adopt(decision.plans)
        assert_feasible(schedule)
        yield task, decision, possible, before, bookings(schedule), plans
        scheduler.history.add(task)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_team_is_booked_whole_exactly_when_some_staffing_exists(policy):
    teams = 0
    for seed in range(40):
        for task, decision, possible, before, after, _ in play(seed, policy, flexible=False):
            new = [after[key] for key in after if key not in before]
            assert len(new) == len(decision.placements) == len(task.members) * bool(possible), seed
            assert all(after[key] == before[key] for key in before)
            starts = [booking.start for _, booking in new]
            if new and task.together:
                assert len(set(starts)) == 1
            if new and (task.together or task.priority == "emergency"):
                assert max(starts) == pytest.approx(min(possible), abs=0.01), seed
            if new and task.priority == "urgent":
                assert max(starts) <= min(possible) + 300.01, seed
            teams += len(new) > 2
    assert teams > 20


@pytest.mark.parametrize("policy", ["greedy", "own"])
def test_making_room_moves_only_flexible_bookings_and_drops_none(policy):
    slid = rehoused = only_by_room = 0
    for seed in range(300):
        for task, decision, possible, before, after, plans in play(seed, policy, flexible=True):
            assert decision.placements or not possible, seed
            assert len(after) - len(before) == len(decision.placements) in (0, len(task.members))
            changed = [key for key in before if after[key] != before[key]]
            assert sorted(changed) == sorted((p.task.id, p.task.member) for p in decision.shifted)
            for key in changed:
                (old_phone, old), (new_phone, new) = before[key], after[key]
                assert (
                    old.task.flexible and old.start >= task.arrival <= new.start - 60 + SLACK_S
                ), seed
                plan = plans[old_phone]
                leaves = old.start - trip_s(plan.phone, plan.phone.place, old.task.place, 0)
                set_out = plan.bookings[0] == old and leaves < task.arrival - SLACK_S
                assert not set_out or task.priority == "emergency", seed
                slid, rehoused = (
                    slid + (old_phone == new_phone),
                    rehoused + (old_phone != new_phone),
                )
            only_by_room += bool(decision.placements and not possible)
    assert min(slid, rehoused, only_by_room) > 10
