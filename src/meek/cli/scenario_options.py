"""The flags that choose a scenario's tasks and fleet."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.options import bundle, option
from meek.cli.values import DURATION, FILE, number
from meek.files.conventions import Conventions
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.text import count, printable

if TYPE_CHECKING:
    from meek.lab.scenario import Scenario

flexible_option = option(
    "--flexible-over",
    "flexible_over_s",
    type=DURATION,
    help="Make every task flexible whose start has more room than this, such as 1h.",
)
speed_option = option(
    "--speed",
    "speed_kmh",
    metavar="KMH",
    type=number(limits.MIN_SPEED_KMH, limits.MAX_SPEED_KMH),
    default="30",
    help="Top speed of the phones drawn where there is no phones.csv.",
)


def read_source(
    source: Path,
    conventions: Conventions,
    flexible_over_s: float | None,
    *outputs: Path | None,
) -> "Scenario":
    """From a folder or a file of tasks. It has no phones where there is no phones.csv."""
    from meek.files.writing import refuse_overwrite
    from meek.lab.scenario import check_capabilities, read_calls, read_phones

    if not source.exists():
        raise MeekError(f"{source} does not exist; a scenario is a folder with a tasks.csv")
    tasks_path, phones_path = _files(source)
    for out in filter(None, outputs):
        refuse_overwrite(out, tasks_path, phones_path)
    scenario = read_calls(tasks_path, conventions)
    if phones_path.exists():
        scenario = replace(scenario, phones=read_phones(phones_path, conventions))
        check_capabilities(source, scenario)
    return scenario if flexible_over_s is None else scenario.flexible_over(flexible_over_s)


def lists_phones(source: Path) -> bool:
    return _files(source)[1].exists()


def _files(source: Path) -> tuple[Path, Path]:
    tasks_path = source / "tasks.csv" if source.is_dir() else source
    return tasks_path, tasks_path.with_name("phones.csv")


@dataclass(frozen=True, kw_only=True)
class ScenarioFlags:
    limit: int | None
    flexible_over_s: float | None
    fleet_size: int | None
    speed_kmh: float
    save_fleet: Path | None

    def read(
        self, source: Path, conventions: Conventions, seed: int, *outputs: Path | None
    ) -> "Scenario":
        from meek.lab.fleets import drawn_fleet, resized_fleet, usual_size
        from meek.lab.scenario import write_phones

        scenario = read_source(source, conventions, self.flexible_over_s, self.save_fleet, *outputs)
        tasks, phones = scenario.tasks, scenario.phones
        if tasks and phones and self.fleet_size:
            phones = resized_fleet(phones, tasks, self.fleet_size, seed)
        elif tasks and (self.fleet_size or not lists_phones(source)):
            phones = drawn_fleet(tasks, self.fleet_size or usual_size(tasks), self.speed_kmh, seed)
            keep = "" if self.save_fleet else f" --save-fleet {_files(source)[1]} keeps it to edit."
            note = (
                f"With no phones.csv the fleet is invented: {count(len(phones), 'phone')} at "
                f"tasks' places, with every capability, at {self.speed_kmh:g} km/h. "
                f"--fleet N changes its size.{keep}"
            )
            click.echo(printable(note), err=True)
        if self.save_fleet:
            write_phones(self.save_fleet, phones)
        return replace(scenario, tasks=tasks[: self.limit], phones=phones)


scenario_options = bundle(
    "wanted",
    ScenarioFlags,
    [
        option("--limit", metavar="N", type=click.IntRange(1), help="Run only the first N tasks."),
        flexible_option,
        # With no variable and no top-level setting: those are `compare`'s, and may list several.
        click.option(
            "--fleet",
            "fleet_size",
            metavar="N",
            type=click.IntRange(1, 100_000),
            help="How many phones.  [default: those of phones.csv, else by workload]",
        ),
        speed_option,
        option(
            "--save-fleet",
            metavar="CSV",
            type=FILE,
            help="Write the fleet that was used here, as a phones.csv.",
        ),
    ],
)
