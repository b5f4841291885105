import json
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meek.cli.file_options import file_options
from meek.cli.options import bundle, json_option, option, subcommand
from meek.cli.values import FILE, TASK_DURATION
from meek.files.conventions import Conventions
from meek.protocol.clock import moment, rfc3339
from meek.protocol.errors import MeekError
from meek.protocol.text import aligned, count, printable

if TYPE_CHECKING:
    from meek.lab.importer import Imported

_KINDS_SHOWN = 10
_COLUMN_HELP = {
    "time": "When each call came in; or its hour,minute.",
    "date": "Its date, where that stands apart; or its year,month,day.",
    "lat": "Its latitude.",
    "lon": "Its longitude.",
    "place": "Both in one, as (lat, lon).",
    "x": "Its easting, on the grid of --crs.",
    "y": "Its northing.",
    "id": "The incident's number, or 'none'.",
    "kind": "The kind of call, or 'none'.",
    "unit": "With --teams: the unit's name, or 'none'.",
    "unit_type": "With --teams: its type, or 'none'.",
    "on_scene": "When the unit arrived, for true times on scene, or 'none'.",
    "cleared": "When it was free again, or 'none'.",
}
_layout_options = bundle(
    "layout",
    dict,
    [
        option("--sheet", metavar="NAME", help="Which sheet of a workbook, or file of an archive."),
        option("--crs", metavar="CODE", help="The system of projected coordinates, as EPSG:27700."),
        option(
            "--lon-first/--lat-first",
            default=None,
            help="The order in a column that holds both.  [default: as fits the time zone]",
        ),
        *(
            option(f"--{role.replace('_', '-')}-column", role, metavar="NAME", help=text)
            for role, text in _COLUMN_HELP.items()
        ),
    ],
)


@subcommand("import")
@click.argument("log", type=FILE)
@option("--out", metavar="CSV", type=FILE, required=True, help="The tasks.csv to write.")
@option(
    "--reach", type=TASK_DURATION, default="15m", help="Work must start within this of the call."
)
@option("--duration", type=TASK_DURATION, default="40m", help="How long the work takes.")
@option(
    "--rules",
    metavar="CSV",
    type=FILE,
    help="Values by kind of call, under the header kind,requires,duration,reach,priority.",
)
@option("--teams", is_flag=True, help="Keep an incident's units as a team, with times on scene.")
@option("--problems", metavar="CSV", type=FILE, help="List every skipped row and far point here.")
@file_options
@_layout_options
@json_option
def command(
    log: Path,
    out: Path,
    reach: float,
    duration: float,
    rules: Path | None,
    teams: bool,
    problems: Path | None,
    conventions: Conventions,
    layout: dict[str, Any],
    as_json: bool,
) -> None:
    """Turn an incident log into a scenario's tasks.

    LOG is CSV, an Excel workbook, GeoJSON or other JSON, and may be packed. Its columns are found
    by their headings and cells. To overrule that, give a --*-column flag a heading, or a position
    counted from 1.
    """
    from meek.files.writing import refuse_overwrite
    from meek.lab.importer import import_log
    from meek.lab.importer.losses import sum_up_skipped
    from meek.lab.importer.overrides import Overrides
    from meek.lab.importer.rules import Rule, Rules, read_rules
    from meek.lab.scenario import write_tasks

    refuse_overwrite(out, log, rules)
    if problems:
        refuse_overwrite(problems, log, rules)
        if problems.resolve() == out.resolve():
            raise MeekError("--problems and --out must be different files")
    default = Rule(duration_s=duration, reach_s=reach)
    by_kind = read_rules(rules, default, conventions) if rules else Rules(default)
    imported = import_log(log, by_kind, Overrides(**layout), conventions, teams)
    write_tasks(out, imported.tasks, imported.actual_s)
    for line in sum_up_skipped(imported.skipped):
        click.echo(printable(line), err=True)
    if problems:
        _write_problems(problems, imported)
    elif len(imported.skipped) + len(imported.far) > 1:
        click.echo("--problems FILE lists every skipped row and far point", err=True)
    for warning in imported.warnings:
        click.echo(printable(f"warning: {warning}"), err=True)
    if as_json:
        click.echo(json.dumps(_report(imported)))
    else:
        _print(imported, out, conventions.timezone)


