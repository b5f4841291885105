"""A phone's plan as the scheduler needs it, derived from its bookings and what is expected."""

import math
from dataclasses import replace

from meek.coordinator.dispatch.assessment import Assessment, Prospect, assess
from meek.coordinator.dispatch.belief import has_wandered
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.dispatch.shifts import as_phone
from meek.coordinator.dispatch.state import Seat, State
from meek.coordinator.dispatch.tracking import Phase, has_moved_on, track
from meek.coordinator.scheduling.model import Booking, Leg, Plan
from meek.protocol import limits


def as_booked(phone: PhoneRecord, seats: list[Seat], now: float) -> Plan:
    """The plan at its booked times, with no estimates. It takes no work."""
    bookings = [seat.planned for seat in seats]
    for index, seat in enumerate(seats):
        if not seat.planned.started:
            break
        if has_moved_on(phone, seat):  # so its next trip does not start from there
            left = replace(seat.planned.task, place=phone.origin.place)
            bookings[index] = replace(seat.planned, task=left)
    # A break that is over may still be what held a trip up.
    shift = as_phone(phone, min(now, phone.origin.at) if seats else now)
    return Plan(shift, tuple(bookings), takes_work=False)


def derive(state: State, phone: PhoneRecord, now: float) -> tuple[Assessment, bool]:
    """Put the phone's plan in the schedule. Also return whether the phone must be told of it."""
    schedule, seats = state.scheduler.schedule, state.seats_of(phone.id)
    if duty_over := bool(phone.duty and phone.duty.until is not None and phone.duty.until <= now):
        phone.duty = None
    position = phone.position
    elsewhere = (position.lat, position.lon) != (phone.origin.lat, phone.origin.lon)
    unbound = all(seat.booking.overtaken for seat in seats)
    moved = elsewhere and not unbound and _waits_elsewhere(state, phone, seats, now)
    if moved or (elsewhere and unbound):
        phone.origin = position
    booked = as_booked(phone, seats, now)
    work = zip(seats, schedule.legs(booked), strict=True)
    tracks = track(phone, work, schedule.travel, state.settings) if seats else []
    found = assess(phone, booked.phone, tracks, state.settings, now, state.hearing_since)
    if phone.enrolled or seats:
        # The scheduler sees for itself whether a phone has set out for its first booking.
        set_out = [
            index > 0 and each.phase is not Phase.BEHIND and each.leave_by < now
            for index, each in enumerate(tracks)
        ]
        plan = Plan(
            booked.phone,
            tuple(map(_as_expected, booked.bookings, found.prospects, set_out)),
            found.takes_work and len(seats) < limits.PLAN_BOOKINGS,
            found.busy_until,
            (position.place, position.at) if seats else None,
        )
        schedule.update(plan)
    else:
        schedule.remove(phone.id)
    return found, moved or duty_over


def _waits_elsewhere(state: State, phone: PhoneRecord, seats: list[Seat], now: float) -> bool:
    """Until it must leave, a phone is planned from wherever it was last seen."""
    schedule, position = state.scheduler.schedule, phone.position
    # Skip bookings that the phone left for later work.
    index = next(index for index, seat in enumerate(seats) if not seat.booking.overtaken)
    if seats[index].planned.started:
        return False
    leg: Leg = [*schedule.legs(as_booked(phone, seats[: index + 1], now))][-1]
    if position.at < leg.leave_by and has_wandered(leg.origin, position.place):
        return True
    # A few metres can put the phone inside a closure, or outside one.
    trip = schedule.travel.trip(position.place, leg.booking.task.place, phone.terms.pace)
    if leg.trip.time_s == trip.time_s == math.inf:
        return has_wandered(leg.origin, position.place)
    return math.inf in (leg.trip.time_s, trip.time_s)


def _as_expected(booking: Booking, prospect: Prospect, set_out: bool) -> Booking:
    # A booking that is about to leave this phone must not be given another time on it.
    leaving = prospect.trouble and prospect.trouble.kind == "given_up"
    if booking.task.flexible and (leaving or set_out):
        booking = replace(booking, task=replace(booking.task, flexible=False))
    on_time = prospect.end in (booking.end, math.inf)
    return booking if on_time else replace(booking, expected_end=prospect.end)
