"""Making, moving and ending bookings. Each of these ends in `write`."""

import math
from collections.abc import Mapping
from dataclasses import replace

from meek.coordinator.dispatch import tracking
from meek.coordinator.dispatch.proposals import Facts, Proposal, plan_without
from meek.coordinator.dispatch.records import (
    BookingRecord,
    Fix,
    FormerBooking,
    PhoneRecord,
    TaskRecord,
    UnbookedWork,
)
from meek.coordinator.dispatch.state import Seat
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling.decision import Decision, Placement
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Plan

_FORMER_BOOKINGS = 16


def write(step: Step, seat: Seat, booking: BookingRecord) -> None:
    """The one function that changes who holds a seat, from when, or in what state.

    The submitter is told, and so is every phone that had or has a part in the task.
    """
    state, old = step.state, seat.member.booking
    if old and old.open:
        del state.seats[old.phone][seat.key]
        step.replan(state.phones[old.phone], freed=not booking.open)
    seat.member.booking = booking
    # A team that starts together may have been waiting for the phone that has now left it.
    left = bool(old and (old.phone != booking.phone or booking.state == "failed"))
    for each in state.index(seat.record):
        step.replan(state.phones[each.booking.phone], freed=left and seat.record.together)
    step.tell(seat.record)
    if seat.record.state in ("done", "cancelled"):
        for former in seat.record.former:
            _release(step, former.phone, seat.record.id)


def book(
    step: Step,
    record: TaskRecord,
    proposal: Proposal,
    actor: str,
    reason: str | None = None,
    detail: str | None = None,
) -> None:
    """Carry out a proposal. `reason` is why the task's bookings change, if it had any."""
    decision = proposal.decision
    _set_out_from(step, {**proposal.vacated, **decision.plans})
    for name in proposal.vacated.keys() - decision.plans.keys():
        step.touch(step.state.phones[name], freed=True)
    shift(step, decision, actor, f"to make room for {record.id}", {"for": record.id})
    for placement, evidence in zip(decision.placements, proposal.evidence, strict=True):
        _place(step, record, placement, decision, actor, reason, detail, evidence)


def shift(step: Step, decision: Decision, actor: str, detail: str, facts: Facts) -> None:
    """Give flexible bookings the times and phones that a decision has for them."""
    for placement in decision.shifted:
        record = step.state.tasks[placement.task.id]
        _place(step, record, placement, decision, actor, "replanned", detail, facts)


def finish(step: Step, seat: Seat, at: float) -> None:
    """The work is done, so the phone is free, at that place."""
    phone = step.state.phones[seat.booking.phone]
    _release(step, phone.id, seat.record.id)
    phone.origin = Fix.of(seat.record.place, at)
    step.review_posts_near = seat.record.place
    write(step, seat, replace(seat.booking, state="done", done_at=at))


def end(step: Step, seat: Seat, state: str, reason: str | None = None, detail: str = "") -> None:
    """End a booking without its phone having done the work."""
    _set_out_from(step, {seat.booking.phone: plan_without(step, seat)})
    booking = replace(seat.booking, state=state)
    if reason:
        _remember(seat, reason)
        seat.record.reason, seat.record.detail = booking.reason, booking.detail = reason, detail
    write(step, seat, booking)


def give_back(step: Step, seat: Seat, former: FormerBooking) -> None:
    """Return a booking, under its own number, to a phone that is already at the place."""
    record, present = seat.record, seat.booking
    if present.open:
        _remember(seat, "reclaimed")
        _set_out_from(step, {present.phone: plan_without(step, seat)})
        step.touch(step.state.phones[present.phone], freed=True)
    record.reason, record.detail = "reclaimed", f"{former.phone} was there after all"
    booking = BookingRecord(former.number, former.phone, former.start, 0.0, record.arrival)
    booking.moved_from, booking.reason = present.phone, record.reason
    write(step, seat, booking)
    facts = {"moved_from": present.phone, "start": former.start, "detail": record.detail}
    step.note(record, "reclaimed", f"phone:{former.phone}", **seat.facts, **facts)


