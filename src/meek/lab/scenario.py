"""A scenario: a fleet and its tasks, kept as a folder of two CSV files."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Phone, Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.notices import quoted, warn
from meek.files.table import PLACE, Column, Row, read_table
from meek.files.writing import Cell, time_cell, write_table
from meek.protocol.errors import MeekError

_PHONE_HEADER = ["id", "lat", "lon", "capabilities", "max_speed_kmh"]
_PHONE_COLUMNS = [
    Column("id", ("phone", "phone id"), unique=True),
    *PLACE,
    Column("capabilities"),
    Column("max_speed_kmh", ("speed kmh",)),
    Column("available_until", required=False),
]
_TASK_HEADER = ["id", "arrival", "lat", "lon", "requires", "duration_s", "not_before", "finish_by"]
_TASK_COLUMNS = [
    Column("id", ("task", "task id"), unique=True),
    Column("arrival"),
    *PLACE,
    Column("requires"),
    Column("duration_s", ("duration seconds",)),
    Column("not_before", required=False),
    Column("finish_by"),
]


@dataclass(frozen=True, slots=True)
class Scenario:
    phones: list[Phone]
    tasks: list[Task]
    """In order of arrival."""


def read_scenario(folder: Path, conventions: Conventions = UNSTATED) -> Scenario:
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise MeekError(f"{folder} {fault}; a scenario is a folder with phones.csv and tasks.csv")
    phones = read_phones(folder / "phones.csv", conventions)
    tasks = read_tasks(folder / "tasks.csv", conventions)
    required = {name for task in tasks for name in task.requires}
    # Most often a slip of spelling, which would pass for a poor acceptance rate.
    if phones and (lacking := required.difference(*(phone.capabilities for phone in phones))):
        warn(f"{folder}: tasks require {quoted(' '.join(sorted(lacking)))}, which no phone has")
    return Scenario(phones, tasks)


def read_phones(path: Path, conventions: Conventions = UNSTATED) -> list[Phone]:
    return [
        Phone(
            row.name("id"),
            row.place(),
            row.capabilities("capabilities"),
            row.speed_kmh("max_speed_kmh"),
            row.time("available_until") if row.has("available_until") else math.inf,
        )
        for row in read_table(path, _PHONE_COLUMNS, conventions)
    ]


def read_tasks(path: Path, conventions: Conventions = UNSTATED) -> list[Task]:
    """In order of arrival, and tasks that arrive together in the file's order."""
    tasks = map(_task, read_table(path, _TASK_COLUMNS, conventions))
    return sorted(tasks, key=lambda task: task.arrival)


def write_scenario(folder: Path, scenario: Scenario) -> None:
    write_phones(folder / "phones.csv", scenario.phones)
    write_tasks(folder / "tasks.csv", scenario.tasks)


def write_phones(path: Path, phones: Sequence[Phone]) -> None:
    shifts = any(math.isfinite(phone.available_until) for phone in phones)
    header = [*_PHONE_HEADER, "available_until"] if shifts else _PHONE_HEADER
    write_table(path, header, (_phone_cells(phone)[: len(header)] for phone in phones))


def write_tasks(path: Path, tasks: Iterable[Task]) -> None:
    write_table(path, _TASK_HEADER, map(_task_cells, tasks))


def _task(row: Row) -> Task:
    name, arrival, duration_s = row.name("id"), row.time("arrival"), row.seconds("duration_s")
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


def _phone_cells(phone: Phone) -> list[Cell]:
    return [
        phone.id,
        phone.place.lat,
        phone.place.lon,
        " ".join(sorted(phone.capabilities)),
        phone.max_speed_kmh,
        time_cell(phone.available_until) if math.isfinite(phone.available_until) else None,
    ]


def _task_cells(task: Task) -> list[Cell]:
    return [
        task.id,
        time_cell(task.arrival),
        task.place.lat,
        task.place.lon,
        " ".join(sorted(task.requires)),
        task.duration_s,
        time_cell(task.not_before),
        time_cell(task.finish_by),
    ]
