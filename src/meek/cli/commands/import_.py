import json
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.file_options import file_options
from meek.cli.options import bundle, json_option, option, subcommand
from meek.cli.values import DURATION
from meek.files.conventions import Conventions
from meek.protocol.clock import moment, rfc3339
from meek.protocol.text import count, printable

if TYPE_CHECKING:
    from meek.lab.importer import Imported

_FILE = click.Path(dir_okay=False, path_type=Path)
_KINDS_SHOWN = 10
_COLUMN_HELP = {
    "time": "When each call came in.",
    "date": "Its date, where that stands apart.",
    "lat": "Its latitude.",
    "lon": "Its longitude.",
    "place": "Both in one, as (lat, lon).",
    "id": "The incident's number, or 'none'.",
    "kind": "The kind of call, or 'none'.",
}
_column_options = bundle(
    "columns",
    dict,
    [option(f"--{role}-column", role, metavar="NAME", help=h) for role, h in _COLUMN_HELP.items()],
)


@subcommand("import")
@click.argument("log", type=_FILE)
@option("--out", metavar="CSV", type=_FILE, required=True, help="The tasks.csv to write.")
@option("--reach", type=DURATION, default="15m", help="Work must start within this of the call.")
@option("--duration", type=DURATION, default="40m", help="How long the work takes.")
@option(
    "--rules",
    metavar="CSV",
    type=_FILE,
    help="Values by kind of call, under the header kind,requires,duration,reach.",
)
@file_options
@_column_options
@json_option
def command(
    log: Path,
    out: Path,
    reach: float,
    duration: float,
    rules: Path | None,
    conventions: Conventions,
    columns: dict[str, str | None],
    as_json: bool,
) -> None:
    """Turn an incident log into a scenario's tasks.

    The columns are found by their headings and cells. To overrule that, give a --*-column flag a
    heading, or a position counted from 1.
    """
    from meek.files.writing import refuse_overwrite
    from meek.lab.importer import import_log
    from meek.lab.importer.detection import Overrides
    from meek.lab.importer.rules import Rule, Rules, read_rules
    from meek.lab.scenario import write_tasks

    refuse_overwrite(out, log, rules)
    default = Rule(duration_s=duration, reach_s=reach)
    by_kind = read_rules(rules, default, conventions) if rules else Rules(default)
    imported = import_log(log, by_kind, Overrides(**columns), conventions)
    write_tasks(out, imported.tasks)
    for error in imported.skipped:
        click.echo(printable(f"skipped {error}"), err=True)
    for warning in imported.warnings:
        click.echo(printable(f"warning: {warning}"), err=True)
    if as_json:
        click.echo(json.dumps(_report(imported)))
    else:
        _print(imported, out, conventions.timezone)


def _report(imported: "Imported") -> dict[str, object]:
    return {
        "columns": imported.columns,
        "rows": imported.rows,
        "tasks": len(imported.tasks),
        "merged": imported.merged,
        "skipped": [
            {"line": e.line, "column": e.column, "cause": e.cause} for e in imported.skipped
        ],
        "first_arrival": rfc3339(imported.tasks[0].arrival),
        "last_arrival": rfc3339(imported.tasks[-1].arrival),
        "kinds": [
            {
                "kind": kind.name,
                "tasks": kind.tasks,
                "requires": sorted(kind.rule.requires),
                "duration_s": kind.rule.duration_s,
                "reach_s": kind.rule.reach_s,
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
    print_fields(
        [
            ("Time from", headings("date", "time")),
            ("Place from", headings("lat", "lon", "location")),
            ("Id from", headings("id") or "no column: numbered in order of time"),
            ("Kind from", headings("kind") or "no column"),
            ("Rows", f"{imported.rows:,}"),
            ("  merged", f"{imported.merged:,}"),
            ("  skipped", f"{len(imported.skipped):,}"),
            ("Tasks", f"{len(imported.tasks):,}, written to {out}"),
            ("First arrival", arrival(imported.tasks[0].arrival)),
            ("Last arrival", arrival(imported.tasks[-1].arrival)),
            ("Area", f"lat {min(lats):g} to {max(lats):g}, lon {min(lons):g} to {max(lons):g}"),
        ]
    )
    _print_kinds(imported)


def _print_kinds(imported: "Imported") -> None:
    rows = [("Tasks", "Kind", "Requires", "Duration", "Reach")] + [
        (
            f"{kind.tasks:,}",
            printable(kind.name)[:40] or "(none)",
            printable(" ".join(sorted(kind.rule.requires))) or "-",
            f"{kind.rule.duration_s / 60:g} min",
            f"{kind.rule.reach_s / 60:g} min",
        )
        for kind in imported.kinds[:_KINDS_SHOWN]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    click.echo()
    for row in rows:
        click.echo("  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, "><<>>", widths, strict=True)))
    if rest := imported.kinds[_KINDS_SHOWN:]:
        tasks = sum(kind.tasks for kind in rest)
        click.echo(f"{tasks:>{widths[0]},}  of {count(len(rest), 'more kind')}; --json lists all")
