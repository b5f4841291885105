"""A scenario: a fleet and its tasks, kept as a folder of two CSV files."""

import difflib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Phone, Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.notices import quoted, warn
from meek.files.table import PLACE, Column, Row, read_table
from meek.files.writing import Cell, time_cell, write_table
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.fields import MODES, PRIORITIES

MemberKey = tuple[str, int]
"""A task's id, and a place in its team: 0 where it has none."""

_PHONE_HEADER = ["id", "lat", "lon", "capabilities", "max_speed_kmh"]
_PHONE_EXTRAS = ["available_until", "available_from", "mode"]
_PHONE_COLUMNS = [
    Column("id", ("phone", "phone id"), unique=True),
    *PLACE,
    Column("capabilities"),
    Column("max_speed_kmh", ("speed kmh",)),
    *(Column(name, required=False) for name in _PHONE_EXTRAS),
]
_TASK_HEADER = ["id", "arrival", "lat", "lon", "requires", "duration_s", "not_before", "finish_by"]
_TASK_EXTRAS = ["actual_s", "priority", "flexible", "team", "together"]
_TASK_COLUMNS = [
    Column("id", ("task", "task id"), unique=True),
    Column("arrival"),
    *PLACE,
    Column("requires"),
    Column("duration_s", ("duration seconds",)),
    Column("not_before", required=False),
    Column("finish_by"),
    *(Column(name, required=False) for name in _TASK_EXTRAS),
]
_ID_CHARS = 64


@dataclass(frozen=True, slots=True)
class Scenario:
    phones: list[Phone]
    tasks: list[Task]
    """In order of arrival."""
    actual_s: Mapping[MemberKey, float] = field(default_factory=dict)
    """True times on scene. They are kept out of `Task`, so that no policy can see them."""
    row_ids: Mapping[MemberKey, str] = field(default_factory=dict, compare=False)
    """What the file called each member of a team."""

    def flexible_over(self, room_s: float) -> "Scenario":
        """With every task flexible whose start has more room than this."""

        def loosened(task: Task) -> Task:
            opens = max(task.not_before, task.arrival)
            if min(member.start_by for member in task.members) - opens <= room_s:
                return task
            return Task.of_team([replace(member, flexible=True) for member in task.members])

        return replace(self, tasks=[loosened(task) for task in self.tasks])


def read_scenario(folder: Path, conventions: Conventions = UNSTATED) -> Scenario:
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise MeekError(f"{folder} {fault}; a scenario is a folder with phones.csv and tasks.csv")
    phones = read_phones(folder / "phones.csv", conventions)
    scenario = replace(read_calls(folder / "tasks.csv", conventions), phones=phones)
    check_capabilities(folder, scenario)
    return scenario


def check_capabilities(source: Path, scenario: Scenario) -> None:
    """Warn of slips of spelling, which would pass for a poor acceptance rate."""
    required = {name for task in scenario.tasks for m in task.members for name in m.requires}
    held = {name for phone in scenario.phones for name in phone.capabilities}
    if scenario.phones and (lacking := required - held):
        warn(f"{source}: tasks require {quoted(' '.join(sorted(lacking)))}, which no phone has")
    for name in sorted(held - required)[: limits.CAPABILITIES]:
        if near := difflib.get_close_matches(name, required, 1, 0.75):
            holder = next(phone.id for phone in scenario.phones if name in phone.capabilities)
            warn(
                f"{source}: phone {holder} has {quoted(name)}, which is required by no task "
                f"and resembles {quoted(near[0])}"
            )


def read_phones(path: Path, conventions: Conventions = UNSTATED) -> list[Phone]:
    return [_phone(row) for row in read_table(path, _PHONE_COLUMNS, conventions)]


def read_tasks(path: Path, conventions: Conventions = UNSTATED) -> list[Task]:
    """In order of arrival, and tasks that arrive together in the file's order."""
    return read_calls(path, conventions).tasks


def read_calls(path: Path, conventions: Conventions = UNSTATED) -> Scenario:
    """All that a file of tasks holds, as a scenario with no phones."""
    teams: dict[str, list[Row]] = defaultdict(list)
    for row in read_table(path, _TASK_COLUMNS, conventions):
        teams[row.name("team" if row.has("team") else "id")].append(row)
    tasks = sorted((_task(*team) for team in teams.items()), key=lambda task: task.arrival)
    members = {(name, i): row for name, rows in teams.items() for i, row in enumerate(rows)}
    actual_s = {key: row.seconds("actual_s") for key, row in members.items() if row.has("actual_s")}
    row_ids = {key: row.name("id") for key, row in members.items() if row.has("team")}
    return Scenario([], tasks, actual_s, row_ids)


def write_scenario(folder: Path, scenario: Scenario) -> None:
    write_phones(folder / "phones.csv", scenario.phones)
    write_tasks(folder / "tasks.csv", scenario.tasks, scenario.actual_s, scenario.row_ids)


