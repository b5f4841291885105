"""What only a supervisor may ask: to move a task, to learn who could take it, and duty."""

import json
import math
from dataclasses import replace

import numpy as np

from meek.coordinator.dispatch import placing, replies, views
from meek.coordinator.dispatch.records import Duty, TaskRecord
from meek.coordinator.dispatch.region import Entry, Region, open_entries
from meek.coordinator.dispatch.remedies import barred_phones
from meek.coordinator.dispatch.shifts import rests_at
from meek.coordinator.dispatch.views import Fields
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.slots import Slot
from meek.coordinator.scheduling.verdicts import Verdict
from meek.protocol import limits as bounds
from meek.protocol.decode import BadMessage
from meek.protocol.messages import DutyRequest, MoveRequest
from meek.protocol.text import span

_OPTIONS = 50
_OBSTACLES = {
    Verdict.UNAVAILABLE: "takes no work now (offline, silent, or position too old)",
    Verdict.TOO_FAR: "is too far away",
    Verdict.NO_ROUTE: "has no open road there",
    Verdict.OFF_SHIFT: "is off duty then",
}


def unknown_phone(region: Region, name: str | None) -> Fields | None:
    if name is None or (name in region.phones and region.phones[name].enrolled):
        return None
    return replies.invalid("unknown_phone", f"no phone {name} is enrolled")


def move(
    region: Region, record: TaskRecord, request: MoveRequest, now: float, sender: str
) -> Fields:
    key = f"move {sender} {json.dumps(request.request)}"
    if key in record.handled:
        return {"outcome": "moved"}
    if record.finished:
        return replies.already_finished(record)
    entry, target = _entry(record, request), request.phone
    if target == entry.booking.phone and entry.booking.open:
        return {"outcome": "moved"}
    if refusal := unknown_phone(region, target):
        return refusal
    limits = Limits([*barred_phones(entry), entry.booking.phone])
    if target:
        limits = Limits(set(barred_phones(entry)).difference(record.refused_by), [target])
    leaving = [entry] if entry.booking.open else []
    task = record.member_task(entry.place_in_team)
    proposal = placing.propose(region, task, now, limits, leaving=leaving, explain=True)
    rejection = proposal.rejection
    if rejection and (late := _past_its_window(region, entry, task)):
        soonest = replace(limits, soonest=True)
        proposal = placing.propose(region, late, now, soonest, leaving=leaving)
    if not proposal:
        assert rejection
        obstacle = (
            _obstacle(region, task, target, limits, now)
            if target
            else "no other phone has a slot for it"
        )
        detail = f"{obstacle}, so it stays with {entry.booking.phone}" if leaving else obstacle
        return {**replies.rejected(rejection), "detail": detail, "state": record.state}
    if request.request is not None:
        replies.note_handled(record, key)
    if record.only_phone:
        record.only_phone = proposal.decision.placements[0].slot.phone
    actor = f"supervisor:{sender}"
    placing.book(region, record, proposal, now, actor, "supervisor", f"moved by {sender}")
    return {"outcome": "moved"}


def options(region: Region, record: TaskRecord, request: MoveRequest, now: float) -> Fields:
    if record.finished:
        return replies.already_finished(record)
    entry, schedule = _entry(record, request), region.schedule
    task = record.member_task(entry.place_in_team)
    task = _past_its_window(region, entry, task) or task
    teammates = set(barred_phones(entry)).difference(record.refused_by)
    limits = Limits([*teammates, entry.booking.phone])
    verdicts = region.scheduler.consider(task, now, limits).searches[0].verdicts()
    unbounded = replace(task, finish_by=math.inf)
    slots = region.scheduler.consider(unbounded, now, limits).choice.slots
    soonest: dict[str, Slot] = {}
    for index in np.argsort(slots.start)[: 4 * _OPTIONS].tolist():
        soonest.setdefault(schedule.phone_ids[slots.rows[index]], slots[index])
    known = {name: km for name, _, km in verdicts.nearest(_OPTIONS) if name not in soonest}
    known = {name: slot.distance_km for name, slot in soonest.items()} | known
    found = [
        {
            "phone": name,
            "verdict": placing.VERDICT_NAMES[verdicts.of(name)],
            "distance_km": round(km, 2),
            **({"start": views.time(soonest[name].start)} if name in soonest else {}),
        }
        for name, km in known.items()
        if name != entry.booking.phone
    ]
    return {"outcome": "found", "options": found[:_OPTIONS]}


def duty(region: Region, request: DutyRequest, now: float) -> Fields:
    if refusal := unknown_phone(region, request.phone):
        return refusal
    phone = region.phones[request.phone]
    until = request.until.timestamp() if request.until else None
    if until is not None and until > now + bounds.NOTICE_S:
        raise BadMessage(f"field 'until' is more than {span(bounds.NOTICE_S)} ahead")
    sent_at = min(request.sent_at.timestamp(), now) if request.sent_at else now
    if sent_at < phone.duty_sent_at:
        return {"outcome": "noted", "detail": "a later word on this phone's duty stands"}
    word: Duty | None = Duty(request.on_duty, until)
    needless = request.on_duty and until is None and not rests_at(phone.terms, now)
    if needless or (until is not None and until <= now):
        word = None
    phone.duty_sent_at = sent_at
    region.save(phone)
    if word != phone.duty:
        phone.duty = word
        region.stand(phone, phone.origin, now)
        region.revise(phone)
    return {"outcome": "noted"}


def _entry(record: TaskRecord, request: MoveRequest) -> Entry:
    """A member that was lost may be named too, which finds it a phone again."""
    if request.member is None:
        return open_entries(record)[0]
    if request.member >= len(record.members):
        raise BadMessage(f"field 'member': {record.id} has {len(record.members)}, counted from 0")
    entry = Entry.of(record, request.member)
    if entry.booking.state == "done":
        raise BadMessage(f"field 'member': {entry.booking.phone} has already done that part")
    return entry


def _past_its_window(region: Region, entry: Entry, task: Task) -> Task | None:
    """A task that is late anyway, or in doubt, may be given to someone who would be late too."""
    booking = entry.booking
    doubtful = not booking.open or booking.alert in ("late", "silent", "not_started")
    if entry.record.hard_deadline or not doubtful:
        return None
    return replace(task, finish_by=task.finish_by + region.settings.give_up_s)


def _obstacle(region: Region, task: Task, target: str, limits: Limits, now: float) -> str:
    if not limits.allow(target):
        return f"{target} is already in the team"
    if lacking := sorted(task.requires.difference(region.phones[target].terms.capabilities)):
        return f"{target} lacks {' and '.join(lacking)}"
    verdict = region.scheduler.consider(task, now, limits).searches[0].verdicts().of(target)
    return f"{target} {_OBSTACLES.get(verdict, 'has no slot for it')}"
