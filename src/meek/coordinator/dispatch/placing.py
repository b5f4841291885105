"""The one way in which a booking is made, moved or ended, with a note of why that phone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from meek.coordinator.dispatch.records import (
    BookingRecord,
    Fix,
    FormerBooking,
    TaskRecord,
)
from meek.coordinator.dispatch.region import Entry, Region
from meek.coordinator.scheduling.decision import Decision, Placement, Search
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Plan, Task
from meek.coordinator.scheduling.policies.greedy import greedy
from meek.coordinator.scheduling.scheduler import Limits, PolicyError
from meek.coordinator.scheduling.verdicts import Rejection, Verdict, Verdicts

# A task's history names every phone of a small fleet, and the nearest few of a large one. The rest
# are only counted.
_SMALL_FLEET, _NEAREST = 32, 8
VERDICT_NAMES = [verdict.name.lower() for verdict in Verdict]
_FORMER_BOOKINGS = 16

Facts = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Proposal:
    decision: Decision = field(default_factory=Decision)
    vacated: dict[str, Plan] = field(default_factory=dict)
    """The plans that the task would leave, without it."""
    evidence: Sequence[Facts] = field(default_factory=lambda: [{}])
    """For each placement; or for the rejection."""
    rejection: Rejection | None = None

    def __bool__(self) -> bool:
        return bool(self.decision.placements)


def propose(
    region: Region,
    task: Task,
    now: float,
    limits: Limits | None = None,
    *,
    leaving: Sequence[Entry] = (),
    explain: bool = False,
) -> Proposal:
    """Where a task would go if it left these bookings. Nothing changes.

    With `explain`, one that has nowhere to go comes with its `rejection`.
    """
    vacated = {entry.booking.phone: _vacated(region, entry, now) for entry in leaving}
    with region.schedule.trial():
        region.schedule.adopt(vacated)
        case = region.scheduler.consider(task, now, limits)
        try:
            decision = case.decide()
        except PolicyError as error:
            # A broken policy must not cost a task its slot.
            region.warn("greedy stands in for the policy", cause=str(error))
            decision = case.decide(greedy)
        if decision.placements:
            return Proposal(decision, vacated, [_grounds(region, s) for s in case.searches])
        if not explain:
            return Proposal(decision)
        rejection, verdicts = case.rejection()
        return Proposal(decision, {}, [_evidence(verdicts)], rejection)


def book(
    region: Region,
    record: TaskRecord,
    proposal: Proposal,
    now: float,
    actor: str,
    reason: str | None = None,
    detail: str | None = None,
) -> None:
    """Carry out a proposal. `reason` is why the task's bookings change, if it had any."""
    decision = proposal.decision
    region.adopt({**proposal.vacated, **decision.plans}, now)
    region.freed.update(proposal.vacated.keys() - decision.plans.keys())
    shift(region, decision.shifted, now, actor, f"to make room for {record.id}", record.id)
    for placement, evidence in zip(decision.placements, proposal.evidence, strict=True):
        _place(region, record, placement, now, actor, reason, detail, evidence)
    region.tell_team(record)


def shift(
    region: Region,
    placements: Sequence[Placement],
    now: float,
    actor: str,
    detail: str,
    for_task: str | None = None,
) -> None:
    """Have the records of flexible bookings follow plans that were adopted."""
    facts = {"for": for_task} if for_task else {}
    for placement in placements:
        record = region.tasks[placement.task.id]
        _place(region, record, placement, now, actor, "replanned", detail, facts)
    for placement in placements:
        region.tell_team(region.tasks[placement.task.id])


def finish(region: Region, entry: Entry, at: float, now: float) -> None:
    """The work is done, so the phone is free, at that place."""
    phone, booking = region.phones[entry.booking.phone], entry.booking
    booking.state, booking.done_at = "done", at
    if phone.unbooked_work and phone.unbooked_work.task == entry.record.id:
        phone.unbooked_work = None
    region.adopt({phone.id: region.schedule.plans[phone.id].without(entry.record.id)}, now)
    region.stand(phone, Fix.of(entry.record.place, at), now)
    region.freed.add(phone.id)
    region.stirred_at = entry.record.place


def end(region: Region, entry: Entry, state: str, now: float) -> None:
    """End a booking without its phone having done the work. A phone on its way there stops."""
    region.adopt({entry.booking.phone: _vacated(region, entry, now)}, now)
    region.freed.add(entry.booking.phone)
    entry.booking.state = state


def remember(entry: Entry, reason: str) -> None:
    """Note that a booking is being taken from its phone."""
    booking = entry.booking
    former = FormerBooking(
        entry.place_in_team, booking.number, booking.phone, reason, booking.start
    )
    entry.record.former = [*entry.record.former[1 - _FORMER_BOOKINGS :], former]


