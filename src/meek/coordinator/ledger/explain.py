"""A task's history, in words."""

from collections.abc import Iterator
from typing import Any

from meek.coordinator.dispatch.records import Event, TaskRecord
from meek.protocol.clock import rfc3339
from meek.protocol.text import span

_VERDICTS = {
    "had_slot": "had a slot",
    "busy": "booked, with no gap that holds it",
    "off_shift": "its shift ends too soon",
    "too_far": "too far, even with an empty plan",
    "unavailable": "not offered it: unavailable, had let it go, or a supervisor passed it over",
    "lacks_capability": "lacks a capability",
}


def explain(record: TaskRecord, events: list[Event]) -> Iterator[str]:
    needs = " and ".join(record.requires) or "nothing"
    yield f"Task {record.id}, from {record.client}: {record.state}"
    yield f"  at {record.lat}, {record.lon}; needs {needs}; lasts {span(record.duration_s)}"
    yield f"  window {rfc3339(record.not_before)} to {rfc3339(record.finish_by)}"
    if record.note:
        yield f"  note: {record.note}"
    yield ""
    for event in events:
        yield f"{rfc3339(event.at)}  {event.kind:<9}  {_headline(event)}"
        yield from (f"{'':22}{line}" for line in _evidence(event.data))


def _headline(event: Event) -> str:
    data, who = event.data, event.actor.replace(":", " ")
    cause = f"{data.get('reason')}: {data.get('detail')}"
    if event.kind in ("accepted", "moved"):
        booking = (
            f"to {data['phone']}, {rfc3339(data['start'])} to {rfc3339(data['end'])}, "
            f"a move of {data['distance_km']:.2f} km"
        )
        return booking if event.kind == "accepted" else f"{booking} ({cause})"
    if event.kind in ("rejected", "failed"):
        return cause
    if event.kind == "late":
        return f"{who} reported {data['event']} for a booking that it no longer held"
    return f"by {who}"


def _evidence(data: dict[str, Any]) -> Iterator[str]:
    if "why" in data:
        yield f"why {data['phone']}: {data['why'] or 'the policy picked it'}"
    unnamed = dict(data.get("verdicts", {}))
    width = max((len(name) for name, _, _ in data.get("nearest", ())), default=0)
    for name, verdict, km in data.get("nearest", ()):
        unnamed[verdict] -= 1
        words = "chosen" if "why" in data and name == data["phone"] else _VERDICTS[verdict]
        yield f"  {name:<{width}}  {km:8.2f} km  {words}"
    for verdict, count in unnamed.items():
        if count:
            yield f"  {count:,} farther away: {_VERDICTS[verdict]}"
