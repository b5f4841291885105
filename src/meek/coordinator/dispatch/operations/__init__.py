"""Answering clients. Every request gets one reply, and a repeated one changes nothing."""

from collections.abc import Callable
from typing import Any

from meek.coordinator.dispatch import closures, render
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.operations import amend, submit, supervise
from meek.coordinator.dispatch.render import Fields
from meek.coordinator.dispatch.step import Step
from meek.protocol.decode import BadMessage
from meek.protocol.messages import TaskRequest
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Publication

# For each of `OPERATIONS`, apart from those that the service answers from the ledger. A handler
# is given the request's own model. If that names a task, the sender is known to have a right to it.
HANDLERS: dict[str, Callable[[Step, Any, Incoming], Fields | None]] = {
    "submit": submit.submit,
    "quote": submit.quote,
    "get": lambda *_: {"outcome": "found"},
    "amend": amend.amend,
    "cancel": supervise.cancel,
    "complete": supervise.complete,
    "move": supervise.move,
    "options": supervise.options,
    "duty": supervise.duty,
    "close": closures.close_roads,
    "open": closures.open_roads,
}

RETAINED = "this request was stored as retained, so its age is unknown; send it without retain"
# These replies say where the task stands once all that follows from the request has been done.
_WITH_STANDING = {("get", "found"), ("move", "moved"), ("amend", "amended")}


def carry_out(step: Step, asked: Incoming) -> Fields | None:
    """Do what is asked, and return the fields of the reply. None if it is put off."""
    try:
        return _refusal(step, asked) or HANDLERS[asked.kind](step, asked.message, asked)
    except BadMessage as error:
        return render.invalid("bad_message", str(error))


def reply(step: Step, asked: Incoming, fields: Fields, changed: bool) -> None:
    """`changed` says whether the request led to any event."""
    name, outcome = getattr(asked.message, "id", None), fields["outcome"]
    record = step.find(name) if name else None
    if record and (asked.kind, outcome) in _WITH_STANDING:
        fields |= {**render.standing(record), **render.off_map(record)}
        fields["task"] = None if asked.kind == "move" else render.task_fields(record)
    elif record and outcome in ("cancelled", "completed"):
        fields |= {"state": record.state, "revision": record.revision}
    elif asked.kind == "quote":
        fields = {**fields, "at": render.time(step.now)}
    if outcome == "invalid":
        step.changes.invalid.append(fields["reason"])
        step.warn("invalid request", client=asked.sender, op=asked.kind, detail=fields["detail"])
    token = getattr(asked.message, "request", None)
    payload = render.reply(asked.kind, name, {**fields, "request": token})
    publication = Publication(step.state.topics.reply(asked.sender), payload)
    step.changes.replies.append(publication)
    if changed or outcome == "noted":
        step.changes.owed.append(publication)


def _refusal(step: Step, asked: Incoming) -> Fields | None:
    """The answer to a request that is not to reach its handler."""
    request, operation, sender = asked.message, OPERATIONS[asked.kind], asked.sender
    if isinstance(request, BadMessage):
        raise request
    record = step.find(task_id) if (task_id := asked.task_id) else None
    if record and isinstance(request, TaskRequest):
        return submit.repeat(record, sender, request)
    if asked.retained:
        raise BadMessage(RETAINED)
    supervisor = sender in step.settings.supervisors
    if operation.supervisors and not supervisor:
        return render.invalid("not_allowed", f"only a supervisor may {operation.supervisors}")
    if isinstance(request, TaskRequest):
        if request.phone and not supervisor:
            return render.invalid("not_allowed", "only a supervisor may name a task's 'phone'")
        return supervise.unknown_phone(step, request.phone)
    if task_id and not (record and (supervisor or record.client == sender)):
        return render.invalid("unknown_task", f"{sender} has no task {task_id}")
    unsaved = asked.refusal if asked.refusal and asked.refusal.reason == "ledger_error" else None
    if unsaved and operation.effect == "changes" and not (record and record.finished):
        return {**render.rejected(unsaved), "state": record and record.state}
    return None
