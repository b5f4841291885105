"""The records of format 1, as those of today."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from pydantic_core import from_json

from meek.coordinator.dispatch.records import Event, PhoneRecord, TaskRecord
from meek.coordinator.ledger.schema import PHONE, TASK
from meek.protocol.fields import fold_capability
from meek.protocol.messages import END_STATES

Old = dict[str, Any]

_SAME_IN_TASK = (
    *("id", "client", "digest", "arrival", "lat", "lon", "not_before", "note", "answer", "state"),
    *("revision", "changed_at", "reason", "detail", "earliest_start", "refused_by"),
)
_SAME_IN_BOOKING = ("phone", "start", "distance_km", "booked_at", "state", "started_at")
_SAME_IN_TERMS = ("max_speed_kmh", "available_until", "confirms")
_SAME_IN_BELIEF = ("dated_at", "report_age_s", "digests", "offline_since", "suspect")
_OF_A_BOOKING = ("accepted", "moved", "confirmed", "started", "done", "cancelled", "failed")


@contextlib.contextmanager
def _trusting_its_shape() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"a record lacks or misstates {error}") from error


@_trusting_its_shape()
def event(task_id: str, at: float, kind: str, actor: str, text: str) -> Event:
    data = from_json(text)
    if kind in _OF_A_BOOKING:
        data["member"] = 0
    if "capabilities" in data:
        data["capabilities"] = _folded(data["capabilities"])
    return Event(task_id, at, kind, actor, data)


@_trusting_its_shape()
def task(text: str, events: list[Event]) -> TaskRecord:
    old = from_json(text)
    member = {
        **_only(old, ("duration_s", "finish_by")),
        "requires": _folded(old["requires"]),
        "booking": old["phone"] and _booking(old, events),
    }
    movers = {e.actor.partition(":")[2] for e in events if e.actor.startswith("supervisor:")}
    late = (f"{e.actor.partition(':')[2]} {e.data['event']}" for e in events if e.kind == "late")
    record = TASK.validate_python(
        {
            **_only(old, _SAME_IN_TASK),
            "members": [member],
            "bookings_made": old["booking"],
            "former": [*_former(events)],
            # It did not note who sent which token.
            "handled": [
                f"move {name} {json.dumps(token)}"
                for token in old["move_tokens"]
                for name in sorted(movers)
            ],
            "late_reports": [*dict.fromkeys(late)],
        }
    )
    respelt = member["requires"] != old["requires"]
    return _with_request(record, old) if respelt or old["state"] not in END_STATES else record


@_trusting_its_shape()
def phone(text: str) -> PhoneRecord:
    old = from_json(text)
    heard_at, connected_at = old["heard_at"], old["connected_at"]
    belief = {
        **_only(old, _SAME_IN_BELIEF),
        # Only a phone that has sent a state has a position.
        "fix": old["fix"] if old["revision"] else None,
        "undated": old["fix"]["doubtful"],
        "located_at": heard_at,
        "spoke_at": heard_at,
        "connections": {
            "online": old["offline_since"] is None,
            "present": old["connection"],
            "past": old["past_connections"],
            "dates": [] if connected_at is None else [connected_at],
        },
    }
    return PHONE.validate_python(
        {
            **_only(old, ("id", "enrolled", "origin", "revision")),
            "left_at": 0.0 if old["enrolled"] else heard_at,
            "terms": {**_only(old, _SAME_IN_TERMS), "capabilities": _folded(old["capabilities"])},
            "belief": belief,
        }
    )


def _booking(old: Old, events: list[Event]) -> Old:
    booking = {**_only(old, _SAME_IN_BOOKING), "number": old["booking"]}
    booking |= _only(old, ("moved_from", "reason", "detail"))
    if old["started_at"] is not None:
        booking["delay_s"] = old["started_at"] - old["start"]
    if old["state"] == "done":
        reports = (e.data.get("reported_at") for e in events if e.kind == "done")
        booking["done_at"] = next(reports, None) or old["changed_at"]
    return booking


def _former(events: list[Event]) -> Iterator[Old]:
    held: Old = {}
    for e in events:
        if e.kind in ("moved", "failed") and held:
            yield {**held, "reason": e.data["reason"]}
        if e.kind in ("accepted", "moved"):
            held = {"member": 0, "number": e.data["booking"], "phone": e.data["phone"]}


def _with_request(record: TaskRecord, old: Old) -> TaskRecord:
    """Work out from its digest how its window was asked for, and digest today's spelling.

    A repeat is known by the digest, and now arrives with its capabilities folded.
    """
    opens, closes = old["not_before"], old["finish_by"]
    # A limit on the start counted from `not_before` or from when it was sent, which is not kept.
    waits = {
        round(closes - old["duration_s"] - since, places)
        for since in (opens, old["arrival"])
        for places in (0, 3, 6)
    }
    deadlines = [(None, closes), *((wait_s + 0.0, None) for wait_s in waits)]
    for within_s, finish_by in deadlines:
        for not_before in (None, opens):
            numbers = [old[name] + 0.0 for name in ("lat", "lon", "duration_s")]
            terms = [*numbers, within_s, not_before, finish_by]
            if _digest(terms, old["requires"], old["note"]) == old["digest"]:
                digest = _digest(terms, record.members[0].requires, old["note"])
                return replace(record, digest=digest, limits_start=finish_by is None)
    return replace(record, limits_start=True)


def _digest(terms: list[float | None], requires: list[str], note: str | None) -> str:
    content = json.dumps([*terms, requires, note or None])
    return hashlib.blake2b(content.encode(), digest_size=12).hexdigest()


def _folded(names: Iterable[str]) -> list[str]:
    return sorted({fold_capability(name) for name in names})


def _only(old: Old, names: Iterable[str]) -> Old:
    return {name: old[name] for name in names}
