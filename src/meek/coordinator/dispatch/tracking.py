"""Where a phone is in relation to each of its bookings, by its latest fix.

This is the only code that writes a booking's working values. It does not look at the time, so
tracking the same fix again changes nothing.
"""

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from meek.coordinator.dispatch.belief import NEAR_KM, is_near
from meek.coordinator.dispatch.records import BookingRecord, Fix, PhoneRecord
from meek.coordinator.dispatch.state import Seat
from meek.coordinator.scheduling.model import Leg
from meek.coordinator.settings import Settings
from meek.travel.geo import distance_km
from meek.travel.model import Pace, Travel

AT_WORK_KM = 1.0
"""Work may take a responder this far from the pin."""
# A phone that is this much nearer than where it waited is coming, whatever it has not said.
_COMING_KM = 0.2
# Getting less than this much nearer may be the noise of a receiver.
_PROGRESS_KM = 0.1
# A phone that has gone this much farther off makes progress from there, once it turns round.
_SETBACK_KM = 1.0
# A phone that closes at less than the first share of its planned rate is expected to go on so, but
# never at less than the second.
_SLOW, _SLOWEST = 0.5, 0.25


class Phase(Enum):
    BEHIND = auto()
    """Other work comes first."""
    AWAY = auto()
    COMING = auto()
    THERE = auto()
    """At the place, where it may have been all along."""
    ARRIVED = auto()
    """Seen to come to the place."""
    AT_WORK = auto()
    LEFT_WORK = auto()
    MOVED_ON = auto()
    """It left this work unfinished, and has started other work elsewhere."""


# By how far the booking has got: the phase if the latest fix is at the place, if it is the first
# one elsewhere, and if it is a later one elsewhere. One fix is too little to show that it has left.
PHASES = {
    "booked": (Phase.THERE, Phase.AWAY, Phase.AWAY),
    "visited": (Phase.THERE, Phase.THERE, Phase.AWAY),
    "started": (Phase.AT_WORK, Phase.AT_WORK, Phase.LEFT_WORK),
    "overtaken": (Phase.AT_WORK, Phase.MOVED_ON, Phase.MOVED_ON),
}
_HAVING_COME = {Phase.AWAY: Phase.COMING, Phase.THERE: Phase.ARRIVED}


class Track(NamedTuple):
    seat: Seat
    phase: Phase
    leave_by: float
    trip_s: float = 0.0
    """From where the phone is, or will be after earlier work. Infinite if there is no way."""
    arrival: float = -math.inf
    """At the rate at which it has been seen to travel."""
    agreed: bool = True
    """It has confirmed, or need not, or has been seen to come."""
    passed_by: bool = False
    """The phone is not expected there: it has no way, or has been there and gone."""


def track(
    phone: PhoneRecord, work: Iterable[tuple[Seat, Leg]], travel: Travel, settings: Settings
) -> list[Track]:
    """`work` is the phone's plan, in order."""
    fix, pace, tracks = phone.position, phone.terms.pace, []
    place, is_next = fix.place, True
    for seat, leg in work:
        booking, target = seat.booking, seat.planned.task.place
        if booking.started_at is not None:
            within_km = NEAR_KM if booking.overtaken else AT_WORK_KM + booking.pin_moved_km
            phase = _phase(booking, fix, distance_km(fix.place, target) <= within_km)
            found = Track(seat, phase, leg.leave_by, passed_by=phase is Phase.MOVED_ON)
        else:
            trip = leg.trip if place == leg.origin else travel.trip(place, target, pace)
            if is_next:
                found = _track_next(phone, seat, leg.leave_by, trip.time_s, settings)
            else:
                booking.approach = booking.waited_km = None
                agreed = has_agreed(phone, booking)
                passed_by = trip.time_s == math.inf or _has_been(seat, fix)
                found = Track(
                    seat, Phase.BEHIND, leg.leave_by, trip.time_s, -math.inf, agreed, passed_by
                )
        if not found.passed_by:
            place, is_next = target, False
        tracks.append(found)
    return tracks


def has_agreed(phone: PhoneRecord, booking: BookingRecord) -> bool:
    return booking.state != "assigned" or not phone.terms.confirms


def has_moved_on(phone: PhoneRecord, seat: Seat) -> bool:
    return seat.booking.overtaken and not is_near(phone.position.place, seat.planned.task.place)


def start_over(booking: BookingRecord, pin_moved_km: float = 0.0) -> None:
    """The trip has changed, so how it was going says nothing any more."""
    booking.approach = None
    if pin_moved_km:
        booking.waited_km, booking.visited = None, False
    if booking.started_at is not None:  # its phone may still be at work at the old place
        booking.pin_moved_km += pin_moved_km


def _phase(booking: BookingRecord, fix: Fix, at_place: bool) -> Phase:
    if booking.started_at is not None:
        stage = "overtaken" if booking.overtaken else "started"
    else:
        stage = "visited" if booking.visited else "booked"
    booking.away_at = None if at_place or stage == "booked" else booking.away_at or fix.at
    if_there, if_first_away, if_away_again = PHASES[stage]
    away_again = booking.away_at is not None and fix.at > booking.away_at
    return if_there if at_place else if_away_again if away_again else if_first_away


def _track_next(
    phone: PhoneRecord, seat: Seat, leave_by: float, trip_s: float, settings: Settings
) -> Track:
    """The booking that the phone is to go to next."""
    booking, fix, arrival = seat.booking, phone.position, -math.inf
    km = distance_km(fix.place, seat.planned.task.place)
    at_place = km <= NEAR_KM and trip_s < math.inf
    phase = _phase(booking, fix, at_place)
    there = phase is Phase.THERE
    if there and not at_place:
        trip_s = 0.0
    if booking.waited_km is None or fix.at < leave_by - settings.quiet_s:
        booking.waited_km = km
    came_nearer = booking.waited_km - km >= _COMING_KM
    if fix.at > leave_by and trip_s < math.inf:
        if there:
            booking.visited = True
        else:
            patience_s = settings.late_tolerance_s
            _note_approach(booking, trip_s, fix.at, phone.terms.pace, patience_s)
            arrival = fix.at + trip_s + _extra_travel_s(booking, fix.at, patience_s)
    if came_nearer or (there and booking.approach is not None):
        phase = _HAVING_COME[phase]
    agreed = came_nearer or has_agreed(phone, booking)
    passed_by = trip_s == math.inf or (not there and _has_been(seat, fix))
    return Track(seat, phase, leave_by, trip_s, arrival, agreed, passed_by)


def _has_been(seat: Seat, fix: Fix) -> bool:
    """A phone that is elsewhere after the booking's end may have done the work without a word."""
    return seat.booking.visited and fix.at > seat.planned.end


def _note_approach(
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
    elif remaining_s > booking.approach[0] + _SETBACK_KM * pace.s_per_km:
        booking.approach, booking.departure = (remaining_s, booking.approach[1]), None


def _extra_travel_s(booking: BookingRecord, at: float, patience_s: float) -> float:
    """What to add to the planned trip from the latest fix, which was taken `at`."""
    assert booking.approach
    remaining_s, nearer_at = booking.approach
    # A phone that has long come no nearer is expected to take as long again to get going.
    extra_s = max(0.0, at - nearer_at - patience_s)
    if booking.departure and (under_way_s := nearer_at - booking.departure[1]) > patience_s:
        rate = (booking.departure[0] - remaining_s) / under_way_s
        extra_s += remaining_s * (1 / max(rate, _SLOWEST) - 1) if rate < _SLOW else 0.0
    return extra_s
