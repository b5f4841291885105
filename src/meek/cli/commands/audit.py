import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.file_options import file_options
from meek.cli.ledger_options import located, password_file_option, region_option
from meek.cli.options import json_option, option, subcommand
from meek.cli.scenario_options import flexible_option
from meek.cli.values import DURATION, FILE
from meek.files.conventions import Conventions
from meek.protocol.text import count, printable

if TYPE_CHECKING:
    from meek.lab.audit.rules import Findings

_USAGE = "give a scenario's folder and a decisions file, or a ledger: DIR DECISIONS | --db LEDGER"


@subcommand("audit")
@click.argument("paths", metavar="[DIR DECISIONS | LEDGER]", nargs=-1)
@option("--db", metavar="LEDGER", help="A coordinator's ledger: a file, or a postgresql:// URL.")
@password_file_option
@region_option
@option("--turnout", type=DURATION, default="0s", help="Decisions: the turnout of their run.")
@option("--limit", metavar="N", type=click.IntRange(1), help="Decisions: of the first N tasks.")
@option("--max-delay", type=DURATION, default="5m", help="Decisions: as in their run.")
@option("--travel-margin", type=DURATION, default="0s", help="Decisions: as in their run.")
@flexible_option
@option(
    "--moves",
    metavar="CSV",
    type=FILE,
    help="Decisions: the moves to posts that their run wrote.",
)
@option(
    "--roads",
    "map_file",
    metavar="MAP",
    type=FILE,
    help="Hold each trip to its time on this map, under a ledger's closures.",
)
@option("--tolerance", type=DURATION, default="0.002s", help="How far a time may be off.")
@file_options
@json_option
def command(
    paths: tuple[str, ...],
    db: str | None,
    db_password_file: Path | None,
    region: str | None,
    turnout: float,
    limit: int | None,
    max_delay: float,
    travel_margin: float,
    flexible_over_s: float | None,
    moves: Path | None,
    map_file: Path | None,
    tolerance: float,
    conventions: Conventions,
    as_json: bool,
) -> None:
    """Check that the bookings of a run, or of a ledger, keep the rules.

    It names each violation and exits with 1 if there is any.

    \b
        meek audit DIR decisions.csv
        meek audit --db meek.db
    """
    from meek.travel.roads import load_roads

    roads = load_roads(map_file) if map_file else None
    if len(paths) == 2:
        from meek.lab.audit.decisions import audit_decisions, read_answers
        from meek.lab.audit.posts import read_moves
        from meek.lab.scenario import read_scenario

        folder, decisions = map(Path, paths[::-1] if Path(paths[1]).is_dir() else paths)
        scenario = read_scenario(folder, conventions)
        if flexible_over_s is not None:
            scenario = scenario.flexible_over(flexible_over_s)
        found = audit_decisions(
            replace(scenario, tasks=scenario.tasks[:limit]),
            read_answers(decisions, conventions),
            turnout_s=turnout,
            tolerance_s=tolerance,
            travel=roads,
            moves=read_moves(moves, conventions) if moves else (),
            max_delay_s=max_delay,
            travel_margin_s=travel_margin,
        )
    else:
        from meek.lab.audit.ledger import audit_ledger

        ledger = paths[0] if paths else db
        if not ledger or len(paths) > 2 or Path(ledger).is_dir() or ledger.lower().endswith(".csv"):
            raise click.UsageError(_USAGE)
        where = located(ledger, db_password_file, "paths" if paths else "db")
        found = audit_ledger(where, tolerance, region, roads)
    _print(found, as_json)
    if found.violations:
        raise SystemExit(1)


def _print(found: "Findings", as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({"ok": not found.violations, **asdict(found)}))
        return
    for violation in found.violations:
        click.echo(printable(str(violation)))
    verdict = count(len(found.violations), "violation") if found.violations else "No violation"
    click.echo(f"{verdict} in {count(found.tasks, 'task')} and {count(found.bookings, 'booking')}.")
