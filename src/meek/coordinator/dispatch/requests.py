"""Answering clients. Every request gets one reply, and a repeated one changes nothing."""

import hashlib
import json
from typing import Any

from meek.coordinator.dispatch import placing, views
from meek.coordinator.dispatch.board import Board
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.promises import Promises
from meek.coordinator.dispatch.records import Fix, TaskRecord
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol import limits
from meek.protocol.clock import moment
from meek.protocol.decode import BadMessage
from meek.protocol.messages import MoveRequest, Reply, Request, TaskRequest
from meek.protocol.text import span
from meek.protocol.topics import Publication

Fields = dict[str, Any]

_MOVE_TOKENS = 16
_RETAINED = "this request was stored as retained, so its age is unknown; send it without retain"


class Requests:
    def __init__(self, board: Board, promises: Promises) -> None:
        self._board, self._promises = board, promises

    def answer(self, event: Input, now: float, refusal: Rejection | None) -> None:
        """With a `refusal`, nothing is booked and a new task is rejected for that reason."""
        board, request = self._board, event.message
        assert isinstance(request, Request | BadMessage)
        events_before = len(board.changes.events)
        try:
            if isinstance(request, BadMessage):
                raise request
            fields = self._fields(event, request, now, refusal)
        except BadMessage as error:
            fields = _invalid("bad_message", str(error))
        reply = Reply(**{**fields, "op": event.kind, "id": request.id, "request": request.request})
        if reply.outcome == "invalid":
            board.changes.invalid.append(str(reply.reason))
            board.warn(
                "invalid request", client=event.sender, op=reply.op, detail=str(reply.detail)
            )
        publication = Publication(board.topics.reply(event.sender), reply.encode())
        board.changes.replies.append(publication)
        if len(board.changes.events) > events_before:
            board.changes.owed.append(publication)

    def _fields(
        self, event: Input, request: Request, now: float, refusal: Rejection | None
    ) -> Fields:
        record = self._board.find(request.id)
        if isinstance(request, TaskRequest) and record and event.kind == "submit":
            return _repeat(record, event.sender, request)
        if event.retained:
            raise BadMessage(_RETAINED)
        if isinstance(request, TaskRequest):
            new = _record(request, event.sender, min(now, event.received_at))
            if event.kind == "quote":
                return _rejected(refusal) if refusal else self._quote(new, now)
            return self._submit(new, now, refusal)

        supervisor = event.sender in self._board.settings.supervisors
        if event.kind in ("move", "complete") and not supervisor:
            return _invalid("not_allowed", f"only a supervisor may {event.kind} a task")
        if record is None or not (supervisor or record.client == event.sender):
            return _invalid("unknown_task", f"{event.sender} has no task {request.id}")
        if event.kind == "get":
            return {**_standing(record, "found"), "task": views.resolved(record)}
        if refusal and refusal.reason == "ledger_error" and not record.finished:
            return {**_rejected(refusal), "state": record.state}
        actor = f"{'supervisor' if supervisor else 'client'}:{event.sender}"
        if isinstance(request, MoveRequest):
            return self._move(record, request, now, actor)
        if event.kind == "cancel":
            return self._end(record, "cancelled", "cancelled", now, actor)
        return self._end(record, "done", "completed", now, actor)

    def _quote(self, record: TaskRecord, now: float) -> Fields:
        decision = placing.decide(self._board, record, now)
        if not (slot := decision.slot):
            return _rejected(decision.verdicts().rejection())
        record.phone, record.start, record.distance_km = slot.phone, slot.start, slot.distance_km
        return {"outcome": "quoted", **views.booking_fields(record), "booking": None}

    def _submit(self, record: TaskRecord, now: float, refusal: Rejection | None) -> Fields:
        board, actor = self._board, f"client:{record.client}"
        if not refusal and len(board.tasks) >= board.settings.max_open_tasks:
            refusal = Rejection("overloaded", f"{len(board.tasks):,} tasks are open: the limit")
        decision = None if refusal else placing.decide(board, record, now)
        if decision and decision.slot:
            self._promises.review(placing.book(board, record, decision, now, actor), now)
            fields = {"outcome": "accepted", **views.booking_fields(record)}
        else:
            why = {}
            if decision:
                verdicts = decision.verdicts()
                refusal, why = verdicts.rejection(), placing.evidence(verdicts)
            assert refusal
            record.reason, record.detail = refusal.reason, refusal.detail
            record.earliest_start = refusal.earliest_start
            why |= {"reason": record.reason, "detail": record.detail}
            board.advance(record, "rejected", now, actor, **why)
            fields = _rejected(refusal)
        record.answer = Reply(op="submit", id=record.id, **fields).encode().decode()
        board.scheduler.history.add(decision.choice.task if decision else record.task())
        return fields

    def _end(self, record: TaskRecord, state: str, outcome: str, now: float, actor: str) -> Fields:
        if record.finished and record.state != state:
            return _already_finished(record)
        if not record.finished:
            was_there = state == "done" and self._board.has_set_out(record, now)
            phone = self._board.take_off_plan(record, now)
            if was_there:
                self._board.stand(phone, Fix(record.lat, record.lon, now))
            self._board.advance(record, state, now, actor, phone=phone.id)
            self._promises.review(phone, now)
        return {"outcome": outcome, "state": state, "revision": record.revision}

    def _move(self, record: TaskRecord, request: MoveRequest, now: float, actor: str) -> Fields:
        board = self._board
        if request.request in record.move_tokens:
            return _standing(record, "moved")
        if record.finished:
            return _already_finished(record)
        if request.phone == record.phone:
            return _standing(record, "moved")
        without = [*record.refused_by, record.phone or ""]
        if request.phone:
            if request.phone not in board.schedule.plans:
                return _invalid("unknown_phone", f"no phone {request.phone} is enrolled")
            without = [name for name in board.schedule.plans if name != request.phone]
        decision = placing.decide(board, record, now, without)
        if not decision.slot:
            nobody = f"{request.phone} has no" if request.phone else "no other phone has a"
            detail = f"{nobody} slot for it, so it stays with {record.phone}"
            refusal = decision.verdicts().rejection()
            return {**_rejected(refusal), "detail": detail, "state": record.state}
        former = board.take_off_plan(record, now)
        record.reason, record.detail = "supervisor", f"moved by {actor.partition(':')[2]}"
        if request.request is not None:
            record.move_tokens = [*record.move_tokens[1 - _MOVE_TOKENS :], request.request]
        self._promises.review(placing.book(board, record, decision, now, actor), now)
        self._promises.review(former, now)
        return _standing(record, "moved")


