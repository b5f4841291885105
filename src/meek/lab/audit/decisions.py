"""A run's decisions, held against the scenario that they answer."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from meek.coordinator.scheduling.model import Phone, Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.table import Column, Row, read_table
from meek.lab.audit.ground import Ground, Point
from meek.lab.audit.posts import Move, Wandering, check_moves
from meek.lab.audit.priorities import Diary, Priorities
from meek.lab.audit.rules import (
    TOLERANCE_S,
    Findings,
    Offer,
    Promise,
    Rules,
    Violation,
    Work,
    distinct,
    whole,
)
from meek.lab.outcomes import Outcome
from meek.lab.scenario import MemberKey, Scenario
from meek.travel.model import Travel


@dataclass(frozen=True, slots=True)
class Answer:
    """One decision as it was stated, which may contradict itself."""

    task: str
    """Or the id of one of a team's rows."""
    accepted: bool
    phone: str | None
    start: float | None
    end: float | None
    member: int | None = None
    """Left unsaid, a team's answers are taken in the order of its members."""

    @classmethod
    def of(cls, outcome: Outcome) -> "Answer":
        task, start = outcome.task, outcome.start
        end = None if start is None else start + task.duration_s
        return cls(task.id, outcome.reason is None, outcome.phone, start, end, task.member or None)


def read_answers(path: Path, conventions: Conventions = UNSTATED) -> list[Answer]:
    """A row that contradicts itself is read as it stands, so that the audit names every one."""
    columns = [Column("id", ("task", "task id")), Column("phone", ("phone id",))]
    columns += map(Column, ("outcome", "start", "end"))
    columns += (Column(name, required=False) for name in ("team", "member"))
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
    if not (row.has("team") and row.has("member")):
        return Answer(row.name("id"), accepted, phone or None, start, end)
    if not (member := re.fullmatch(r"([0-9]{1,9})([.,]0*)?", row.text("member"))):
        raise row.invalid("member", "must be a whole number, counted from 0")
    return Answer(row.name("team"), accepted, phone or None, start, end, int(member[1]))


def audit_decisions(
    scenario: Scenario,
    answers: Iterable[Answer],
    *,
    turnout_s: float = 0.0,
    hindsight: bool = False,
    tolerance_s: float = TOLERANCE_S,
    travel: Travel | None = None,
    moves: Sequence[Move] = (),
    max_delay_s: float = 300.0,
    travel_margin_s: float = 0.0,
) -> Findings:
    """With `hindsight`, a phone may set out for a task that has not yet arrived."""
    rules = Rules(tolerance_s, Ground(travel))
    offers = {phone.id: _offer(phone) for phone in scenario.phones}
    first_arrival = min((task.arrival for task in scenario.tasks), default=0.0)
    violations: list[Violation] = []
    teams: dict[str, list[Promise]] = defaultdict(list)
    plans: dict[str, list[Promise]] = defaultdict(list)
    for task, answer in _booked(scenario, answers, offers, violations):
        assert answer.phone is not None and answer.start is not None and answer.end is not None
        ready_at = first_arrival if hindsight else task.arrival + turnout_s
        promise = Promise(_work(task), offers[answer.phone], ready_at, answer.start, answer.end)
        teams[task.id].append(promise)
        plans[answer.phone].append(promise)

    diaries = {}
    for phone in scenario.phones:
        own = sorted((move for move in moves if move.phone == phone.id), key=lambda m: m.leave)
        diaries[phone.id] = Diary(offers[phone.id], (phone.place.lat, phone.place.lon), own)
        violations += check_moves(offers[phone.id], own, plans.get(phone.id, []), tolerance_s)
    violations += [m.violation("is by no phone of the run") for m in moves if m.phone not in offers]
    for name, plan in plans.items():
        violations += _check_plan(rules, diaries[name], plan, turnout_s)
    for task in scenario.tasks:
        team = teams.get(task.id, [])
        violations += whole(task.id, len(team), len(task.members))
        violations += distinct(task.id, [promise.offer.phone for promise in team])
        violations += rules.together(team if task.together else [])
    if not hindsight:
        priorities = Priorities(rules, diaries, max_delay_s, travel_margin_s)
        violations += priorities.check(scenario.tasks, teams)
    return Findings(len(scenario.tasks), sum(map(len, plans.values())), violations)


