"""Giving a task to a phone, and noting why that phone."""

from collections.abc import Collection
from typing import Any

from meek.coordinator.dispatch.board import Board
from meek.coordinator.dispatch.records import PhoneRecord, TaskRecord
from meek.coordinator.scheduling.model import Booking
from meek.coordinator.scheduling.policies.greedy import greedy
from meek.coordinator.scheduling.scheduler import Decision, PolicyError
from meek.coordinator.scheduling.verdicts import Verdict, Verdicts

# Phones named one by one in a task's history. The rest are only counted.
NAMED_PHONES = 32
_NAMES = [verdict.name.lower() for verdict in Verdict]


def decide(board: Board, record: TaskRecord, now: float, without: Collection[str] = ()) -> Decision:
    """A broken policy must not cost a task its slot, so Greedy stands in for it."""
    task = record.task()
    try:
        return board.scheduler.decide(task, now, without=without)
    except PolicyError as error:
        board.warn("greedy stands in for the policy", cause=str(error))
        return board.scheduler.decide(task, now, without=without, policy=greedy)


def evidence(verdicts: Verdicts) -> dict[str, Any]:
    return {
        "verdicts": {_NAMES[verdict]: n for verdict, n in verdicts.counts().items() if n},
        "nearest": [(name, _NAMES[v], km) for name, v, km in verdicts.nearest(NAMED_PHONES)],
    }


def book(
    board: Board, record: TaskRecord, decision: Decision, now: float, actor: str
) -> PhoneRecord:
    """Book the decision's slot. The caller reviews the phone that this returns."""
    slot = decision.slot
    assert slot
    why = evidence(decision.verdicts())
    phone, plan = board.phones[slot.phone], board.schedule.plans[slot.phone]
    origin = plan.bookings[slot.position - 1].task.place if slot.position else plan.phone.place
    plan.bookings.insert(slot.position, Booking(decision.choice.task, slot.start))
    phone.plan.insert(slot.position, record.id)
    board.revise(phone)

    record.moved_from, record.phone = record.phone, phone.id
    record.booking += 1
    record.start, record.distance_km = slot.start, slot.distance_km
    record.booked_at, record.started_at = now, None
    board.advance(
        record,
        "assigned",
        now,
        actor,
        phone=phone.id,
        booking=record.booking,
        start=record.start,
        end=record.end,
        distance_km=slot.distance_km,
        origin=(origin.lat, origin.lon),
        ready_at=decision.choice.ready_at,
        max_speed_kmh=phone.max_speed_kmh,
        capabilities=phone.capabilities,
        moved_from=record.moved_from,
        reason=record.reason,
        detail=record.detail,
        why=slot.why,
        **why,
    )
    return phone