def give_back(region: Region, entry: Entry, former: FormerBooking, now: float) -> Entry:
    """Return a booking, under its own number, to a phone that is already at the place."""
    record, present = entry.record, entry.booking
    if present.open:
        remember(entry, "reclaimed")
        end(region, entry, "cancelled", now)
    record.reason, record.detail = "reclaimed", f"{former.phone} was there after all"
    start = former.start
    entry.member.booking = BookingRecord(
        former.number, former.phone, start, 0.0, record.arrival, moved_from=present.phone
    )
    entry = Entry.of(record, entry.place_in_team)
    entry.booking.reason = record.reason
    plan = region.schedule.plans[former.phone]
    position = sum(booking.started for booking in plan.bookings)
    region.adopt({former.phone: plan.with_booking(entry.scheduled(), position)}, now)
    facts = {**entry.facts, "moved_from": present.phone, "start": start, "detail": record.detail}
    region.note(record, "reclaimed", now, f"phone:{former.phone}", **facts)
    return entry


def _vacated(region: Region, entry: Entry, now: float) -> Plan:
    schedule, booking = region.schedule, entry.booking
    phone, plan = region.phones[booking.phone], schedule.plans[booking.phone]
    rest = plan.without(entry.record.id)
    if plan.bookings[0].task.id != entry.record.id:
        return rest
    # One that has agreed to go, and sent no position since it was to leave, is on the road.
    agreed = booking.state != "assigned" or not phone.terms.confirms
    leave_by = next(schedule.legs(plan)).leave_by
    if booking.started_at is None and agreed and phone.position.at < leave_by:
        return rest.starting_from(schedule.whereabouts(plan, now))
    return rest.starting_from(phone.position.place)


def _place(
    region: Region,
    record: TaskRecord,
    placement: Placement,
    now: float,
    actor: str,
    reason: str | None,
    detail: str | None,
    evidence: Facts,
) -> None:
    slot, index = placement.slot, placement.task.member
    member, phone = record.members[index], region.phones[slot.phone]
    old, facts = member.booking, dict(evidence)
    if old and old.phone == slot.phone and old.started_at is None:
        kind, booking = "retimed", old
        booking.start, booking.distance_km = slot.start, slot.distance_km
        booking.delay_s, booking.approach = 0.0, None
    else:
        kind = "moved" if old else "joined" if index else "accepted"
        if old:
            remember(Entry(record, index, old), reason or "")
            facts["moved_from"] = old.phone
        record.bookings_made = 1 + max([record.bookings_made, *(b.number for b in record.bookings)])
        booking = member.booking = BookingRecord(
            record.bookings_made, slot.phone, slot.start, slot.distance_km, now
        )
        booking.moved_from = old.phone if old else None
    if old:
        record.reason, record.detail = booking.reason, booking.detail = reason, detail
        facts |= {"reason": reason, "detail": detail}
    travel = region.schedule.travel
    booking.off_map = travel.off_map(record.place) or travel.off_map(placement.origin)
    entry = Entry(record, index, booking)
    region.refresh(entry)

    scheduled = region.schedule.plans[slot.phone].phone
    hours = [scheduled.available_from, scheduled.available_until]
    unusual = {
        "mode": scheduled.mode != "car" and scheduled.mode,
        "shift": any(map(math.isfinite, hours))
        and [t if math.isfinite(t) else None for t in hours],
        "breaks": scheduled.breaks,
        "late": slot.start > member.start_by + 2 * TIME_TOLERANCE_S,
        "why": slot.why,
    }
    region.note(
        record,
        kind,
        now,
        actor,
        **entry.facts,
        start=slot.start,
        end=slot.start + member.duration_s,
        distance_km=slot.distance_km,
        origin=(placement.origin.lat, placement.origin.lon),
        # A phone that holds the booking has turned out already.
        ready_at=now if kind == "retimed" else now + region.settings.turnout_s,
        max_speed_kmh=phone.terms.max_speed_kmh,
        capabilities=phone.terms.capabilities,
        **{name: value for name, value in unusual.items() if value},
        **facts,
    )


def _grounds(region: Region, search: Search) -> Facts:
    facts, slots = _evidence(search.verdicts()), search.choice.slots
    if search.choice.task.priority != "routine" and len(slots):
        facts["soonest"] = float(slots.start.min())
    if search.choice.task.priority == "urgent":
        facts["max_delay_s"] = region.settings.max_delay_s
    return facts


def _evidence(verdicts: Verdicts) -> Facts:
    nearest = verdicts.nearest(_SMALL_FLEET if len(verdicts.codes) <= _SMALL_FLEET else _NEAREST)
    return {
        "verdicts": {VERDICT_NAMES[verdict]: n for verdict, n in verdicts.counts().items() if n},
        "nearest": [(name, VERDICT_NAMES[verdict], km) for name, verdict, km in nearest],
    }
