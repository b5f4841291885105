"""How much longer things will take, once they are plainly not going to plan."""

import math

from meek.coordinator.dispatch.records import BookingRecord
from meek.travel.model import Pace

# Work that has run over is given this long at first, and then half of its overrun at a time.
_FIRST_STEP_S, _LONGEST_STEP_S = 600.0, 3600.0
# Getting less than this much nearer may be the noise of a receiver.
_PROGRESS_KM = 0.1
# A phone that closes at less than the first share of its planned rate is expected to go on so, but
# never at less than the second.
_SLOW, _SLOWEST = 0.5, 0.25


def grown_end(end: float, at: float) -> float:
    """When work that was to be over by `end`, and still goes on `at`, is now expected to be."""
    over_s, step_s = at + _FIRST_STEP_S / 2 - end, _FIRST_STEP_S
    while step_s < over_s:
        if step_s >= 2 * _LONGEST_STEP_S:
            return end + math.ceil(over_s / _LONGEST_STEP_S) * _LONGEST_STEP_S
        step_s += max(_FIRST_STEP_S, step_s / 2)
    return end + step_s


def note_approach(
    booking: BookingRecord, remaining_s: float, at: float, pace: Pace, patience_s: float
) -> None:
    """Take in a fix from the way there."""
    if booking.approach is None:
        booking.approach, booking.departure = (remaining_s, at), None
    elif remaining_s < booking.approach[0] - _PROGRESS_KM * pace.s_per_km:
        # A halt that is over says nothing of how quickly it moves.
        halted = at - booking.approach[1] > patience_s
        booking.approach = (remaining_s, at)
        booking.departure = booking.approach if halted else booking.departure or booking.approach


def extra_travel_s(booking: BookingRecord, at: float, patience_s: float) -> float:
    """What to add to the planned trip from the latest fix, which was taken `at`."""
    assert booking.approach
    remaining_s, nearer_at = booking.approach
    # One that has long come no nearer is expected to take as long again to get going.
    extra_s = max(0.0, at - nearer_at - patience_s)
    if booking.departure and (under_way_s := nearer_at - booking.departure[1]) > patience_s:
        rate = (booking.departure[0] - remaining_s) / under_way_s
        extra_s += remaining_s * (1 / max(rate, _SLOWEST) - 1) if rate < _SLOW else 0.0
    return extra_s