def _write_problems(path: Path, imported: "Imported") -> None:
    from meek.files.writing import write_table

    rows = [(e.line, "skipped", e.column, e.cause) for e in imported.skipped]
    rows += [(point.call.line, "far", None, str(point)) for point in imported.far]
    write_table(path, ["line", "problem", "column", "cause"], sorted(rows, key=lambda row: row[0]))


def _report(imported: "Imported") -> dict[str, object]:
    return {
        "columns": imported.columns,
        "rows": imported.rows,
        "tasks": len(imported.tasks),
        "merged": imported.merged,
        "skipped": [
            {"line": e.line, "column": e.column, "cause": e.cause} for e in imported.skipped
        ],
        "far": [{"line": point.call.line, "cause": str(point)} for point in imported.far],
        "teams": sum(bool(task.team) for task in imported.tasks),
        "members": sum(len(task.members) for task in imported.tasks),
        "times_on_scene": len(imported.actual_s),
        "first_arrival": rfc3339(imported.tasks[0].arrival),
        "last_arrival": rfc3339(imported.tasks[-1].arrival),
        "kinds": [
            {
                "kind": kind.name,
                "tasks": kind.tasks,
                "requires": sorted(kind.rule.requires),
                "duration_s": kind.rule.duration_s,
                "reach_s": kind.rule.reach_s,
                "priority": kind.rule.priority,
                "flexible": kind.rule.flexible,
            }
            for kind in imported.kinds
        ],
        "warnings": imported.warnings,
    }


def _print(imported: "Imported", out: Path, zone: tzinfo | None) -> None:
    from meek.cli.summary import print_fields

    def headings(*roles: str) -> str:
        return " and ".join(imported.columns[role] for role in roles if role in imported.columns)

    def arrival(seconds: float) -> str:
        # The month in words, so that a swap of day and month shows.
        when = moment(seconds).astimezone(zone) if zone else moment(seconds)
        return f"{rfc3339(seconds)}  ({when:%a} {when.day} {when:%B %Y, %H:%M %Z})"

    lats = [task.place.lat for task in imported.tasks]
    lons = [task.place.lon for task in imported.tasks]
    teams = [task for task in imported.tasks if task.team]
    members = sum(len(task.team) for task in teams)
    fields = [
        ("Time from", headings("date", "time")),
        ("Place from", headings("lat", "lon", "location")),
        ("  or else", headings("other_place")),
        ("Id from", headings("id") or "no column: numbered in order of time"),
        ("Kind from", headings("kind") or "no column"),
        ("Units from", headings("unit", "unit_type")),
        ("On scene from", headings("on_scene", "cleared")),
        ("Rows", f"{imported.rows:,}"),
        ("  merged", f"{imported.merged:,}"),
        ("  skipped", f"{len(imported.skipped):,}"),
        ("Tasks", f"{len(imported.tasks):,}, written to {out}"),
        ("  teams", f"{len(teams):,}, with {members:,} members" if teams else ""),
        ("First arrival", arrival(imported.tasks[0].arrival)),
        ("Last arrival", arrival(imported.tasks[-1].arrival)),
        ("Area", f"lat {min(lats):g} to {max(lats):g}, lon {min(lons):g} to {max(lons):g}"),
    ]
    print_fields([(label, value) for label, value in fields if value])
    _print_kinds(imported)


def _print_kinds(imported: "Imported") -> None:
    rows = [("Tasks", "Kind", "Requires", "Duration", "Reach", "Priority")] + [
        (
            f"{kind.tasks:,}",
            printable(kind.name)[:40] or "(none)",
            printable(" ".join(sorted(kind.rule.requires))) or "-",
            f"{kind.rule.duration_s / 60:g} min",
            f"{kind.rule.reach_s / 60:g} min",
            kind.rule.priority + (", flexible" if kind.rule.flexible else ""),
        )
        for kind in imported.kinds[:_KINDS_SHOWN]
    ]
    click.echo("\n".join(["", *aligned(rows, "><<>>")]))
    if rest := imported.kinds[_KINDS_SHOWN:]:
        tasks = sum(kind.tasks for kind in rest)
        click.echo(f"{tasks:>5,}  of {count(len(rest), 'more kind')}; --json lists all")
