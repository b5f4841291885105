"""What is done about a booking that is in trouble, or that could now start sooner."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from meek.coordinator.dispatch import apply
from meek.coordinator.dispatch.assessment import Trouble, TroubleKind
from meek.coordinator.dispatch.proposals import Proposal, propose
from meek.coordinator.dispatch.state import Seat, booked_seats
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.teams import Held

_LEAST_GAIN_S = 15.0

Attempt = tuple[Task, Limits, list[Seat]]
"""What to book, on whom, and the seats whose bookings it would leave."""


class Remedy(NamedTuple):
    in_window: bool = False
    """The booking moves to a slot in its window, by the policy."""
    own_phone: bool = False
    """Failing that, to another slot on the phone that has it."""
    soonest: bool = False
    """Failing that, to whoever can start soonest, even after the window."""
    ends: bool = False
    """Failing that, it fails. Otherwise it stays."""


REMEDIES: dict[TroubleKind, Remedy] = {
    "given_up": Remedy(in_window=True, own_phone=True, ends=True),
    "gone": Remedy(in_window=True, soonest=True, ends=True),
    "absent": Remedy(in_window=True),
    "in_the_way": Remedy(in_window=True, own_phone=True),
    "late": Remedy(soonest=True),
    "expired": Remedy(ends=True),
}


def remedy(step: Step, seat: Seat, trouble: Trouble) -> bool:
    """Whether the booking was moved or ended."""
    record, booking, ends = seat.record, seat.booking, REMEDIES[trouble.kind].ends
    phone, detail = step.state.phones[booking.phone], f"{booking.phone} {trouble.detail}"
    refuses = trouble.reason in ("declined", "unconfirmed")
    proposal = Proposal()
    for task, limits, leaving in _attempts(step, seat, trouble, refuses or trouble.silence):
        proposal = propose(step, task, limits, leaving=leaving, explain=ends)
        if _changes_nothing(seat, proposal):
            proposal = Proposal()  # or the same trouble would come straight back, for ever
        elif proposal:
            break
    if not (proposal or ends):
        return False

    if refuses:
        record.refused_by.append(phone.id)
    phone.belief.suspect |= trouble.silence
    if trouble.silence and booking.started_at is not None:
        apply.hold_at_work(step, phone, record, step.now + 2 * step.settings.overrun_grace_s)
    if proposal:
        if trouble.kind == "late":
            tolerance_s = step.settings.late_tolerance_s
            would_start = trouble.beat + tolerance_s if trouble.beat < math.inf else None
            proposal.evidence[0].update(would_start=would_start, late_tolerance_s=tolerance_s)
        apply.book(step, record, proposal, "coordinator", trouble.reason, detail)
        return True

    detail += "" if trouble.kind == "expired" else ", and no other slot is left"
    apply.end(step, seat, "failed", trouble.reason, detail)
    if record.state == "failed" and proposal.rejection:
        record.earliest_start = proposal.rejection.earliest_start
    facts = {**seat.facts, "reason": trouble.reason, "detail": detail, **proposal.evidence[0]}
    step.note(record, "failed" if record.state == "failed" else "lost", "coordinator", **facts)
    return True


def _changes_nothing(seat: Seat, proposal: Proposal) -> bool:
    slots = [(each.slot.phone, each.slot.start) for each in proposal.decision.placements]
    return slots == [(seat.booking.phone, seat.booking.start)] and not proposal.decision.shifted


def bring_forward(step: Step, seat: Seat) -> bool:
    """Give a booking an earlier time on its own phone, if that has one. Return whether it did."""
    record = seat.record
    seats = booked_seats(record) if record.together else [seat]
    latest = min(each.booking.start for each in seats) - _LEAST_GAIN_S
    if latest <= max(step.now, record.not_before):
        return False
    if any(each.booking.started_at is not None for each in seats):
        return False
    members = [record.member_task(each.index) for each in seats]
    sooner = Task.of_members([replace(m, finish_by=latest + m.duration_s) for m in members])
    held = {s.index: Held(s.booking.phone, s.booking.start, ready=False) for s in seats}
    limits = Limits(held=held, only_held=True, soonest=True)
    if proposal := propose(step, sooner, limits, leaving=seats):
        detail = f"{seat.booking.phone} is free early"
        apply.book(step, record, proposal, "coordinator", "brought_forward", detail)
    return bool(proposal)


def teammates(seat: Seat) -> list[str]:
    """The phones of the other members. No phone takes two seats of one task."""
    return [b.phone for b in seat.record.bookings if b is not seat.booking and b.state != "failed"]


def in_window(seat: Seat, limits: Limits) -> list[Attempt]:
    """The ways to book a seat again inside its window, best first.

    A member of a team that starts together joins the rest at their time. Failing that they all
    start later or, once one of them has begun, it comes as soon after them as it can.
    """
    record, task = seat.record, seat.record.member_task(seat.index)
    leaving = [seat] if seat.booking.open else []
    rest = [each for each in booked_seats(record) if each.index != seat.index]
    if not (task.together and rest):
        return [(task, limits, leaving)]
    joins_at = max(task.not_before, min(task.start_by, *(each.booking.start for each in rest)))
    task, soonest = replace(task, not_before=joins_at), replace(limits, soonest=True)
    attempts = [(replace(task, finish_by=joins_at + task.duration_s), soonest, leaving)]
    if all(each.booking.started_at is None for each in rest):
        held = {each.index: Held(each.booking.phone, each.booking.start) for each in rest}
        staying = [each.booking.phone for each in rest]
        whole = Limits(set(limits.without).difference(staying), held=held)
        for name in limits.only or ():
            held[seat.index] = Held(name, joins_at, ready=False)
            whole = replace(whole, only_held=True)
        team = Task.of_members([record.member_task(index) for index in sorted({seat.index, *held})])
        attempts.append((team, whole, sorted([*leaving, *rest], key=lambda each: each.index)))
    return [*attempts, (task, soonest, leaving)]


def _attempts(step: Step, seat: Seat, trouble: Trouble, rules_out_phone: bool) -> Iterator[Attempt]:
    record, steps, own = seat.record, REMEDIES[trouble.kind], seat.booking.phone
    barred = [*record.refused_by, *teammates(seat)]
    only = None if record.only_phone is None else [record.only_phone]
    attempts = in_window(seat, Limits([*barred, own], only))
    task, others, _ = attempts[-1]
    if steps.in_window:
        yield from attempts
    if steps.own_phone and not rules_out_phone:
        yield task, replace(others, without=barred, only=[own]), [seat]
    if steps.soonest:
        latest = task.finish_by + (0.0 if record.hard_deadline else step.settings.give_up_s)
        # Whoever lost it for being late or silent would only seem to be the soonest.
        former = [booking.phone for booking in record.former if booking.reason == "unreachable"]
        late = replace(task, finish_by=min(latest, trouble.beat + task.duration_s))
        yield late, replace(others, without=[*others.without, *former], soonest=True), [seat]
