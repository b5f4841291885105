import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.file_options import file_options
from meek.cli.options import json_option, option, seed_option, subcommand
from meek.cli.run_options import SIMULATED_TURNOUT_HELP, RunFlags, run_options
from meek.cli.scenario_options import flexible_option, lists_phones, read_source, speed_option
from meek.cli.study_options import jobs_option, policy_names
from meek.cli.values import DURATION, FILE, Parsed
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError, require_extra
from meek.protocol.text import printable

if TYPE_CHECKING:
    from meek.coordinator.scheduling.model import Phone, Task
    from meek.lab.compare.results import FleetResults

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
@speed_option
@run_options
@option("--turnout", type=DURATION, help=SIMULATED_TURNOUT_HELP)
@option("--hindsight", is_flag=True, help="Add what VROOM books knowing the tasks in advance.")
@option(
    "--out",
    metavar="HTML",
    type=FILE,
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
    speed_kmh: float,
    flags: RunFlags,
    turnout: float | None,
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
    from meek.lab.compare.conclusion import about_tasks, assumptions
    from meek.lab.compare.report import html_report
    from meek.lab.compare.results import HINDSIGHT, compare
    from meek.lab.tables import why_no_plots

    names = policy_names(policies) or list(BUILT_IN)
    if hindsight:
        if flags.realistic:
            raise MeekError("--hindsight is a plan that no phone follows; leave out --realistic")
        require_extra("hindsight", "vroom", purpose="--hindsight")
        names.append(HINDSIGHT)
    scenario = read_source(source, conventions, flexible_over_s, out)
    if not scenario.tasks:
        raise MeekError(f"{source} has no tasks")
    if lists_phones(source) and not scenario.phones:
        raise MeekError(f"{source}: phones.csv has no phones; remove it to have a fleet drawn")
    fleets, about_fleets = _fleets(scenario.tasks, scenario.phones, sizes, speed_kmh, seed)
    conditions = flags.simulated(seed, turnout)
    out.parent.mkdir(parents=True, exist_ok=True)
    compared = compare(scenario, fleets, names, conditions, jobs)

    about = [about_tasks(scenario, conditions), about_fleets, *assumptions(scenario, conditions)]
    _print(compared, about, as_json)
    out.write_text(html_report(source.resolve().name, about, compared), encoding="utf-8")
    click.echo(printable(f"Wrote {out}. {why_no_plots() or ''}".strip()), err=True)


def _fleets(
    tasks: "list[Task]", phones: "list[Phone]", sizes: list[int] | None, speed: float, seed: int
) -> "tuple[list[list[Phone]], str]":
    """The fleets to try, and a sentence on where they come from."""
    from meek.lab.fleets import drawn_fleet, likely_sizes, resized_fleet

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
    from meek.lab.compare.conclusion import answer
    from meek.lab.compare.tables import footnotes, group_tables, overall_table

    if as_json:
        results = [record for fleet in compared for record in fleet.records()]
        notes, said = about + footnotes(compared), " ".join(answer(compared))
        click.echo(json.dumps({"answer": said, "notes": notes, "results": results}))
        return
    click.echo(printable(" ".join(answer(compared))) + "\n")
    click.echo("\n".join(map(printable, about)) + "\n")
    for fleet in compared:
        for table in group_tables(fleet):
            table.print()
    overall_table(compared).print()
    for note in footnotes(compared):
        click.echo(note)