def hold_at_work(step: Step, phone: PhoneRecord, record: TaskRecord, until: float) -> None:
    """The phone may be busy with a task that it has lost. No note of that outlasts the purge."""
    purged_from = (record.changed_at if record.finished else step.now) + step.settings.retain_s
    phone.unbooked_work = UnbookedWork(record.id, record.lat, record.lon, min(until, purged_from))


def _release(step: Step, name: str, task_id: str) -> None:
    """A phone that lost the task at work is no longer taken to be busy with it."""
    phone = step.state.phones.get(name)
    if phone and phone.unbooked_work and phone.unbooked_work.task == task_id:
        phone.unbooked_work = None
        step.save(phone)
        step.touch(phone)


def _set_out_from(step: Step, plans: Mapping[str, Plan]) -> None:
    """A phone that is stopped or turned round on its way is planned from there."""
    for name, plan in plans.items():
        phone = step.state.phones[name]
        if plan.phone.place != phone.origin.place:
            phone.origin = Fix.of(plan.phone.place, step.now)
        step.replan(phone)


def _remember(seat: Seat, reason: str) -> None:
    """Note that a booking is being taken from its phone."""
    booking = seat.booking
    former = FormerBooking(seat.index, booking.number, booking.phone, reason, booking.start)
    seat.record.former = [*seat.record.former[1 - _FORMER_BOOKINGS :], former]


def _place(
    step: Step,
    record: TaskRecord,
    placement: Placement,
    decision: Decision,
    actor: str,
    reason: str | None,
    detail: str | None,
    evidence: Facts,
) -> None:
    slot, seat, now = placement.slot, Seat(record, placement.task.member), step.now
    old, facts = seat.member.booking, dict(evidence)
    if old and old.open and old.phone == slot.phone and old.started_at is None:
        kind = "retimed"
        booking = replace(old, start=slot.start, distance_km=slot.distance_km, delay_s=0.0)
        tracking.start_over(booking)
    else:
        kind = "moved" if old else "joined" if seat.index else "accepted"
        record.bookings_made = 1 + max([record.bookings_made, *(b.number for b in record.bookings)])
        booking = BookingRecord(record.bookings_made, slot.phone, slot.start, slot.distance_km, now)
        if old:
            _remember(seat, reason or "")
            booking.moved_from = facts["moved_from"] = old.phone
        booking.made_unheard = not old and step.state.hearing_since > now
    if old:
        facts |= {"reason": reason, "detail": detail}
        just_moved = old.moved_from and old.booked_at == now and step.is_untold(record)
        if reason == "replanned" and just_moved:
            reason, detail = old.reason, old.detail  # its submitter is yet to hear why it moved
        record.reason, record.detail = booking.reason, booking.detail = reason, detail
    booking.off_map = any(map(step.travel.off_map, (placement.task.place, placement.origin)))
    write(step, seat, booking)

    phone = decision.plans[slot.phone].phone
    hours = [t if math.isfinite(t) else None for t in (phone.available_from, phone.available_until)]
    unusual = {
        "mode": phone.mode != "car" and phone.mode,
        "shift": hours != [None, None] and hours,
        "breaks": phone.breaks,
        "late": slot.start > seat.member.start_by + 2 * TIME_TOLERANCE_S,
        "why": slot.why,
    }
    step.note(
        record,
        kind,
        actor,
        **seat.facts,
        start=slot.start,
        end=slot.start + seat.member.duration_s,
        distance_km=slot.distance_km,
        origin=(placement.origin.lat, placement.origin.lon),
        # A phone that holds the booking has turned out already.
        ready_at=now if kind == "retimed" else now + step.settings.turnout_s,
        max_speed_kmh=phone.max_speed_kmh,
        capabilities=step.state.phones[slot.phone].terms.capabilities,
        **{name: value for name, value in unusual.items() if value},
        **facts,
    )
