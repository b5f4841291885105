"""A task's history, in words."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from meek.coordinator.dispatch.records import Event, TaskRecord
from meek.protocol.clock import moment
from meek.protocol.messages import HistoryEvent, ResolvedTask
from meek.protocol.text import local_time, span

Clock = Callable[[float], str]
Facts = dict[str, Any]

_VERDICTS = {
    "had_slot": "had a slot",
    "busy": "booked, with no gap that holds it",
    "off_shift": "not on shift for long enough",
    "too_far": "too far, even with an empty plan",
    "no_route": "no open road leads there",
    "unavailable": "not offered it: unavailable, had let it go, in its team, or passed over",
    "lacks_capability": "lacks a capability",
}
_OPTIONS = {
    "together": "its members start together",
    "flexible": "flexible",
    "hard_deadline": "useless when late",
}


def utc_time(seconds: float) -> str:
    return f"{moment(seconds):%Y-%m-%d %H:%M:%S} UTC"


def history_events(
    record: TaskRecord, events: Iterable[Event], clock: Clock = utc_time
) -> list[HistoryEvent]:
    return [
        HistoryEvent(
            at=moment(event.at),
            kind=event.kind,
            actor=event.actor,
            text=_member(record, event.data) + _headline(event, clock),
            evidence=[*_evidence(event.data, clock)],
            data=event.data,
        )
        for event in events
    ]


def heading(task: ResolvedTask, client: str | None, state: str) -> Iterator[str]:
    yield f"Task {task.id}{f', from {client}' if client else ''}: {state}"
    place = "its place and note were purged" if task.purged else f"at {task.lat}, {task.lon}"
    if (task.team_size or 1) > 1:
        yield f"  {place}; needs a team of {task.team_size}"
    else:
        yield f"  {place}; {_work(task.requires, task.duration_s)}"
    yield f"  window {local_time(task.not_before)} to {local_time(task.finish_by)}"
    options = [task.priority, *(words for name, words in _OPTIONS.items() if getattr(task, name))]
    if any(options):
        yield f"  {'; '.join(filter(None, options))}"
    if task.note:
        yield f"  note: {task.note}"


def timeline(events: Iterable[HistoryEvent]) -> Iterator[str]:
    for event in events:
        when = local_time(event.at)
        yield f"{when}  {event.kind:<9}  {event.text}"
        yield from (f"{'':{len(when)}}  {line}" for line in event.evidence)


def explain(task: ResolvedTask, record: TaskRecord, events: list[Event]) -> Iterator[str]:
    """In this computer's time."""
    yield from heading(task, record.client, record.state)
    if len(record.members) > 1:
        for index, member in enumerate(record.members):
            booking = member.booking
            holder = f"; {booking.state}, with {booking.phone}" if booking else ""
            yield f"  member {index}: {_work(member.requires, member.duration_s)}{holder}"
    yield ""
    yield from timeline(history_events(record, events, local_time))


def _work(requires: list[str], duration_s: float) -> str:
    return f"needs {' and '.join(requires) or 'nothing'}; lasts {span(duration_s)}"


def _member(record: TaskRecord, data: Facts) -> str:
    return f"member {data['member']}: " if len(record.members) > 1 and "member" in data else ""


def _headline(event: Event, clock: Clock) -> str:
    data, who = event.data, event.actor.replace(":", " ")
    cause = ": ".join(filter(None, (data.get("reason"), data.get("detail"))))
    match event.kind:
        case "accepted" | "joined":
            return f"to {data['phone']}, {_booking(data, clock)}"
        case "moved":
            return (
                f"from {data['moved_from']} to {data['phone']}, {_booking(data, clock)} ({cause})"
            )
        case "retimed":
            return f"still {data['phone']}, now {_booking(data, clock)} ({cause})"
        case "reclaimed":
            return f"back from {data['moved_from']}: {data['detail']}"
        case "rejected" | "failed":
            return cause
        case "lost":
            return f"the others go on without {data['phone']} ({cause})"
        case "alert" if data["alert"]:
            return f"{data['alert']}: {data['detail']}"
        case "alert":
            return f"over: all is well with {data['phone']}"
        case "amended":
            return f"by {who}: {'; '.join(_changes(data['changes'], clock))}"
        case "extended":
            return f"{who} expects to work until {clock(data['until'])}"
        case "early":
            return (
                f"{who} reported a start long before its time, from elsewhere; it was not believed"
            )
        case "late":
            return f"{who} reported {data['event']} for a booking that it no longer held"
    reported_at = data.get("reported_at", event.at)
    delayed = event.at - reported_at >= 60
    return f"by {who}, which dates it {clock(reported_at)}" if delayed else f"by {who}"


def _booking(data: Facts, clock: Clock) -> str:
    start, end = clock(data["start"]), clock(data["end"])
    (day, hour, zone), (end_day, end_hour, end_zone) = start.split(), end.split()
    if (day, zone) == (end_day, end_zone):
        start, end = f"{day} {hour}", f"{end_hour} {zone}"
    way = {"bike": " by bike", "foot": " on foot"}.get(data.get("mode", ""), "")
    return f"{start} to {end}, a move of {data['distance_km']:.2f} km{way}"


def _changes(changes: Facts, clock: Clock) -> Iterator[str]:
    for name, pair in changes.items():
        if pair is None:
            yield f"{name} (purged)"
        elif name == "members":
            for index, (old, new) in enumerate(zip(*pair, strict=True)):
                whose = f"member {index}'s " if len(pair[0]) > 1 else ""
                differing = {key: [old[key], new[key]] for key in old if old[key] != new[key]}
                yield from (whose + words for words in _changes(differing, clock))
        else:
            old, new = (_value(name, value, clock) for value in pair)
            yield f"{name.removesuffix('_s')} from {old} to {new}"


def _value(name: str, value: Any, clock: Clock) -> str:
    match name:
        case "not_before" | "finish_by":
            return clock(value)
        case "duration_s":
            return span(value)
        case "requires":
            return " and ".join(value) or "nothing"
        case "note":
            return f'"{value}"' if value else "none"
    return str(value)


def _evidence(data: Facts, clock: Clock) -> Iterator[str]:
    booked = "start" in data
    if booked and ("why" in data or "verdicts" in data):
        yield f"why {data['phone']}: {data.get('why') or 'the policy picked it'}"
    if data.get("late"):
        yield "nobody could start it within its window, so the soonest goes"
    if "would_start" in data:
        when = data["would_start"]
        outlook = "had no way there" if when is None else f"would have started at {clock(when)}"
        yield f"{data['moved_from']} {outlook}"
    if "max_delay_s" in data and "soonest" in data:
        allowed = f"an urgent task may wait {span(data['max_delay_s'])} longer"
        yield f"the soonest start on offer was {clock(data['soonest'])}, and {allowed}"
    unnamed = dict(data.get("verdicts", {}))
    nearest = data.get("nearest", ())
    width = max((len(name) for name, _, _ in nearest), default=0)
    for name, verdict, km in nearest:
        unnamed[verdict] -= 1
        words = "chosen" if booked and name == data["phone"] else _VERDICTS.get(verdict, verdict)
        yield f"  {name:<{width}}  {km:8.2f} km  {words}"
    for verdict, count in unnamed.items():
        if count:
            where = "farther away" if nearest else "in all"
            yield f"  {count:,} {where}: {_VERDICTS.get(verdict, verdict)}"
