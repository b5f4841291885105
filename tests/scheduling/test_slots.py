"""Under any policy, every booking meets the five criteria and no task with a slot is rejected."""

import math
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meek.coordinator.scheduling import timeline
from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Place
from tests.scheduling import literal

NOW = 1_799_139_600.0
HERE, NORTH = Place(47.6, -122.3), Place(47.7, -122.3)
TO_NORTH_S = float(literal.km(47.6, -122.3, 47.7, -122.3)) / 30 * 3600


def places(lats, lons):
    return st.builds(Place, lats, lons)


REGIONS = {
    "town": places(st.floats(47.5, 47.7), st.floats(-122.4, -122.2)),
    "antimeridian": places(st.floats(-0.1, 0.1), st.floats(179.9, 180) | st.floats(-180, -179.9)),
    "north pole": places(st.floats(89.9, 90), st.floats(-180, 180)),
    "south pole": places(st.floats(-90, -89.9), st.floats(-180, 180)),
}
skills = st.frozensets(st.sampled_from("abc"))
seconds = st.sampled_from([0, 0, 600, 1800]) | st.floats(0, 7200)


@st.composite
def cases(draw):
    anywhere = REGIONS[draw(st.sampled_from(sorted(REGIONS)))]
    spot = st.sampled_from(draw(st.lists(anywhere, min_size=2, max_size=3))) | anywhere
    shift = st.just(math.inf) | st.floats(NOW, NOW + 20_000)
    phones = [
        Phone(f"p{i}", draw(spot), draw(skills), draw(st.floats(5, 120)), draw(shift))
        for i in range(draw(st.integers(1, 4)))
    ]
    tasks, now = [], NOW
    for i in range(draw(st.integers(1, 12))):
        now += draw(seconds) / 4
        opens, duration = now + draw(seconds), draw(seconds)
        closes = opens + duration + draw(seconds)
        tasks.append(Task(f"t{i}", now, draw(spot), draw(skills), duration, opens, closes))
    return phones, tasks, draw(st.sampled_from([0, 60]))


@pytest.mark.parametrize("policy", sorted(BUILT_IN))
@settings(max_examples=60, deadline=None, derandomize=True)
@given(cases())
def test_bookings_are_feasible_and_only_tasks_without_a_slot_are_rejected(policy, case):
    phones, tasks, turnout_s = case
    scheduler, booked = Scheduler(Schedule(phones), BUILT_IN[policy], turnout_s), {}
    for task in tasks:
        fleet, job = literal.responders(scheduler.schedule), literal.job_of(task)
        decision, ready_at = scheduler.decide(task, task.arrival), task.arrival + turnout_s
        if slot := decision.slot:
            allowed = literal.options(fleet, job, ready_at, slack_s=1e-5)
            (same,) = (o for o in allowed if (o.phone, o.position) == (slot.phone, slot.position))
            assert slot.start >= same.start - 1e-5
            scheduler.schedule.adopt(decision.plans)
            booked[task.id] = (slot.phone, slot.start)
        else:
            assert not literal.options(fleet, job, ready_at, slack_s=0)
            assert scheduler.consider(task, task.arrival).rejection()[0].detail
        scheduler.history.add(task)

    final = {}
    for name, plan in scheduler.schedule.plans.items():
        place, free_at = plan.phone.place, NOW
        for booking in plan.bookings:
            task = booking.task
            km = literal.km(place.lat, place.lon, task.place.lat, task.place.lon)
            assert task.requires <= plan.phone.capabilities
            assert task.not_before <= booking.start
            assert booking.end <= min(task.finish_by, plan.phone.available_until) + 1e-5
            assert free_at + km / plan.phone.max_speed_kmh * 3600 <= booking.start + 1e-5
            place, free_at = task.place, booking.end
            final[task.id] = (name, booking.start)
    assert final == booked


