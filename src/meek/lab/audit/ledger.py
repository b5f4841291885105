"""A ledger's events replayed, with each booking held against the plan as it stood at the time."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.errors import damaged
from meek.coordinator.ledger.location import Location
from meek.coordinator.ledger.reader import Reader, read_ledger
from meek.lab.audit.rules import (
    TOLERANCE_S,
    Findings,
    Promise,
    Violation,
    check_journey,
    check_overlap,
    check_sequence,
    check_terms,
)

_ANSWERS = ("accepted", "rejected")
_BOOKS = ("accepted", "moved")
_ENDS = ("moved", "done", "cancelled", "failed")


@dataclass(frozen=True, slots=True)
class _Event:
    seq: int
    task: str
    at: float
    kind: str
    actor: str
    data: dict[str, Any]
    record: TaskRecord | None

    @property
    def round(self) -> tuple[str, float]:
        """The coordinator takes every lost booking off its plan before it moves the first."""
        return ("at", self.at) if self.actor == "coordinator" else ("seq", self.seq)


def audit_ledger(
    where: Location, tolerance_s: float = TOLERANCE_S, region: str | None = None
) -> Findings:
    with read_ledger(where, region) as ledger:
        try:
            return _Replay(tolerance_s).run(ledger)
        except (KeyError, TypeError, AttributeError, ZeroDivisionError) as error:
            raise damaged(where, ValueError(f"a record lacks or misstates {error}")) from error


class _Replay:
    def __init__(self, tolerance_s: float) -> None:
        self._tolerance_s = tolerance_s
        self._answers: dict[str, str] = {}
        self._standing: dict[str, Promise] = {}
        self._open: set[str] = set()
        self._plans: dict[str, list[Promise]] = defaultdict(list)
        self._last_booking: dict[str, tuple[str, float]] = {}
        self._bookings = 0

    def run(self, ledger: Reader) -> Findings:
        events = (
            _Event(seq, e.task, e.at, e.kind, e.actor, e.data, ledger.task(e.task))
            for seq, e in enumerate(ledger.all_events())
            if e.kind in _ANSWERS + _ENDS
        )
        violations: list[Violation] = []
        for _, together in groupby(events, lambda event: event.round):
            violations += self._round(list(together))
        tasks = 0
        for record in ledger.tasks():
            tasks += 1
            if fault := self._disagreement(record.id, record):
                violations.append(Violation(1, record.id, None, fault))
        return Findings(tasks, self._bookings, violations)

    def _round(self, events: list[_Event]) -> Iterator[Violation]:
        last = {event.task: event for event in events}
        for task in last:
            if ended := self._standing.pop(task, None):
                self._plans[ended.phone].remove(ended)
        for event in events:
            if fault := self._out_of_turn(event):
                yield Violation(1, event.task, event.data.get("phone"), fault)
            elif event.kind in _BOOKS:
                yield from self._book(event, stands=last[event.task] is event)

    def _out_of_turn(self, event: _Event) -> str | None:
        """Also notes what the event makes of its task."""
        task, kind = event.task, event.kind
        if event.record is None:
            return f"{kind}, but the ledger has no such task"
        if kind in _ANSWERS and task in self._answers:
            return f"{kind} after it was {self._answers[task]}"
        if kind in _ANSWERS:
            self._answers[task] = kind
        elif task not in self._open:
            return f"{kind} while it had no booking"
        if kind not in _BOOKS:
            self._open.discard(task)
            return None
        self._open.add(task)
        missing = [part for part in ("phone", "start", "end") if event.data.get(part) is None]
        return f"{kind} with no {' or '.join(missing)}" if missing else None

    def _book(self, event: _Event, stands: bool) -> Iterator[Violation]:
        promise, slack_s = _promise(event), self._tolerance_s
        self._bookings += 1
        self._last_booking[promise.task] = (promise.phone, promise.start)
        yield from check_terms(promise, slack_s)

        plan = self._plans[promise.phone]
        index = bisect(plan, (promise.start, promise.end), key=lambda p: (p.start, p.end))
        faults = [check_overlap(earlier, promise, slack_s) for earlier in plan[: max(0, index - 1)]]
        if index:
            faults.append(check_sequence(plan[index - 1], promise, slack_s))
        else:
            lat, lon = event.data["origin"]
            faults.append(
                check_journey(promise, (lat, lon), "its place", promise.ready_at, slack_s)
            )
        if index < len(plan):
            # The phone may have changed its speed since the later booking was made.
            onward = replace(plan[index], speed_kmh=promise.speed_kmh, ready_at=promise.ready_at)
            faults.append(check_sequence(promise, onward, slack_s))
        yield from filter(None, faults)
        if stands:
            plan.insert(index, promise)
            self._standing[promise.task] = promise

    def _disagreement(self, task: str, record: TaskRecord) -> str | None:
        """Between a task's record, which its submitter is shown, and its events."""
        answer, state = self._answers.get(task), record.state
        if answer is None:
            return f"is {state}, but was neither accepted nor rejected"
        if (answer == "rejected") != (state == "rejected"):
            return f"is {state}, but was {answer}"
        if answer == "rejected":
            return "rejected, yet its phone is given" if record.bookings else None
        shown = next(((b.phone, b.start) for b in record.bookings), None)
        same = self._last_booking.get(task, shown) == shown
        return None if same else "its record does not show its last booking"


def _promise(event: _Event) -> Promise:
    task, data = event.record, event.data
    assert task is not None
    member = task.members[data["member"]]
    return Promise(
        task=event.task,
        place=(task.lat, task.lon),
        requires=frozenset(member.requires),
        duration_s=member.duration_s,
        opens=task.not_before,
        closes=member.finish_by,
        phone=data["phone"],
        capabilities=frozenset(data["capabilities"]),
        speed_kmh=data["max_speed_kmh"],
        ready_at=max(data["ready_at"], event.at),
        start=data["start"],
        end=data["end"],
    )
