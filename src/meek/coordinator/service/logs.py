"""What the coordinator's work leaves in the log."""

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Census
from meek.coordinator.dispatch.records import Event
from meek.coordinator.service.setup import Setup
from meek.protocol.clock import rfc3339

log = structlog.get_logger()

_SHOWN = ("phone", "member", "moved_from", "reason", "detail", "event", "id", "map")
_LEVELS = {
    **dict.fromkeys(("moved", "failed", "late", "early", "alert"), "warning"),
    "confirmed": "debug",
}
# A sender chooses its own name, and may make it as long as a topic.
_FIELD_CHARS = 500


def log_serving(setup: Setup, census: Census, term: int) -> None:
    if setup.logs_decisions:
        log.info(
            "serving",
            region=setup.topics.region,
            broker=str(setup.broker),
            policy=setup.policy_name,
            ledger=str(setup.db),
            phones=census.phones,
            open_tasks=census.open_tasks,
            **({"term": term} if term else {}),
        )


def log_warnings(changes: Changes) -> None:
    for message, context in changes.warnings:
        log.warning(message, **{name: str(text)[:_FIELD_CHARS] for name, text in context.items()})


def alert_of(event: Event) -> str | None:
    """The alert that it raises."""
    if event.kind == "lost":
        return "short_handed"
    return event.data.get("alert") if event.kind == "alert" else None


def log_events(changes: Changes) -> None:
    for event in changes.events:
        data, kind = event.data, event.kind
        fields = {("report" if k == "event" else k): data[k] for k in _SHOWN if data.get(k)}
        if "closure" in data:
            fields["id"] = data["closure"]["id"]
        if data.get("start"):
            fields["start"] = rfc3339(data["start"])
        if alert := alert_of(event):
            kind, fields["alert"] = "alert", alert
        elif kind == "alert":
            kind = "alert cleared"
        getattr(log, _LEVELS.get(kind, "info"))(kind, task=event.task, by=event.actor, **fields)
