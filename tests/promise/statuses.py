"""A status as the judge reads it: one part for each member."""

import math
from dataclasses import dataclass
from datetime import datetime

ENDS = {"done", "rejected", "cancelled", "failed"}


def seconds(text):
    return datetime.fromisoformat(text).timestamp() if text else math.nan


@dataclass
class Part:
    """One member of a task, as a status shows it."""

    task: str
    place: tuple
    opens: float
    start_by: float
    requires: list
    state: str
    phone: str
    booking: int
    start: float
    end: float
    reason: str
    alert: str

    @property
    def is_open(self):
        return self.state not in ENDS

    @property
    def duration_s(self):
        return self.end - self.start


def parts_of(status):
    task = status["task"]
    start_by = seconds(task["finish_by"]) - task["duration_s"]
    return [
        Part(
            *(task["id"], (task["lat"], task["lon"]), seconds(task["not_before"]), start_by),
            member.get("requires", task["requires"]),
            *(member.get(name) for name in ("state", "phone", "booking")),
            *(seconds(member.get(name)) for name in ("start", "end")),
            *(member.get(name) for name in ("reason", "alert")),
        )
        for member in status.get("team") or [status]
    ]
