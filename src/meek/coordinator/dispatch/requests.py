"""Answering clients. Every request gets one reply, and a repeated one changes nothing."""

from meek.coordinator.dispatch import (
    amendments,
    placing,
    replies,
    submissions,
    supervision,
    views,
)
from meek.coordinator.dispatch.closures import RoadChanges
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.promises import Promises
from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.dispatch.region import Entry, Region, open_entries
from meek.coordinator.dispatch.views import Fields
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol.clock import moment
from meek.protocol.decode import BadMessage
from meek.protocol.messages import (
    AmendRequest,
    CloseRequest,
    DutyRequest,
    MoveRequest,
    OpenRequest,
    Question,
    Request,
    TaskRequest,
)
from meek.protocol.topics import Publication

_RETAINED = "this request was stored as retained, so its age is unknown; send it without retain"
_FOR_SUPERVISORS = {
    "move": "move a task",
    "complete": "complete a task",
    "options": "ask who could take a task",
    "duty": "put a phone on or off duty",
    "close": "close roads",
    "open": "open roads",
}
# These replies say where the task stands once all that follows from the request has been done.
_WITH_STANDING = {("get", "found"), ("move", "moved"), ("amend", "amended")}


class Requests:
    def __init__(
        self, region: Region, promises: Promises, tasks: submissions.Submissions, roads: RoadChanges
    ) -> None:
        self._roads = roads
        self._region, self._promises, self._submissions = region, promises, tasks

    def answer(self, asked: Input, now: float, refusal: Rejection | None) -> None:
        """With a `refusal`, nothing is booked and a new task is rejected for that reason."""
        region, request = self._region, asked.message
        assert isinstance(request, Question | BadMessage)
        changes = region.changes
        events_before = len(changes.events)
        try:
            if isinstance(request, BadMessage):
                raise request
            fields = self._fields(asked, request, now, refusal)
        except BadMessage as error:
            fields = replies.invalid("bad_message", str(error))
        self._promises.keep(now)

        name = getattr(request, "id", None)
        record = region.find(name) if name else None
        if record and (asked.kind, fields["outcome"]) in _WITH_STANDING:
            fields |= {**views.standing(record), **replies.off_map(record)}
            fields["task"] = None if asked.kind == "move" else views.task_fields(record)
        elif record and fields["outcome"] in ("cancelled", "completed"):
            fields |= {"state": record.state, "revision": record.revision}
        elif asked.kind == "quote":
            fields["at"] = moment(now)
        outcome = fields["outcome"]
        if outcome == "invalid":
            changes.invalid.append(fields["reason"])
            region.warn(
                "invalid request", client=asked.sender, op=asked.kind, detail=fields["detail"]
            )
        payload = views.reply(asked.kind, name, {**fields, "request": request.request})
        publication = Publication(region.topics.reply(asked.sender), payload)
        changes.replies.append(publication)
        if len(changes.events) > events_before or outcome == "noted":
            changes.owed.append(publication)

    def _fields(
        self, asked: Input, request: Question, now: float, refusal: Rejection | None
    ) -> Fields:
        region, sender = self._region, asked.sender
        supervisor, received_at = sender in region.settings.supervisors, min(now, asked.received_at)
        record = region.find(request.id) if isinstance(request, Request) else None
        if isinstance(request, TaskRequest) and record and asked.kind == "submit":
            return submissions.repeat(record, sender, request)
        if asked.retained:
            raise BadMessage(_RETAINED)
        if asked.kind in _FOR_SUPERVISORS and not supervisor:
            return replies.invalid(
                "not_allowed", f"only a supervisor may {_FOR_SUPERVISORS[asked.kind]}"
            )
        if isinstance(request, TaskRequest):
            if request.phone and not supervisor:
                return replies.invalid("not_allowed", "only a supervisor may name a task's 'phone'")
            if unknown := supervision.unknown_phone(region, request.phone):
                return unknown
            new = submissions.new_record(request, sender, received_at)
            if asked.kind == "quote":
                return replies.rejected(refusal) if refusal else self._submissions.quote(new, now)
            return self._submissions.submit(new, now, refusal)

        unsaved = refusal if refusal and refusal.reason == "ledger_error" else None
        if isinstance(request, DutyRequest | CloseRequest | OpenRequest):
            if unsaved:
                return replies.rejected(unsaved)
            if isinstance(request, DutyRequest):
                return supervision.duty(region, request, now)
            return self._roads.answer(request, now, sender)

        assert isinstance(request, Request)
        if record is None or not (supervisor or record.client == sender):
            return replies.invalid("unknown_task", f"{sender} has no task {request.id}")
        if asked.kind == "get":
            return {"outcome": "found"}
        if isinstance(request, MoveRequest) and asked.kind == "options":
            return supervision.options(region, record, request, now)
        if unsaved and not record.finished:
            return {**replies.rejected(unsaved), "state": record.state}
        actor = f"{'supervisor' if supervisor else 'client'}:{sender}"
        if isinstance(request, MoveRequest):
            return supervision.move(region, record, request, now, sender)
        if isinstance(request, AmendRequest):
            return amendments.amend(region, record, request, received_at, now, actor)
        state, outcome = ("cancelled",) * 2 if asked.kind == "cancel" else ("done", "completed")
        if record.finished and record.state != state:
            return replies.already_finished(record)
        self._end(record, state, now, actor)
        return {"outcome": outcome}

    def _end(self, record: TaskRecord, state: str, now: float, actor: str) -> None:
        region, entries = self._region, open_entries(record)
        for entry in entries:
            if state == "done" and self._has_set_out(entry, now):
                placing.finish(region, entry, now, now)
            else:
                placing.end(region, entry, state, now)
            if state == "done" or entry is entries[-1]:
                region.note(record, state, now, actor, **entry.facts)
        if entries:
            region.tell(record)

    def _has_set_out(self, entry: Entry, now: float) -> bool:
        schedule = self._region.schedule
        legs = schedule.legs(schedule.plans[entry.booking.phone])
        leave_by = next(leg.leave_by for leg in legs if leg.booking.task.id == entry.record.id)
        return entry.booking.started_at is not None or now > leave_by
