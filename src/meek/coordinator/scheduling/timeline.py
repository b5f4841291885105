"""Whether work fits into one phone's time, in plain floats.

`gaps.py` is the same rule for a whole fleet at once, and a test holds the two equal.
"""

import math
from collections.abc import Iterator

from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Phone, Plan, Task
from meek.travel.model import Travel


def fits(earliest: float, latest: float) -> bool:
    return earliest <= latest + TIME_TOLERANCE_S


def in_shift(phone: Phone, start: float, end: float) -> bool:
    """With the rounding of both ends of a slot allowed for."""
    slack_s = 2 * TIME_TOLERANCE_S
    return phone.available_from - slack_s <= start and end <= phone.available_until + slack_s


def meets_a_break(phone: Phone, start: float, end: float) -> bool:
    slack_s = 2 * TIME_TOLERANCE_S
    return any(start < ends - slack_s and end > begins + slack_s for begins, ends in phone.breaks)


def start_after_rest(phone: Phone, start: float, trip_s: float, duration_s: float) -> float:
    """The first start from `start` on for which neither the trip nor the work is in time off."""
    start = max(start, phone.available_from + trip_s)
    for begins, ends in phone.breaks:
        if not (fits(ends, start - trip_s) or fits(start + duration_s, begins)):
            start = ends + trip_s
    return start


def earliest_start(phone: Phone, task: Task, free_at: float, trip_s: float) -> float:
    return start_after_rest(phone, max(free_at + trip_s, task.not_before), trip_s, task.duration_s)


def latest_start(task: Task, due_at: float, onward_s: float) -> float:
    """`due_at` is when the next booking starts, `onward_s` away, or else when the shift ends."""
    return min(task.finish_by, due_at - onward_s) - task.duration_s


def openings(
    plan: Plan, task: Task, ready_at: float, travel: Travel, margin_s: float = 0.0
) -> Iterator[tuple[int, float, float]]:
    """Each gap of the plan that holds the task: its position, the first start, and the move in km.

    The phone cannot leave before `ready_at`. `margin_s` is added to every trip.
    """
    phone = plan.phone
    if not (plan.takes_work and task.requires <= phone.capabilities):
        return
    free_at = max(ready_at, plan.busy_until)
    for position, following in enumerate([*plan.bookings, None]):
        move = travel.trip(plan.place_before(position), task.place, phone.pace)
        start = earliest_start(phone, task, free_at, move.time_s + margin_s)
        fit = start < math.inf and fits(start, latest_start(task, phone.available_until, 0.0))
        if following:
            onward_s = travel.trip(task.place, following.task.place, phone.pace).time_s + margin_s
            arrival = max(start + task.duration_s + onward_s, following.start)
            arrival = start_after_rest(phone, arrival, onward_s, 0.0)
            fit = fit and not following.started and fits(arrival, following.start)
            free_at = max(free_at, following.free_at)
        if fit:
            yield position, start, move.distance_km
