"""New tasks, and quotes for them."""

import hashlib
import json
import unicodedata
from dataclasses import replace
from typing import Any

from meek.coordinator.dispatch import apply, render
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.proposals import Proposal, propose
from meek.coordinator.dispatch.records import BookingRecord, MemberRecord, TaskRecord
from meek.coordinator.dispatch.render import Fields
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol import limits
from meek.protocol.decode import BadMessage
from meek.protocol.messages import Member, Question, TaskRequest
from meek.protocol.text import span

_LATER_FIELDS = {"priority", "team", "together", "flexible", "hard_deadline", "phone"}
_ALONE = [Member()]


def submit(step: Step, request: TaskRequest, asked: Incoming) -> Fields | None:
    state, actor = step.state, f"client:{asked.sender}"
    record = new_record(request, asked.sender, min(step.now, asked.received_at))
    task, refusal = record.task(), asked.refusal
    if not refusal and len(state.tasks) >= step.settings.max_open_tasks:
        refusal = Rejection("overloaded", f"{len(state.tasks):,} tasks are open: the limit")
    proposal = Proposal(rejection=refusal) if refusal else _propose(step, task, request.phone)
    if not (proposal or refusal):
        if asked.solved and (decision := state.replanner.decision(asked.solved, step.now)).plans:
            proposal = Proposal(decision, evidence=proposal.evidence)
        elif step.put_off(asked) or _set_puzzle(step, asked, record, proposal):
            return None
    if refusal := proposal.rejection:
        record.reason, record.detail = refusal.reason, refusal.detail
        record.earliest_start = refusal.earliest_start
        facts = {"reason": record.reason, "detail": record.detail, **proposal.evidence[0]}
        step.note(record, "rejected", actor, **facts)
        step.tell(record)
        fields = render.rejected(refusal)
    else:
        apply.book(step, record, proposal, actor)
        step.review_posts_near = state.improve_near = task.place
        if state.posts:
            state.posts.note_accepted()
        fields = {"outcome": "accepted", **_booked(record)}
    record.answer = render.reply("submit", record.id, fields).decode()
    state.scheduler.history.add(task)
    return fields


def quote(step: Step, request: TaskRequest, asked: Incoming) -> Fields | None:
    record = new_record(request, asked.sender, min(step.now, asked.received_at))
    if asked.refusal:
        return render.rejected(asked.refusal)
    proposal = _propose(step, record.task(), request.phone)
    if proposal.rejection:
        return None if step.put_off(asked) else render.rejected(proposal.rejection)
    off_map, placements = step.travel.off_map, proposal.decision.placements
    for member, placement in zip(record.members, placements, strict=True):
        slot = placement.slot
        member.booking = BookingRecord(0, slot.phone, slot.start, slot.distance_km, step.now)
        member.booking.off_map = off_map(record.place) or off_map(placement.origin)
    origin = {"lat": placements[0].origin.lat, "lon": placements[0].origin.lon}
    return {"outcome": "quoted", **_booked(record), "origin": origin}


def _propose(step: Step, task: Task, phone: str | None) -> Proposal:
    return propose(step, task, Limits(only=[phone]) if phone else None, explain=True)


def _set_puzzle(step: Step, asked: Incoming, record: TaskRecord, rejected: Proposal) -> bool:
    """Rearranging flexible work takes too long for a step, so the task waits for its puzzle."""
    bookings_in_the_way = "busy" in rejected.evidence[0]["verdicts"]
    may_help = bookings_in_the_way and step.settings.replan and not record.only_phone
    replanner = step.state.replanner
    if asked.may_wait and may_help and (puzzle := replanner.to_fit(record.task(), step.now)):
        step.changes.puzzle, step.changes.put_off = puzzle, replace(asked, may_wait=False)
    return step.changes.put_off is not None


def sent_at(request: Question, received_at: float) -> float:
    return min(request.sent_at.timestamp(), received_at) if request.sent_at else received_at


def new_record(request: TaskRequest, client: str, received_at: float) -> TaskRecord:
    asked_at = sent_at(request, received_at)
    not_before = request.not_before.timestamp() if request.not_before else asked_at
    members = []
    for member in request.team or _ALONE:
        duration_s = request.duration_s if member.duration_s is None else member.duration_s
        finish_by = max(not_before, asked_at) + (request.start_within_s or 0.0) + duration_s
        if given := member.finish_by or request.finish_by:
            finish_by = given.timestamp()
        check_window(not_before, finish_by, received_at, "finish_by" if given else "start_within_s")
        requires = request.requires if member.requires is None else member.requires
        own = [name for name in ("requires", "duration_s") if getattr(member, name) is not None]
        members.append(MemberRecord(requires, duration_s, finish_by, own=own))
    return TaskRecord(
        request.id,
        client,
        _digest(request),
        received_at,
        request.lat,
        request.lon,
        not_before,
        members,
        request.note,
        request.priority,
        team=request.team is not None,
        together=request.together,
        flexible=request.flexible,
        hard_deadline=request.hard_deadline,
        limits_start=request.finish_by is None,
        only_phone=request.phone,
    )


def check_window(not_before: float, finish_by: float, now: float, field: str) -> None:
    if not_before - now > limits.NOTICE_S:
        raise BadMessage(f"field 'not_before' is more than {span(limits.NOTICE_S)} ahead")
    if finish_by - max(not_before, now) > limits.WINDOW_S:
        raise BadMessage(f"field {field!r} makes the window longer than {span(limits.WINDOW_S)}")


def repeat(record: TaskRecord, client: str, request: TaskRequest) -> Fields:
    """The answer to an id that is taken."""
    if record.client != client:
        return render.invalid("id_conflict", f"another client has used the id {record.id}")
    # A ledger of format 1 has digests of capabilities as they were spelt.
    decomposed = sorted(unicodedata.normalize("NFD", name) for name in request.requires)
    respelt = request.model_copy(update={"requires": decomposed})
    if record.digest not in (_digest(request), _digest(respelt)):
        detail = f"{record.id} was sent with other content; use a new id"
        return render.invalid("id_conflict", detail)
    return {**json.loads(record.answer), "state": record.state}


def _booked(record: TaskRecord) -> Fields:
    return {**render.booking_fields(record, expected=False), **render.off_map(record)}


def _digest(request: TaskRequest) -> str:
    """Part of the ledger's format: a new field may join only where it is not at its default."""
    numbers = (request.lat, request.lon, request.duration_s, request.start_within_s)
    times = (request.not_before, request.finish_by)
    content: list[Any] = [
        *(None if number is None else number + 0.0 for number in numbers),  # -0.0 is 0.0
        *(time and time.timestamp() for time in times),
        request.requires,
        request.note or None,
    ]
    named = request.model_fields_set & _LATER_FIELDS
    if later := named and request.model_dump(mode="json", include=named, exclude_defaults=True):
        content.append(later)
    return hashlib.blake2b(json.dumps(content).encode(), digest_size=12).hexdigest()
