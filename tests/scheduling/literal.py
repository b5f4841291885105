"""The model and the paper's Meek, written as plainly as they read. The fast code is held to this.

It shares no geometry and no slot search with the product. numpy runs over the lattice and nothing
else.
"""

import itertools
from typing import NamedTuple

import numpy as np

TIME_S, KM = 2e-6, 1e-9


class Stop(NamedTuple):
    lat: float
    lon: float
    start: float
    end: float


class Responder(NamedTuple):
    id: str
    lat: float
    lon: float
    capabilities: frozenset
    speed_kmh: float
    until: float
    stops: list


class Job(NamedTuple):
    lat: float
    lon: float
    """Both may be arrays: the same job at many places."""
    requires: frozenset
    duration_s: float
    not_before: float
    finish_by: float


class Option(NamedTuple):
    move_km: float
    start: float
    phone: str
    position: int


def km(lat1, lon1, lat2, lon2):
    lat1, lon1, lat2, lon2 = (np.radians(x) for x in (lat1, lon1, lat2, lon2))
    h = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(h, 1)))


def responders(schedule):
    return [
        Responder(
            plan.phone.id,
            plan.phone.place.lat,
            plan.phone.place.lon,
            plan.phone.capabilities,
            plan.phone.max_speed_kmh,
            plan.phone.available_until,
            [Stop(b.task.place.lat, b.task.place.lon, b.start, b.end) for b in plan.bookings],
        )
        for plan in schedule.plans.values()
        if plan.takes_work
    ]


def job_of(task):
    place = task.place
    return Job(
        place.lat, place.lon, task.requires, task.duration_s, task.not_before, task.finish_by
    )


def gaps(phone, job, ready_at, slack_s=TIME_S):
    """For each gap of a capable phone: its position, the move, the start, and whether it fits."""
    if not job.requires <= phone.capabilities:
        return
    previous = Stop(phone.lat, phone.lon, ready_at, ready_at)
    for position, following in enumerate([*phone.stops, None]):
        move = km(previous.lat, previous.lon, job.lat, job.lon)
        arrival = max(previous.end, ready_at) + move / phone.speed_kmh * 3600
        start = np.maximum(arrival, job.not_before)
        end = start + job.duration_s - slack_s
        fits = end <= min(job.finish_by, phone.until)
        if following:
            onward = km(job.lat, job.lon, following.lat, following.lon)
            fits &= end + onward / phone.speed_kmh * 3600 <= following.start
        yield position, move, start, fits
        previous = following


def options(fleet, job, ready_at, slack_s=TIME_S):
    return [
        Option(float(move), float(start), phone.id, position)
        for phone in fleet
        for position, move, start, fits in gaps(phone, job, ready_at, slack_s)
        if fits
    ]


def greedy(choices):
    choices = [c for c in choices if c.move_km <= min(c.move_km for c in choices) + KM]
    choices = [c for c in choices if c.start <= min(c.start for c in choices) + TIME_S]
    return min(choices, key=lambda c: (c.phone, c.position))


def greedy_cost(fleet, job, ready_at, nobody_km):
    cost = np.full(np.shape(job.lat), np.inf)
    for phone in fleet:
        for _, move, _, fits in gaps(phone, job, ready_at):
            cost = np.where(fits, np.minimum(cost, move), cost)
    return np.where(np.isinf(cost), nobody_km, cost)


def expected_cost(fleet, job, option, future, tau, ready_at, nobody_km):
    """Step 2: suppose the option taken, and average Greedy's cost over places and requirements."""
    stop = Stop(job.lat, job.lon, option.start, option.start + job.duration_s)
    supposed = [
        phone._replace(
            stops=[*phone.stops[: option.position], stop, *phone.stops[option.position :]]
        )
        if phone.id == option.phone
        else phone
        for phone in fleet
    ]
    capabilities = sorted(set().union(*(phone.capabilities for phone in fleet)))
    costs = [
        greedy_cost(supposed, future._replace(requires=frozenset(z)), ready_at, nobody_km)
        for z in itertools.combinations(capabilities, tau)
    ]
    return float(np.mean(costs)) if costs else 0.0


def meek(fleet, job, future, tau, ready_at, nobody_km):
    """The paper's three steps. Return the pick, and every option's expected cost."""
    feasible = options(fleet, job, ready_at)
    costs = {o: expected_cost(fleet, job, o, future, tau, ready_at, nobody_km) for o in feasible}
    least = min(costs.values())
    return greedy([o for o in feasible if costs[o] <= least + KM]), costs
