"""Replies and statuses as a person reads them."""

from meek.protocol.messages import END_STATES, Reply, Status, TeamMember
from meek.protocol.text import local_interval, local_time, span

STYLES = {
    "assigned": "cyan",
    "confirmed": "cyan",
    "started": "blue",
    "done": "green",
    "rejected": "yellow",
    "cancelled": "dim",
    "failed": "bold red",
}
_ALERTS = {
    "short_handed": "a member of the team is lost, and the rest go on",
    "silent": "the phone has not been heard from",
    "late": "the responder is running late",
    "not_started": "the responder is near the place, and has not started",
    "early": "it was started before its time",
    "overrun": "the work is taking longer than planned",
}
# An estimate this close to the promise is no news.
_DRIFT_S = 60

Standing = Reply | Status | TeamMember


def describe(message: Reply | Status) -> list[str]:
    """A line for the task, and one more for each member of its team."""
    word = message.outcome if isinstance(message, Reply) else message.state
    word = (message.state or word) if word == "found" else word
    state = message.state or word
    if message.team:
        parts = [f"a team of {len(message.team)}", *_alert(message)]
    else:
        parts = _booking(message, state)
    if state != word and word in ("accepted", "moved", "amended"):
        parts.append(f"now {state}")
    if why := _why(message):
        parts.append(why)
    if message.earliest_start:
        parts.append(f"the earliest start would be {local_time(message.earliest_start)}")
    if message.reported_done_at:
        parts.append(f"its phone reported it done at {local_time(message.reported_done_at)}")
    if isinstance(message, Reply) and message.off_map:
        parts.append("off the map, so timed as a straight line")
    members = [_member(n, one, message.reason) for n, one in enumerate(message.team or ())]
    return [_sentence(_subject(message, word), parts), *members]


def phones_of(status: Status) -> str:
    """For a table's cell."""
    names = [member.phone or "-" for member in status.team or ()] or [status.phone or ""]
    return " ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} others"


def remark(status: Status) -> str:
    """For a table's cell: the cause of its alert, why it ended or moved, or else its note."""
    return status.alert_detail or _why(status) or status.task.note or ""


def _why(message: Reply | Status) -> str:
    reason, detail = message.reason or "", message.detail or ""
    return detail if detail.startswith(reason) else ": ".join(filter(None, [reason, detail]))


def _subject(message: Reply | Status, word: str) -> str:
    if isinstance(message, Reply) and message.op == "quote":
        verb = {"quoted": "would be accepted", "rejected": "would be rejected"}.get(word, word)
        return verb if message.id == "quote" else f"{message.id} {verb}"
    return f"{message.id} {word}" if message.id else word


def _sentence(subject: str, parts: list[str]) -> str:
    return f"{subject}: {'; '.join(parts)}" if parts else subject


def _member(index: int, member: TeamMember, known: str | None) -> str:
    needs = f" ({' '.join(member.requires)})" if member.requires else ""
    state = "" if member.state == "assigned" else f" {member.state}"
    parts = _booking(member, member.state)
    if member.reason and (member.reason != known or not parts):
        parts.append(member.reason)
    return _sentence(f"  member {index}{needs}{state}", parts)


def _booking(booked: Standing, state: str) -> list[str]:
    if not (booked.phone and booked.start and booked.end) or state in END_STATES - {"done"}:
        return []
    parts = [f"{booked.phone}, {local_interval(booked.start, booked.end)}"]
    if booked.distance_km is not None:
        parts[0] += f", {booked.distance_km:.1f} km away"
    parts += _alert(booked)
    start, end = booked.expected_start or booked.start, booked.expected_end or booked.end
    if max(abs(start - booked.start), abs(end - booked.end)).total_seconds() >= _DRIFT_S:
        parts.append(f"{'worked' if state == 'done' else 'expected'} {local_interval(start, end)}")
    if booked.late_s:
        parts.append(f"began {span(booked.late_s)} past its deadline")
    return parts


def _alert(booked: Standing) -> list[str]:
    if not booked.alert:
        return []
    cause = booked.alert_detail if isinstance(booked, Status) else None
    meaning = cause or _ALERTS.get(booked.alert)
    return [f"ALERT {booked.alert}" + (f" ({meaning})" if meaning else "")]