def _record(request: TaskRequest, client: str, received_at: float) -> TaskRecord:
    sent_at = min(request.sent_at.timestamp(), received_at) if request.sent_at else received_at
    not_before = request.not_before.timestamp() if request.not_before else sent_at
    if request.finish_by:
        finish_by = request.finish_by.timestamp()
    else:
        finish_by = max(not_before, sent_at) + (request.start_within_s or 0.0) + request.duration_s
    if not_before - received_at > limits.NOTICE_S:
        raise BadMessage(f"field 'not_before' is more than {span(limits.NOTICE_S)} ahead")
    if finish_by - max(not_before, received_at) > limits.WINDOW_S:
        field = "finish_by" if request.finish_by else "start_within_s"
        raise BadMessage(f"field {field!r} makes the window longer than {span(limits.WINDOW_S)}")
    return TaskRecord(
        request.id,
        client,
        _digest(request),
        received_at,
        request.lat,
        request.lon,
        request.requires,
        request.duration_s,
        not_before,
        finish_by,
        request.note,
    )


def _digest(request: TaskRequest) -> str:
    """Part of the ledger's format: a new field may join only where it is not at its default."""
    numbers = (request.lat, request.lon, request.duration_s, request.start_within_s)
    times = (request.not_before, request.finish_by)
    content = [
        *(None if number is None else number + 0.0 for number in numbers),  # -0.0 is 0.0
        *(time and time.timestamp() for time in times),
        request.requires,
        request.note or None,
    ]
    return hashlib.blake2b(json.dumps(content).encode(), digest_size=12).hexdigest()


def _repeat(record: TaskRecord, client: str, request: TaskRequest) -> Fields:
    if record.client != client:
        return _invalid("id_conflict", f"another client has used the id {record.id}")
    if record.digest != _digest(request):
        return _invalid("id_conflict", f"{record.id} was sent with other content; use a new id")
    return {**json.loads(record.answer), "state": record.state}


def _standing(record: TaskRecord, outcome: str) -> Fields:
    return {
        "outcome": outcome,
        "state": record.state,
        "revision": record.revision,
        **views.reason_fields(record),
        **views.booking_fields(record),
    }


def _rejected(rejection: Rejection) -> Fields:
    earliest = rejection.earliest_start
    return {
        "outcome": "rejected",
        "reason": rejection.reason,
        "detail": rejection.detail,
        "earliest_start": None if earliest is None else moment(earliest),
    }


def _already_finished(record: TaskRecord) -> Fields:
    detail = f"{record.id} is already {record.state}"
    return {**_invalid("already_finished", detail), "state": record.state}


def _invalid(reason: str, detail: str) -> Fields:
    return {"outcome": "invalid", "reason": reason, "detail": detail}
