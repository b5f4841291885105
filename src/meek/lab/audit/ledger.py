"""A ledger's events replayed, with each booking held against the plan as it stood at the time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from meek.coordinator.dispatch.records import Event
from meek.coordinator.ledger.errors import damaged
from meek.coordinator.ledger.location import Location
from meek.coordinator.ledger.reader import Reader, read_ledger
from meek.lab.audit import changes
from meek.lab.audit.ground import Ground
from meek.lab.audit.history import Case
from meek.lab.audit.plans import Key, check_plan
from meek.lab.audit.roads import RoadHistory
from meek.lab.audit.rules import TOLERANCE_S, Findings, Promise, Rules, Violation, distinct, whole

if TYPE_CHECKING:
    from meek.travel.roads.travel import Roads

_ANSWERS = ("accepted", "rejected")
_BOOKS = ("accepted", "joined", "moved", "retimed")
_ENDS_ONE, _ENDS_ALL = ("done", "lost"), ("cancelled", "failed")
_NEEDS_A_BOOKING = (*_ENDS_ONE, "retimed", "started", "extended")
_OF_A_TASK = {*_ANSWERS, *_BOOKS, *_ENDS_ALL, *_NEEDS_A_BOOKING, "reclaimed", "amended"}


def audit_ledger(
    where: Location,
    tolerance_s: float = TOLERANCE_S,
    region: str | None = None,
    roads: "Roads | None" = None,
) -> Findings:
    with read_ledger(where, region) as ledger:
        try:
            return _Replay(ledger, tolerance_s, RoadHistory(roads, ledger.all_events())).run()
        except (LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
            raise damaged(where, ValueError(f"a record lacks or misstates {error}")) from error


class _Replay:
    def __init__(self, ledger: Reader, tolerance_s: float, roads: RoadHistory) -> None:
        self._ledger, self._roads = ledger, roads
        self._rules = Rules(tolerance_s, Ground())
        self._answers: dict[str, str] = {}
        self._cases: dict[str, Case] = {}
        """The open tasks."""
        self._plans: dict[str, set[Key]] = defaultdict(set)
        self._bookings = 0
        # Of the round at hand.
        self._made: dict[Key, Event] = {}
        self._amended: dict[Key, Promise] = {}

    def run(self) -> Findings:
        violations: list[Violation] = []
        # One decision may change several plans, which are sound only once it is whole.
        rounds = groupby(self._ledger.all_events(), lambda e: (e.at, e.actor, not e.task))
        for (at, _, of_region), events in rounds:
            if of_region:
                for event in events:
                    self._roads.note(event)
            else:
                self._rules = replace(self._rules, ground=self._roads.ground(at))
                violations += self._round(events)
        for case in self._cases.values():
            violations += case.disagreement()
        tasks = 0
        for record in self._ledger.tasks():
            tasks += 1
            answer, fault = self._answers.get(record.id), None
            if answer is None:
                fault = f"is {record.state}, but was neither accepted nor rejected"
            elif answer == "rejected" and record.state != "rejected":
                fault = f"is {record.state}, but was rejected"
            elif answer == "rejected" and record.bookings:
                fault = "rejected, yet its phone is given"
            violations += [Violation(1, record.id, None, fault)] if fault else []
        return Findings(tasks, self._bookings, violations)

    def _round(self, events: Iterable[Event]) -> Iterator[Violation]:
        self._made, self._amended = {}, {}
        touched: dict[str, None] = {}
        for event in events:
            if event.kind not in _OF_A_TASK:
                continue
            if fault := self._out_of_turn(event):
                yield Violation(1, event.task, event.data.get("phone"), fault)
            elif event.kind != "rejected":
                touched[event.task] = None
                yield from self._apply(self._cases[event.task], event)
        later = set(self._made)
        for key, event in self._made.items():
            later.remove(key)
            promise = self._cases[key[0]].standing[key[1]]
            held = [
                (self._cases[task], member) for task, member in self._plans[promise.offer.phone]
            ]
            yield from filter(None, check_plan(self._rules, promise, event, held, later))
        for task in touched:
            yield from self._check_task(self._cases[task])
            if not self._cases[task].standing:
                yield from self._cases.pop(task).disagreement()

    def _out_of_turn(self, event: Event) -> str | None:
        """It also opens the case of a task that is accepted."""
        task, kind, case = event.task, event.kind, self._cases.get(event.task)
        if kind in _ANSWERS:
            if task in self._answers:
                return f"{kind} after it was {self._answers[task]}"
            if not (record := self._ledger.task(task)):
                return f"{kind}, but the ledger has no such task"
            self._answers[task] = kind
            if kind == "accepted":
                past = self._ledger.events(task) if record.amended_at else []
                self._cases[task] = Case.of(record, past)
        elif not (case and case.standing):
            return f"{kind} while it had no booking"
        elif kind in _NEEDS_A_BOOKING and event.data["member"] not in case.standing:
            return f"{kind} while that member had no booking"
        elif kind == "joined" and event.data["member"] in case.shown:
            return "joined by a member that it had already"
        missing = [part for part in ("phone", "start", "end") if event.data.get(part) is None]
        return f"{kind} with no {' or '.join(missing)}" if kind in _BOOKS and missing else None

    def _apply(self, case: Case, event: Event) -> Iterator[Violation]:
        kind, data = event.kind, event.data
        if kind == "amended":
            yield from case.amend(event)
            for member, promise in case.standing.items():
                self._amended.setdefault((event.task, member), promise)
                case.standing[member] = case.reworded(promise)
        elif kind in _BOOKS:
            yield from self._book(case, event)
        elif kind == "reclaimed":
            # The phone is at the place already, so there is nothing to plan.
            work = case.work(data["member"])
            other = next(iter(case.standing.values()))
            offer = replace(other.offer, phone=data["phone"])
            self._stand(case, Promise(work, offer, event.at, data["start"], data["start"]))
        elif kind == "started":
            at, promise = data["reported_at"], case.standing[data["member"]]
            for task, member in self._plans[promise.offer.phone]:
                if self._cases[task].started.get(member, at) < at:
                    self._cases[task].left.add(member)
            case.started[data["member"]] = at
            case.standing[data["member"]] = replace(
                promise, start=at, end=at + promise.work.duration_s
            )
        elif kind == "extended":
            member = data["member"]
            case.standing[member] = replace(case.standing[member], end=data["until"])
        else:
            for member in [data["member"]] if kind in _ENDS_ONE else [*case.standing]:
                self._end(case, member)
                if kind != "done":
                    case.lost.add(member)

    def _book(self, case: Case, event: Event) -> Iterator[Violation]:
        new, slack_s = case.promise(event), self._rules.tolerance_s
        key, old = (event.task, new.work.member), case.standing.get(new.work.member)
        self._bookings += event.kind != "retimed"
        yield from self._rules.terms(new, changes.may_be_late(case, event, new, old))
        yield from changes.check_priority(case, event, new, slack_s)
        if old:
            yield from changes.check_change(case, event, new, old, key in self._amended, slack_s)
        self._stand(case, new)
        self._made[key] = event

    def _stand(self, case: Case, promise: Promise) -> None:
        member, phone = promise.work.member, promise.offer.phone
        self._end(case, member)
        case.standing[member], case.shown[member] = promise, (phone, promise.start)
        case.lost.discard(member)
        self._plans[phone].add((case.record.id, member))

    def _end(self, case: Case, member: int) -> None:
        key = (case.record.id, member)
        if ended := case.standing.pop(member, None):
            self._plans[ended.offer.phone].remove(key)
        case.started.pop(member, None)
        case.left.discard(member)
        self._made.pop(key, None)

    def _check_task(self, case: Case) -> Iterator[Violation]:
        task, rules = case.record.id, self._rules
        made = {member: event for (name, member), event in self._made.items() if name == task}
        if made:
            team = [phone for member, (phone, _) in case.shown.items() if member not in case.lost]
            yield from distinct(task, team)
        if any(event.kind in ("accepted", "joined") for event in made.values()):
            yield from whole(task, len(case.shown), len(case.record.members))
        if case.record.together:
            # One who replaces another joins as soon as can be.
            planned = [m for m, e in made.items() if e.data.get("reason") in (None, "amended")]
            yield from rules.together([case.standing[member] for member in planned])
        for member, promise in case.standing.items():
            old = self._amended.get((task, member))
            if old and member not in made and member not in case.started:
                yield from self._check_kept(promise, old)

    def _check_kept(self, promise: Promise, old: Promise) -> Iterator[Violation]:
        """A booking that an amendment left where it was."""
        work, rules = promise.work, self._rules
        if work.duration_s > old.work.duration_s:
            held = ((self._cases[task], member) for task, member in self._plans[old.offer.phone])
            waiting = (case.standing[member] for case, member in held if member not in case.started)
            for other in waiting:
                if (
                    other is not promise
                    and other.start >= old.end
                    and rules.overlap(promise, other)
                ):
                    yield promise.violation(8, f"was made longer, and runs into {other.work.task}")
        # One that is late anyway may be given more time.
        start_by, was = work.closes - work.duration_s, old.work.closes - old.work.duration_s
        yield from rules.window(promise, start_by >= was or work.closes >= old.work.closes)
