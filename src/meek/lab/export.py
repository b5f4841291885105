"""A ledger's tasks and phones as a scenario, so that a team can study its own history."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.reader import Reader
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Phone, Task
from meek.lab.scenario import MemberKey, Scenario
from meek.travel.geo import Place

_BOOKINGS = ("accepted", "joined", "moved")


@dataclass(frozen=True, slots=True)
class Exported:
    scenario: Scenario
    left_out: Counter[str]
    """Tasks, by cause."""


def export(
    ledger: Reader, since: float = -math.inf, until: float = math.inf, cancelled: bool = True
) -> Exported:
    """The tasks that were received from `since` to `until`, each as it was last amended."""
    tasks: list[Task] = []
    actual_s: dict[MemberKey, float] = {}
    left_out: Counter[str] = Counter()
    for record in ledger.tasks():
        if not since <= record.arrival < until:
            continue
        if cause := _unfit(record, cancelled):
            left_out[cause] += 1
            continue
        tasks.append(_task(record))
        actual_s |= _times_on_scene(record)
    tasks.sort(key=lambda task: task.arrival)
    phones = _phones(ledger, {task.id for task in tasks})
    return Exported(Scenario(phones, tasks, actual_s), left_out)


def _unfit(record: TaskRecord, cancelled: bool) -> str | None:
    if record.purged:
        return "purged"
    if record.state == "cancelled" and not cancelled:
        return "cancelled"
    earliest = record.not_before - TIME_TOLERANCE_S
    if record.state == "rejected" and any(m.start_by < earliest for m in record.members):
        return "past their deadline when sent"
    return None


def _task(record: TaskRecord) -> Task:
    members = [
        # Started work may have been given more time than its window holds.
        replace(
            member,
            requires=_names(member.requires),
            finish_by=max(member.finish_by, member.not_before + member.duration_s),
        )
        for member in record.task().members
    ]
    return Task.of_team(members)


def _times_on_scene(record: TaskRecord) -> dict[MemberKey, float]:
    times = {}
    for index, member in enumerate(record.members):
        if (booking := member.booking) and booking.started_at is not None:
            alone = len(record.members) == 1
            done_at = booking.done_at or (record.reported_done_at if alone else None)
            if done_at is not None and done_at >= booking.started_at:
                times[record.id, index] = round(done_at - booking.started_at, 3)
    return times


def _phones(ledger: Reader, task_ids: set[str]) -> list[Phone]:
    """Those that were booked for these tasks, each where it first set out, and those enrolled."""
    phones: dict[str, Phone] = {}
    for event in ledger.all_events():
        if event.kind in _BOOKINGS and event.task in task_ids:
            data = event.data
            name, has = data["phone"], _names(data["capabilities"])
            first = phones.get(name) or Phone(
                name,
                Place(*data["origin"]),
                has,
                data["max_speed_kmh"],
                mode=data.get("mode", "car"),
            )
            phones[name] = replace(first, capabilities=first.capabilities | has)
    for record in ledger.phones():
        if record.enrolled and record.belief.fix and record.id not in phones:
            terms, place = record.terms, record.position.place
            has = _names(terms.capabilities)
            phones[record.id] = Phone(record.id, place, has, terms.max_speed_kmh, mode=terms.mode)
    return [phones[name] for name in sorted(phones)]


def _names(capabilities: Iterable[str]) -> frozenset[str]:
    """The wire allows characters in a name that, in a scenario, would part it in two."""
    return frozenset(re.sub(r"[\s,;|\x00-\x1f]", "_", name) for name in capabilities)
