"""A scenario: a fleet and its tasks, kept as a folder of two CSV files."""

import csv
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from meek.coordinator.scheduling.model import Phone, Task
from meek.protocol.geo import Place


@dataclass(frozen=True, slots=True)
class Scenario:
    phones: list[Phone]
    tasks: list[Task]
    """In order of arrival."""


def read_scenario(folder: Path) -> Scenario:
    return Scenario(read_phones(folder / "phones.csv"), read_tasks(folder / "tasks.csv"))


def read_phones(path: Path) -> list[Phone]:
    with path.open(newline="") as file:
        return [
            Phone(
                row["id"],
                Place(float(row["lat"]), float(row["lon"])),
                frozenset(row["capabilities"].casefold().split()),
                float(row["max_speed_kmh"]),
            )
            for row in csv.DictReader(file)
        ]


def read_tasks(path: Path) -> list[Task]:
    with path.open(newline="") as file:
        tasks = [
            Task(
                row["id"],
                datetime.fromisoformat(row["arrival"]).timestamp(),
                Place(float(row["lat"]), float(row["lon"])),
                frozenset(row["requires"].casefold().split()),
                float(row["duration_s"]),
                datetime.fromisoformat(row["not_before"]).timestamp(),
                datetime.fromisoformat(row["finish_by"]).timestamp(),
            )
            for row in csv.DictReader(file)
        ]
    return sorted(tasks, key=lambda task: task.arrival)
