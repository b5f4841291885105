"""A run's decisions, held against the scenario that they answer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from meek.coordinator.scheduling.model import Phone, Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.table import Column, Row, read_table
from meek.lab.audit.rules import (
    TOLERANCE_S,
    Findings,
    Promise,
    Violation,
    check_journey,
    check_sequence,
    check_terms,
)
from meek.lab.outcomes import Outcome
from meek.lab.scenario import Scenario


@dataclass(frozen=True, slots=True)
class Answer:
    """One decision as it was stated, which may contradict itself."""

    task: str
    accepted: bool
    phone: str | None
    start: float | None
    end: float | None

    @classmethod
    def of(cls, outcome: Outcome) -> "Answer":
        start = outcome.start
        end = None if start is None else start + outcome.task.duration_s
        return cls(outcome.task.id, outcome.reason is None, outcome.phone, start, end)


def read_answers(path: Path, conventions: Conventions = UNSTATED) -> list[Answer]:
    """A row that contradicts itself is read as it stands, so that the audit names every one."""
    columns = [Column("id", ("task", "task id")), Column("phone", ("phone id",))]
    columns += map(Column, ("outcome", "start", "end"))
    return [_answer(row) for row in read_table(path, columns, conventions)]


def _answer(row: Row) -> Answer:
    outcome = row.required("outcome").lower()
    if outcome not in ("accepted", "rejected", "invalid"):
        raise row.invalid("outcome", "must be accepted, rejected or invalid")
    accepted = outcome == "accepted"
    # A phone may be called "na" or "none", which in a rejection means that there is none.
    phone = row.text("phone") if accepted or row.has("phone") else ""
    start = row.time("start") if row.has("start") else None
    end = row.time("end", after=start) if row.has("end") else None
    return Answer(row.name("id"), accepted, phone or None, start, end)


def audit_decisions(
    scenario: Scenario,
    answers: Iterable[Answer],
    *,
    turnout_s: float = 0.0,
    hindsight: bool = False,
    tolerance_s: float = TOLERANCE_S,
) -> Findings:
    """With `hindsight`, a phone may set out for a task that has not yet arrived."""
    tasks = {task.id: task for task in scenario.tasks}
    phones = {phone.id: phone for phone in scenario.phones}
    first_arrival = min((task.arrival for task in scenario.tasks), default=0.0)
    violations: list[Violation] = []
    plans: dict[str, list[Promise]] = defaultdict(list)
    answered: set[str] = set()
    for answer in answers:
        if fault := _contradiction(answer, answered, tasks, phones):
            violations.append(Violation(1, answer.task, answer.phone, fault))
        elif answer.phone is not None:
            task = tasks[answer.task]
            ready_at = first_arrival if hindsight else task.arrival + turnout_s
            plans[answer.phone].append(_promise(answer, task, phones[answer.phone], ready_at))
        answered.add(answer.task)
    violations += [Violation(1, t, None, "has no decision") for t in tasks if t not in answered]
    for phone, plan in plans.items():
        violations += _check_plan(phones[phone], plan, tolerance_s)
    return Findings(len(tasks), sum(map(len, plans.values())), violations)


def _contradiction(
    answer: Answer, answered: set[str], tasks: dict[str, Task], phones: dict[str, Phone]
) -> str | None:
    parts = {"phone": answer.phone, "start": answer.start, "end": answer.end}
    if answer.task not in tasks:
        return "is not a task of the scenario"
    if answer.task in answered:
        return "has a second decision"
    if not answer.accepted:
        given = [name for name, value in parts.items() if value is not None]
        return f"rejected, yet its {' and '.join(given)} is given" if given else None
    if missing := [name for name, value in parts.items() if value is None]:
        return f"accepted with no {' or '.join(missing)}"
    return None if answer.phone in phones else "no such phone is in the scenario"


def _promise(answer: Answer, task: Task, phone: Phone, ready_at: float) -> Promise:
    assert answer.start is not None and answer.end is not None
    return Promise(
        task=task.id,
        place=(task.place.lat, task.place.lon),
        requires=task.requires,
        duration_s=task.duration_s,
        opens=max(task.not_before, task.arrival),
        closes=task.finish_by,
        phone=phone.id,
        capabilities=phone.capabilities,
        speed_kmh=phone.max_speed_kmh,
        ready_at=ready_at,
        start=answer.start,
        end=answer.end,
    )


def _check_plan(phone: Phone, plan: list[Promise], tolerance_s: float) -> Iterator[Violation]:
    # The booking that ends last so far, since a long one can overlap several.
    previous: Promise | None = None
    for promise in sorted(plan, key=lambda promise: (promise.start, promise.end)):
        yield from check_terms(promise, tolerance_s)
        if promise.end > phone.available_until + tolerance_s:
            yield promise.breaks(3, "ends after the phone's shift")
        if previous is None:
            home = (phone.place.lat, phone.place.lon)
            fault = check_journey(promise, home, "its first place", promise.ready_at, tolerance_s)
        else:
            fault = check_sequence(previous, promise, tolerance_s)
        if fault:
            yield fault
        if previous is None or promise.end >= previous.end - tolerance_s:
            previous = promise