def _booked(
    scenario: Scenario,
    answers: Iterable[Answer],
    offers: Mapping[str, Offer],
    violations: list[Violation],
) -> Iterator[tuple[Task, Answer]]:
    """Each member that was booked, with its answer. It adds those that make no sense."""
    members = {(m.id, m.member): m for task in scenario.tasks for m in task.members}
    by_row = {row_id: key for key, row_id in scenario.row_ids.items()}
    unnumbered: Counter[str] = Counter()
    answered: set[MemberKey] = set()
    for answer in answers:
        if answer.member is not None:
            key = (answer.task, answer.member)
        elif answer.task in by_row:
            key = by_row[answer.task]
        else:
            key = (answer.task, unnumbered[answer.task] if (answer.task, 1) in members else 0)
            unnumbered[answer.task] += 1
        if key not in members:
            known = (key[0], 0) in members
            fault: str | None = (
                f"has no member {key[1]}" if known else "is not a task of the scenario"
            )
        else:
            fault = "has a second decision" if key in answered else _contradiction(answer, offers)
        if fault:
            violations.append(Violation(1, key[0], answer.phone, fault))
        elif answer.accepted:
            yield members[key], answer
        answered.add(key)
    for task, member in (key for key in members if key not in answered):
        whose = f" for member {member}" if (task, 1) in members else ""
        violations.append(Violation(1, task, None, f"has no decision{whose}"))


def _contradiction(answer: Answer, offers: Mapping[str, Offer]) -> str | None:
    parts = {"phone": answer.phone, "start": answer.start, "end": answer.end}
    if not answer.accepted:
        given = [name for name, value in parts.items() if value is not None]
        return f"rejected, yet its {' and '.join(given)} is given" if given else None
    if missing := [name for name, value in parts.items() if value is None]:
        return f"accepted with no {' or '.join(missing)}"
    return None if answer.phone in offers else "no such phone is in the scenario"


def _offer(phone: Phone) -> Offer:
    hours = (phone.available_from, phone.available_until, phone.breaks)
    return Offer(phone.id, phone.capabilities, phone.pace, *hours)


def _work(task: Task) -> Work:
    place, opens = (task.place.lat, task.place.lon), max(task.not_before, task.arrival)
    return Work(task.id, task.member, place, task.requires, task.duration_s, opens, task.finish_by)


def _check_plan(
    rules: Rules, diary: Diary, plan: list[Promise], turnout_s: float
) -> Iterator[Violation]:
    # The booking that ends last so far, since a long one can overlap several.
    previous: Promise | None = None
    origin: Point = diary.place
    plan, slack_s = sorted(plan, key=lambda p: (p.start, p.end)), rules.tolerance_s
    for index, promise in enumerate(plan):
        yield from rules.terms(promise)
        since = previous.end - slack_s if previous else -math.inf
        moves = [move for move in diary.moves if since <= move.leave < promise.start - slack_s]
        if moves and not (previous and rules.overlap(previous, promise)):
            wandering = Wandering(rules.ground, diary.offer, origin, moves)
            fault = _check_return(rules, wandering, plan[index:], turnout_s)
        elif previous:
            fault = rules.sequence(previous, promise)
        else:
            fault = rules.journey(promise, origin, "its first place")
        if fault:
            yield fault
        if previous is None or promise.end >= previous.end - slack_s:
            previous, origin = promise, promise.work.place or origin


def _check_return(
    rules: Rules, wandering: Wandering, ahead: Sequence[Promise], turnout_s: float
) -> Violation | None:
    """The trip to a booking, from where the phone's last move had taken it.

    It may have stopped when it was given any of the bookings ahead, or gone on until it set out.
    """
    promise, began = ahead[0], wandering.moves[-1].leave
    booked = {p.ready_at - turnout_s for p in ahead if p.ready_at <= promise.ready_at}
    fault = None
    for stop in sorted({max(began, when) for when in (*booked, promise.ready_at)}):
        fault = rules.journey(promise, wandering.place_at(stop), "its way to a post", stop)
        if not fault:
            break
    return fault
