import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.file_options import file_options
from meek.cli.options import json_option, option, subcommand
from meek.cli.values import DURATION
from meek.files.conventions import Conventions
from meek.protocol.text import count, printable

if TYPE_CHECKING:
    from meek.lab.audit.rules import Findings

_USAGE = "give a scenario's folder and a decisions file, or a ledger: DIR DECISIONS | --db LEDGER"


@subcommand("audit")
@click.argument(
    "paths", metavar="[DIR DECISIONS | LEDGER]", nargs=-1, type=click.Path(path_type=Path)
)
@option("--db", metavar="LEDGER", type=click.Path(path_type=Path), help="A coordinator's ledger.")
@option("--turnout", type=DURATION, default="0s", help="Decisions: the turnout of their run.")
@option("--limit", metavar="N", type=click.IntRange(1), help="Decisions: of the first N tasks.")
@option("--tolerance", type=DURATION, default="0.002s", help="How far a time may be off.")
@file_options
@json_option
def command(
    paths: tuple[Path, ...],
    db: Path | None,
    turnout: float,
    limit: int | None,
    tolerance: float,
    conventions: Conventions,
    as_json: bool,
) -> None:
    """Check decisions or a ledger against the five criteria.

    It names each violation and exits with 1 if there is any.

    \b
        meek audit DIR decisions.csv
        meek audit --db meek.db
    """
    if len(paths) == 2:
        from meek.lab.audit.decisions import audit_decisions, read_answers
        from meek.lab.scenario import read_scenario

        folder, decisions = paths[::-1] if paths[1].is_dir() else paths
        scenario = read_scenario(folder, conventions)
        found = audit_decisions(
            replace(scenario, tasks=scenario.tasks[:limit]),
            read_answers(decisions, conventions),
            turnout_s=turnout,
            tolerance_s=tolerance,
        )
    else:
        from meek.lab.audit.ledger import audit_ledger

        ledger = paths[0] if paths else db
        if not ledger or len(paths) > 2 or ledger.is_dir() or ledger.suffix.lower() == ".csv":
            raise click.UsageError(_USAGE)
        found = audit_ledger(ledger, tolerance)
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
