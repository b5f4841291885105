"""Build the five scenarios of docs/policies.md from the two public logs.

python -m benchmarks.weeks SEATTLE.csv SAN_FRANCISCO.csv OUT

Seattle's is "Real Time Fire 911 Calls" for June 2017, from data.seattle.gov. San Francisco's is
"Fire Department Calls for Service" from 31 December 2016 to 6 January 2017, from data.sfgov.org.
"""

import random
import subprocess
import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import click

from meek.coordinator.scheduling.model import Phone, Task
from meek.lab.scenario import Scenario, read_tasks, write_scenario

ZONE = "America/Los_Angeles"
WEEK_S, HOUR_S = 7 * 86_400, 3600
# Patterns of the kinds of call that need each capability. All others need `fire`.
KINDS = {
    "seattle": {
        "medic": ["Medic Response*", "Single Medic*"],
        "aid": ["Aid*", "*Aid", "Trans to*"],
    },
    "sf": {"medic": ["Potentially Life*"], "aid": ["Non Life*"]},
}
DURATIONS = {"medic": "60m", "aid": "40m", "fire": "30m"}
# Seattle marks its local times as UTC.
FLAGS = {
    "seattle": ["--reach", "15m", "--ignore-offsets", "--kind-column", "Type"],
    "sf": ["--reach", "10m", "--kind-column", "Call Type Group"],
}
SPEEDS_KMH = {"seattle": 30.0, "sf": 25.0}
SKILLS = ("aid", "aid fire", "aid medic", "aid medic fire")


class Week(NamedTuple):
    town: str
    kind: str
    first_day: str
    fleet: tuple[int, int, int, int]
    """How many phones have each of `SKILLS`."""


WEEKS = [
    Week("seattle", "urgent", "2017-06-01", (3, 5, 8, 0)),
    Week("seattle", "mixed", "2017-06-08", (6, 1, 4, 3)),
    Week("seattle", "planned", "2017-06-15", (4, 3, 6, 1)),
    Week("sf", "urgent", "2016-12-31", (6, 6, 10, 2)),
    Week("sf", "mixed", "2016-12-31", (8, 3, 7, 4)),
]


@click.command(help=__doc__)
@click.argument("logs", nargs=2, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
def main(logs: tuple[Path, Path], out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    calls = {town: _imported(town, log, out) for town, log in zip(KINDS, logs, strict=True)}
    for week in WEEKS:
        rng = random.Random(0)
        begins = datetime.fromisoformat(week.first_day).replace(tzinfo=ZoneInfo(ZONE)).timestamp()
        within = (task for task in calls[week.town] if 0 <= task.arrival - begins < WEEK_S)
        tasks = [_eased(task, week.kind, rng) for task in within]
        skills = [s for s, count in zip(SKILLS, week.fleet, strict=True) for _ in range(count)]
        phones = [
            Phone(f"p{n:02}", rng.choice(tasks).place, frozenset(s.split()), SPEEDS_KMH[week.town])
            for n, s in enumerate(skills)
        ]
        folder = out / f"{week.town}-{week.kind}"
        write_scenario(folder, Scenario(phones, tasks))
        print(f"{folder}: {len(tasks):,} tasks, {len(phones)} phones")


def _imported(town: str, log: Path, out: Path) -> list[Task]:
    rules, tasks = out / f"{town}-rules.csv", out / f"{town}-tasks.csv"
    kinds = [(kind, needs) for needs, kinds in KINDS[town].items() for kind in kinds]
    lines = [f"{kind},{needs},{DURATIONS[needs]}\n" for kind, needs in [*kinds, ("*", "fire")]]
    rules.write_text("kind,requires,duration\n" + "".join(lines))
    flags = ["--timezone", ZONE, "--month-first", "--rules", rules, "--out", tasks, *FLAGS[town]]
    command = [sys.executable, "-m", "meek", "import", log, *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return read_tasks(tasks)


def _eased(task: Task, kind: str, rng: random.Random) -> Task:
    """In a mixed week minor calls have four hours, and in a planned week those open later."""
    if kind == "urgent" or task.requires != {"aid"}:
        return task
    opens = task.arrival + (round(rng.uniform(2, 12) * HOUR_S) if kind == "planned" else 0)
    return replace(task, not_before=opens, finish_by=opens + 4 * HOUR_S)


if __name__ == "__main__":
    main()
