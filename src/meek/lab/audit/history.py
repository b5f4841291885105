"""One task of a ledger, as it stood after each of its events."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from meek.coordinator.dispatch.records import Event, TaskRecord
from meek.lab.audit.rules import Offer, Promise, Violation, Work
from meek.travel.model import Pace

Facts = Mapping[str, Any]


@dataclass
class Case:
    record: TaskRecord
    """As it is now, at the end of the ledger."""
    terms: dict[str, Any]
    """What an amendment can change, as it then was."""
    standing: dict[int, Promise] = field(default_factory=dict)
    """The open bookings, by member."""
    started: dict[int, float] = field(default_factory=dict)
    """When work on each of those began."""
    left: set[int] = field(default_factory=set)
    """Those of them whose phones have since started other work."""
    shown: dict[int, tuple[str, float]] = field(default_factory=dict)
    """Each member's last phone and start."""
    lost: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, record: TaskRecord, events: Sequence[Event]) -> "Case":
        """As it was submitted: the record, with its amendments undone."""
        terms = _terms(record)
        for event in reversed(events):
            if event.kind == "amended":
                terms |= {name: pair[0] for name, pair in _changes(event)}
        return cls(record, terms)

    def amend(self, event: Event) -> Iterator[Violation]:
        for name, (old, new) in _changes(event):
            if name in self.terms and self.terms[name] != old:
                yield self.violation(f"an amendment starts from a {name} that it did not have")
            self.terms[name] = new

    def work(self, member: int) -> Work:
        terms, own = self.terms, self.terms["members"][member]
        place = None if self.record.purged else (terms["lat"], terms["lon"])
        asked = (frozenset(own["requires"]), own["duration_s"], terms["not_before"])
        return Work(self.record.id, member, place, *asked, own["finish_by"])

    def promise(self, event: Event) -> Promise:
        data = event.data
        begins, ends = data.get("shift", (None, None))
        offer = Offer(
            data["phone"],
            frozenset(data["capabilities"]),
            Pace(data["max_speed_kmh"], data.get("mode", "car")),
            -math.inf if begins is None else begins,
            math.inf if ends is None else ends,
            tuple((start, end) for start, end in data.get("breaks", ())),
        )
        ready_at = max(data["ready_at"], event.at)
        return Promise(self.work(data["member"]), offer, ready_at, data["start"], data["end"])

    def reworded(self, promise: Promise) -> Promise:
        """A booking that stays as it is, under the task's new terms."""
        work = self.work(promise.work.member)
        if work.duration_s == promise.work.duration_s:
            return replace(promise, work=work)
        return replace(promise, work=work, end=promise.start + work.duration_s)

    def disagreement(self) -> Iterator[Violation]:
        """Between the record, which its submitter is shown, and all of its events."""
        record = self.record
        held = {i: m.booking for i, m in enumerate(record.members) if m.booking}
        if record.state == "rejected":
            yield self.violation("is rejected, but was accepted")
        elif any(
            i not in held or (held[i].phone, held[i].start) != s for i, s in self.shown.items()
        ):
            yield self.violation("its record does not show its last booking")
        elif record.finished == bool(self.standing):
            ended = "no event ends it" if self.standing else "its events have ended it"
            yield self.violation(f"is {record.state}, but {ended}")
        if any(self.terms[name] != value for name, value in _terms(record).items()):
            yield self.violation("its record does not show its last amendment")

    def violation(self, detail: str) -> Violation:
        return Violation(1, self.record.id, None, detail)


def _terms(record: TaskRecord) -> dict[str, Any]:
    members = [
        {"requires": list(m.requires), "duration_s": m.duration_s, "finish_by": m.finish_by}
        for m in record.members
    ]
    own = {name: getattr(record, name) for name in ("lat", "lon", "not_before", "priority")}
    return {**own, "members": members}


def _changes(event: Event) -> Iterator[tuple[str, Sequence[Any]]]:
    """Each with its old value and its new. Those that were purged are left out."""
    return ((name, pair) for name, pair in event.data["changes"].items() if pair)
