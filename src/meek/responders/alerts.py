"""What a person must be told, when, and in which words."""

import math
from datetime import datetime

from meek.phone_agent.session import place_of
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment
from meek.responders.memory import Alert, Job, Loudness, Step
from meek.responders.settings import Pace, Settings
from meek.travel.geo import distance_km

# The waits between reminders, as multiples of the pace's. The task usually moves after the third.
_REMINDER_WAITS = (1, 1, 1, 4, 4, 4, 4)
# A booking for later is recalled once after this, and then not until it is about to move.
_LATER_S = 900.0
_NOTICE_S = 300.0
_PATIENCE_S = 120.0
_MOVED_KM = 0.02
_NOTE_CHARS = 500
_LOUDNESS: dict[str | None, Loudness] = {"urgent": "urgent", "emergency": "emergency"}
_HEADINGS = {"urgent": "Urgent task", "emergency": "Emergency"}
_BUTTONS: dict[str, list[Step]] = {"new": ["accept", "decline"], "accepted": ["decline"]}


class Alerts:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def due(self, job: Job, pace: Pace, now: float) -> Alert | None:
        """The alert that a booking calls for now. The job notes that it has been made."""
        entry, heading = job.entry, _HEADINGS.get(job.entry.priority or "", "New task")
        buttons, changes = _BUTTONS.get(job.stage, []), _changes(job)
        if job.told is None and job.stage == "new":
            title = f"{heading}: {self._leave(job, now)}"
        elif changes:
            title = f"Changed: {' and '.join(changes)}"
        elif job.stage == "new" and now >= _reminder_at(job, pace):
            job.reminders += now >= _pressing_at(job, pace)
            job.asked = ["later"]
            title = f"Please answer. {heading}: {self._leave(job, now)}"
        elif prompt := _prompt(job, now):
            return self._alert(job, *prompt, now)
        else:
            if job.told is None or job.told.brief:  # its note has come, which is no change
                job.told = entry
            return None
        job.told, job.told_at = entry, now
        return self._alert(job, title, buttons, now)

    def call_off(self, job: Job, now: float) -> Alert:
        task, answered = job.entry.task, job.stage != "new"
        title = "you are no longer needed" if job.stage == "arrived" else "do not go"
        return Alert(
            task=task,
            title=f"Called off: {title}",
            body=f"Task {task} has been cancelled, closed or given to someone else.",
            loudness=_loudness(job.entry) if answered else "quiet",
            at=now,
        )

    def carry_on(self, job: Job, now: float) -> Alert:
        return self._alert(job, "Yours after all: carry on", [], now)

    def trial(self, now: float) -> Alert:
        body = "An emergency will sound like this. There is nothing to do."
        return Alert(title="Test alert", body=body, loudness="emergency", at=now)

    def _alert(self, job: Job, title: str, buttons: list[Step], now: float) -> Alert:
        entry = job.entry
        minutes = max(1, round(entry.duration_s / 60))
        lines = [f"Task {entry.task}. Start {self._time(entry.start, now)}, about {minutes} min."]
        if entry.requires:
            lines.append(f"Needs {', '.join(entry.requires)[:_NOTE_CHARS]}.")
        if self._settings.alert_details:
            note = entry.note or ""
            lines.append(note if len(note) <= _NOTE_CHARS else note[: _NOTE_CHARS - 1] + "…")
            lines.append(f"Place: {entry.lat:.5f}, {entry.lon:.5f}")
        return Alert(
            task=entry.task,
            booking=entry.booking,
            title=title,
            body="\n".join(filter(None, lines)),
            loudness="routine" if "done" in buttons else _loudness(entry),
            buttons=buttons,
            at=now,
        )

    def _leave(self, job: Job, now: float) -> str:
        soon = job.leave_by - now < _PATIENCE_S
        return "leave now" if soon else f"leave by {self._time(job.entry.leave_by, now)}"

    def _time(self, time: datetime, now: float) -> str:
        time, today = (t.astimezone(self._settings.zone) for t in (time, moment(now)))
        day = "" if time.date() == today.date() else f"{time:%a} {time.day} {time:%b} "
        return f"{day}{time:%H:%M}"


def _loudness(entry: Assignment) -> Loudness:
    return _LOUDNESS.get(entry.priority, "routine")


def _changes(job: Job) -> list[str]:
    """Against what they were last told, so that small shifts add up."""
    if (old := job.told) is None:
        return []
    new, waiting = job.entry, job.stage != "arrived"
    shift_s = abs((new.start - old.start).total_seconds())
    longer_s = abs(new.duration_s - old.duration_s)
    worded = not (old.brief or new.brief)
    found = {
        "new place": distance_km(place_of(old), place_of(new)) > _MOVED_KM,
        "new time": waiting and max(shift_s, longer_s) >= _NOTICE_S,
        f"now {new.priority or 'routine'}": new.priority != old.priority,
        "new note": worded and (new.note, new.requires) != (old.note, old.requires),
    }
    return [words for words, changed in found.items() if changed]


def _pressing_at(job: Job, pace: Pace) -> float:
    """A little before the coordinator would move an unanswered booking."""
    return job.leave_by - pace.recall_s - 4 * pace.remind_s


def _reminder_at(job: Job, pace: Pace) -> float:
    if job.reminders >= len(_REMINDER_WAITS):
        return math.inf
    pressing = job.told_at + _REMINDER_WAITS[job.reminders] * pace.remind_s
    later = math.inf if job.asked else job.told_at + _LATER_S
    return min(later, max(pressing, _pressing_at(job, pace)))


def _prompt(job: Job, now: float) -> tuple[str, list[Step]] | None:
    """Someone whose page is closed would otherwise be judged by a button that they forgot."""
    start = job.entry.start.timestamp()
    answered_at = max([job.told_at, *(answer.at for answer in job.answers)])
    prompt: tuple[str, list[Step]]
    if job.stage == "arrived" and now >= job.own_end + _PATIENCE_S:
        name, prompt = f"end {job.own_end:.0f}", ("Still at work?", ["done", "extend"])
    elif job.stage == "accepted" and now >= max(start, answered_at) + _PATIENCE_S:
        name, prompt = f"start {start:.0f}", ("Have you arrived?", ["arrive", "decline"])
    elif job.stage == "accepted" and now + _NOTICE_S >= job.leave_by > answered_at + _LATER_S:
        name, prompt = f"leave {start:.0f}", ("Time to leave soon", ["decline"])
    else:
        return None
    if name in job.asked:
        return None
    job.asked = [*job.asked[-3:], name]
    return prompt