@pytest.mark.parametrize("seed", range(12))
def test_one_plan_in_plain_floats_has_the_slots_that_the_arrays_find(seed):
    """Round times and few places make exact fits common."""
    rng = random.Random(seed)
    spots = [Place(rng.uniform(47.6, 47.65), rng.uniform(-122.35, -122.3)) for _ in range(4)]

    def phone(name):
        times = sorted(rng.sample(range(int(NOW), int(NOW) + 18_000, 300), 2 * rng.randint(0, 3)))
        shift = (rng.choice([math.inf, NOW + 15_000]), rng.choice([-math.inf, NOW + 1800]))
        breaks = tuple(zip(times[::2], times[1::2], strict=True))
        return Phone(name, rng.choice(spots), frozenset(rng.sample("abc", 2)), 30, *shift, breaks)

    schedule = Schedule(map(phone, "pqrs"), margin_s=rng.choice([0, 60]))
    scheduler, between = Scheduler(schedule, BUILT_IN["random"], rng.choice([0, 300])), 0
    for number in range(40):
        opens, duration, room = (300 * rng.randrange(steps) for steps in (50, 5, 20))
        new = task(rng.choice(spots), opens, duration, opens + duration + room, rng.choice("ab"))
        case = scheduler.consider(new := replace(new, id=f"t{number}"), NOW)
        plain, arrays = {}, {}
        for name, plan in schedule.plans.items():
            terms = (NOW + scheduler.turnout_s, schedule.travel, schedule.margin_s)
            for position, start, km in timeline.openings(plan, new, *terms):
                plain[name, position] = pytest.approx((start, km), abs=1e-5)
                between += 0 < position < len(plan.bookings)
        # A break cuts a gap in two, and `openings` gives only the first start in it.
        for slot in sorted(case.choice.slots, key=lambda slot: -slot.start):
            arrays[slot.phone, slot.position] = (slot.start, slot.distance_km)
            own = schedule.plans[slot.phone].phone
            for start in (slot.start, slot.latest_start):
                assert timeline.in_shift(own, start, start + duration)
                assert not timeline.meets_a_break(own, start, start + duration)
        assert arrays == plain
        schedule.adopt(case.decide().plans)

        plan = schedule.plans[rng.choice("pqrs")]
        if plan.bookings and rng.random() < 0.15:
            first, *rest = plan.bookings
            first = replace(first, started=True, expected_end=first.end + rng.choice([0, 900]))
            plan = plan.holding((first, *rest))
        busy_until = rng.choice([-math.inf, NOW + 2400])
        schedule.put(replace(plan, takes_work=rng.random() < 0.9, busy_until=busy_until))
    assert between


def task(place=HERE, opens=0.0, duration=600.0, closes=7200.0, needs=""):
    return Task("t", NOW, place, frozenset(needs), duration, NOW + opens, NOW + closes)


def one_phone(turnout_s=0.0, until=math.inf):
    return Scheduler(Schedule([Phone("p", HERE, frozenset("a"), 30, until)]), greedy, turnout_s)


def book(scheduler, new):
    scheduler.schedule.adopt(scheduler.decide(new, NOW).plans)


@pytest.mark.parametrize(("extra_s", "fits"), [(0, True), (0.001, False)])
def test_an_exact_fit_between_two_bookings_is_a_slot(extra_s, fits):
    scheduler = one_phone()
    book(scheduler, task(closes=600))
    book(scheduler, task(opens=5000, closes=5600))
    slot = scheduler.decide(task(NORTH, duration=4400 - 2 * TO_NORTH_S + extra_s), NOW).slot
    assert (slot is not None) == fits


@pytest.mark.parametrize(("turnout_s", "position"), [(0, 0), (60, 1)])
def test_nothing_goes_ahead_of_a_booking_that_the_phone_leaves_for_within_the_turnout(
    turnout_s, position
):
    scheduler = one_phone()
    book(scheduler, task(NORTH, opens=TO_NORTH_S + 30))
    scheduler.turnout_s = turnout_s
    assert scheduler.decide(task(duration=0), NOW).slot.position == position


def test_no_booking_ends_after_the_shift():
    assert one_phone(until=NOW + 600).decide(task(), NOW).slot
    rejection = one_phone(until=NOW + 599).consider(task(), NOW).rejection()[0]
    assert (rejection.reason, rejection.earliest_start) == ("all_busy", None)
    assert "1 off shift" in rejection.detail


@pytest.mark.parametrize(
    ("new", "reason", "earliest_s"),
    [
        (task(needs="b"), "no_capable_phone", None),
        (task(NORTH, closes=700), "too_far", 600 + TO_NORTH_S),
        (task(closes=700), "all_busy", 600),
        (task(opens=-9000, closes=599), "window_passed", 600),
    ],
)
def test_a_rejection_gives_its_reason_and_the_earliest_start(new, reason, earliest_s):
    scheduler = one_phone()
    book(scheduler, task(closes=600))
    rejection = scheduler.consider(new, NOW).rejection()[0]
    assert rejection.reason == reason
    assert rejection.earliest_start == (earliest_s and pytest.approx(NOW + earliest_s, abs=1e-5))


def test_an_empty_fleet_is_its_own_reason():
    assert Scheduler(Schedule(), greedy).consider(task(), NOW).rejection()[0].reason == "no_phones"


@pytest.mark.parametrize(("place", "hinted"), [(Place(13.4, 52.5), True), (Place(13.4, 80), False)])
def test_a_far_task_that_would_be_near_with_lat_and_lon_swapped_says_so(place, hinted):
    scheduler = Scheduler(Schedule([Phone("p", Place(52.52, 13.41), frozenset(), 30)]), greedy)
    assert ("swapped" in scheduler.consider(task(place), NOW).rejection()[0].detail) == hinted
