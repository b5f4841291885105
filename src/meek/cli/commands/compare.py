import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.file_options import file_options
from meek.cli.options import json_option, option, seed_option, subcommand
from meek.cli.scenario_options import flexible_option, reshaped
from meek.cli.study_options import jobs_option, policy_names
from meek.cli.values import DURATION, Parsed, number
from meek.files.conventions import Conventions
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.text import printable

if TYPE_CHECKING:
    from meek.coordinator.scheduling.model import Phone, Task
    from meek.lab.compare.results import FleetResults
    from meek.lab.scenario import Scenario

_MOST_SIZES = 50


def _sizes(text: str) -> list[int]:
    sizes: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,5})(?:(?:-|\.\.)(\d{1,5})(?::([1-9]\d{0,4}))?)?\s*", part)
        if not found or not 0 < int(found[1]) <= int(found[2] or found[1]):
            raise ValueError(f"{text!r} is not fleet sizes such as 12, 8,12,16 or 10-30:5")
        sizes.update(range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1)))
    if len(sizes) > _MOST_SIZES:
        raise ValueError(f"{text!r} is over {_MOST_SIZES} sizes; give a step, as in 10-200:10")
    return sorted(sizes)


@subcommand("compare")
@click.argument("source", metavar="DIR", type=click.Path(path_type=Path))
@option(
    "--policies",
    metavar="NAMES",
    multiple=True,
    help="Such as greedy,meek,package.module:name.  [default: all built in]",
)
@option(
    "--fleet",
    "sizes",
    type=Parsed("sizes", _sizes),
    help="Fleet sizes to try: 12, 8,12,16 or 10-30:5.  [default: phones.csv, else by workload]",
)
@option(
    "--speed",
    metavar="KMH",
    type=number(limits.MIN_SPEED_KMH, limits.MAX_SPEED_KMH),
    default="30",
    help="Top speed of the phones drawn where there is no phones.csv.",
)
@option("--turnout", type=DURATION, default="0s", help="Time for a phone to hear and react.")
@option("--hindsight", is_flag=True, help="Add what VROOM books knowing the tasks in advance.")
@option(
    "--out",
    metavar="HTML",
    type=click.Path(dir_okay=False, path_type=Path),
    default="meek-report.html",
    help="Write the report here.",
)
@flexible_option
@seed_option
@jobs_option
@file_options
@json_option
def command(
    source: Path,
    policies: tuple[str, ...],
    sizes: list[int] | None,
    speed: float,
    turnout: float,
    hindsight: bool,
    out: Path,
    flexible_over_s: float | None,
    seed: int,
    jobs: int | None,
    conventions: Conventions,
    as_json: bool,
) -> None:
    """Compare policies and fleet sizes on a scenario, and write a report.

    DIR holds tasks.csv and perhaps phones.csv. A file of tasks will do in its place.
    """
    from meek.coordinator.scheduling.policies import BUILT_IN
    from meek.lab.compare.report import html_report
    from meek.lab.compare.results import HINDSIGHT, compare
    from meek.lab.compare.wording import about_tasks
    from meek.lab.extras import NO_PLOTS, can_plot, require_vroom

    names = policy_names(policies) or list(BUILT_IN)
    if hindsight:
        require_vroom()
        names.append(HINDSIGHT)
    scenario = reshaped(_read(source, out, conventions), None, flexible_over_s)
    tasks, phones = scenario.tasks, scenario.phones
    fleets, about_fleets = _fleets(tasks, phones, sizes, speed, seed)
    out.parent.mkdir(parents=True, exist_ok=True)
    compared = compare(tasks, fleets, names, turnout_s=turnout, seed=seed, jobs=jobs)

    about = [about_tasks(tasks, turnout), about_fleets]
    _print(compared, about, as_json)
    out.write_text(html_report(source.resolve().name, about, compared), encoding="utf-8")
    click.echo(printable(f"Wrote {out}." + ("" if can_plot() else f" {NO_PLOTS}")), err=True)


def _read(source: Path, out: Path, conventions: Conventions) -> "Scenario":
    from meek.files.writing import refuse_overwrite
    from meek.lab.scenario import check_capabilities, read_calls, read_phones

    tasks_path = source / "tasks.csv" if source.is_dir() else source
    phones_path = tasks_path.with_name("phones.csv")
    refuse_overwrite(out, tasks_path, phones_path)
    if not (calls := read_calls(tasks_path, conventions)).tasks:
        raise MeekError(f"{tasks_path} has no tasks")
    if not phones_path.exists():
        return calls
    if not (phones := read_phones(phones_path, conventions)):
        raise MeekError(f"{phones_path} has no phones; remove it to have a fleet drawn")
    check_capabilities(source, scenario := replace(calls, phones=phones))
    return scenario


def _fleets(
    tasks: "list[Task]", phones: "list[Phone]", sizes: list[int] | None, speed: float, seed: int
) -> "tuple[list[list[Phone]], str]":
    """The fleets to try, and a sentence on where they come from."""
    from meek.lab.compare.fleets import drawn_fleet, likely_sizes, resized_fleet

    if not phones:
        return [drawn_fleet(tasks, size, speed, seed) for size in sizes or likely_sizes(tasks)], (
            "With no phones.csv the fleets are invented: phones start at tasks' places, have "
            f"every capability and travel at {speed:g} km/h."
        )
    if not sizes:
        return [phones], "The fleet is that of phones.csv."
    return [resized_fleet(phones, tasks, size, seed) for size in sizes], (
        f"The fleet of phones.csv has {len(phones):,}. Smaller ones are part of it and larger ones "
        "add copies at tasks' places, with the same mix of capabilities."
    )


def _print(compared: "list[FleetResults]", about: list[str], as_json: bool) -> None:
    from meek.lab.compare.wording import capability_table, footnotes, overall_table

    if as_json:
        results = [record for fleet in compared for record in fleet.records()]
        click.echo(json.dumps({"notes": about + footnotes(compared), "results": results}))
        return
    click.echo("\n".join(about) + "\n")
    for fleet in compared:
        if len(fleet.results[0].by_capability) > 1:
            capability_table(fleet).print()
    overall_table(compared).print()
    for note in footnotes(compared):
        click.echo(note)
