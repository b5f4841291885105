"""What a batch leaves in the log, and tells whoever keeps metrics."""

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.protocol.clock import rfc3339

log = structlog.get_logger()

_SHOWN = ("phone", "moved_from", "reason", "detail", "event")
_LEVELS = {
    "moved": "warning",
    "failed": "warning",
    "late": "warning",
    "confirmed": "debug",
}


class Watcher:
    """Told of the coordinator's work, for metrics."""

    def decided(self, seconds: float) -> None:
        """One submitted task took this long."""

    def published(self, changes: Changes) -> None:
        """A batch has gone out."""


def log_warnings(changes: Changes) -> None:
    for message, context in changes.warnings:
        log.warning(message, **context)


def log_events(changes: Changes) -> None:
    for event in changes.events:
        data = event.data
        fields = {("report" if k == "event" else k): data[k] for k in _SHOWN if data.get(k)}
        if "start" in data:
            fields["start"] = rfc3339(data["start"])
        write = getattr(log, _LEVELS.get(event.kind, "info"))
        write(event.kind, task=event.task, by=event.actor, **fields)