def write_phones(path: Path, phones: Sequence[Phone]) -> None:
    _write_used(path, _PHONE_HEADER, _PHONE_EXTRAS, [_phone_cells(phone) for phone in phones])


def write_tasks(
    path: Path,
    tasks: Iterable[Task],
    actual_s: Mapping[MemberKey, float] | None = None,
    row_ids: Mapping[MemberKey, str] | None = None,
) -> None:
    _write_used(
        path, _TASK_HEADER, _TASK_EXTRAS, [*_task_rows([*tasks], actual_s or {}, row_ids or {})]
    )


def _write_used(path: Path, header: list[str], extras: list[str], rows: list[list[Cell]]) -> None:
    """An optional column is left out where it would be empty."""
    names = header + extras
    used = [i for i in range(len(names)) if i < len(header) or any(r[i] is not None for r in rows)]
    write_table(path, [names[i] for i in used], ([row[i] for i in used] for row in rows))


def _phone(row: Row) -> Phone:
    name, place = row.name("id"), row.place()
    begins = row.time("available_from") if row.has("available_from") else -math.inf
    ends = row.time("available_until") if row.has("available_until") else math.inf
    if ends < begins:
        raise row.invalid("available_until", "is earlier than available_from")
    mode = row.one_of("mode", MODES) or "car"
    capabilities, speed_kmh = row.capabilities("capabilities"), row.speed_kmh("max_speed_kmh")
    return Phone(name, place, capabilities, speed_kmh, ends, begins, mode=mode)


def _task(name: str, rows: list[Row]) -> Task:
    if len(rows) > limits.TEAM:
        raise rows[limits.TEAM].error("team", f"{name} has more than {limits.TEAM} members")
    members = [_member(name, row) for row in rows]
    first = members[0]
    for row, member in zip(rows, members, strict=True):
        for shared in ("arrival", "place", "not_before"):
            if getattr(member, shared) != getattr(first, shared):
                raise _at_odds(name, shared, row, rows[0])
    # One row may say these for its whole team.
    for shared in ("priority", "flexible", "together"):
        stated = [(row, _term(row, shared)) for row in rows if row.has(shared)]
        for row, value in stated:
            if value != stated[0][1]:
                raise _at_odds(name, shared, row, stated[0][0])
        if stated:
            members = [replace(member, **{shared: stated[0][1]}) for member in members]  # type: ignore[arg-type]
    return Task.of_team(members)


def _at_odds(team: str, what: str, row: Row, first: Row) -> MeekError:
    return row.error(None, f"its {what} differs from line {first.line}'s, in the one team {team}")


def _member(name: str, row: Row) -> Task:
    arrival, duration_s = row.time("arrival"), row.seconds("duration_s")
    not_before = row.time("not_before", after=arrival) if row.has("not_before") else arrival
    finish_by = row.time("finish_by", after=not_before + duration_s)
    if finish_by < not_before:
        opening = "not_before" if row.has("not_before") else "arrival"
        raise row.invalid("finish_by", f"is earlier than {opening}")
    if finish_by - not_before < duration_s - TIME_TOLERANCE_S:
        raise row.invalid(
            "finish_by",
            f"leaves a window of {finish_by - not_before:,.10g} s, "
            f"too short for the duration of {duration_s:,.10g} s",
        )
    requires = row.capabilities("requires")
    return Task(name, arrival, row.place(), requires, duration_s, not_before, finish_by)


def _term(row: Row, column: str) -> str | bool | None:
    return row.one_of(column, PRIORITIES) if column == "priority" else row.yes(column)


def _phone_cells(phone: Phone) -> list[Cell]:
    shift = (phone.available_until, phone.available_from)
    return [
        phone.id,
        phone.place.lat,
        phone.place.lon,
        " ".join(sorted(phone.capabilities)),
        phone.max_speed_kmh,
        *(time_cell(at) if math.isfinite(at) else None for at in shift),
        None if phone.mode == "car" else phone.mode,
    ]


def _task_rows(
    tasks: list[Task], actual_s: Mapping[MemberKey, float], row_ids: Mapping[MemberKey, str]
) -> Iterator[list[Cell]]:
    taken = {task.id for task in tasks} | set(row_ids.values())
    for task in tasks:
        for member in task.members:
            key, row_id = (task.id, member.member), task.id
            if task.team:
                row_id = row_ids.get(key) or _new_row_id(member, taken)
            yield [
                row_id,
                time_cell(member.arrival),
                member.place.lat,
                member.place.lon,
                " ".join(sorted(member.requires)),
                member.duration_s,
                time_cell(member.not_before),
                time_cell(member.finish_by),
                actual_s.get(key),
                None if task.priority == "routine" else task.priority,
                "yes" if task.flexible else None,
                task.id if task.team else None,
                "yes" if task.together else None,
            ]


def _new_row_id(member: Task, taken: set[str]) -> str:
    number = member.member + 1
    while (name := f"{member.id[: _ID_CHARS - len(str(number)) - 1]}.{number}") in taken:
        number += 1
    taken.add(name)
    return name
