import json
import math
from pathlib import Path

import click

from meek.cli.ledger_options import ledger_option, region_option
from meek.cli.options import json_option, option, subcommand
from meek.cli.values import FOLDER, WHEN, When, past
from meek.coordinator.ledger.location import Location
from meek.protocol.errors import MeekError
from meek.protocol.text import count, printable


@subcommand("export")
@click.argument("folder", metavar="DIR", type=FOLDER, required=False)
@option("--out", metavar="DIR", type=FOLDER, help="Another way to give DIR.")
@ledger_option()
@region_option
@option("--since", type=WHEN, help="Only tasks received from this time, or for this long, as 30d.")
@option("--until", type=WHEN, help="Only tasks received before this time.")
@option("--cancelled/--no-cancelled", default=True, help="Whether to keep cancelled tasks.")
@option("--overwrite", is_flag=True, help="Replace a scenario that DIR already holds.")
@json_option
def command(
    folder: Path | None,
    out: Path | None,
    db: Location,
    region: str | None,
    since: When | None,
    until: When | None,
    cancelled: bool,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Write the ledger's tasks and phones as a scenario, with true times on scene.

    \b
        meek export history --since 90d
        meek compare history
    """
    from meek.coordinator.ledger.reader import read_ledger
    from meek.lab.export import export
    from meek.lab.scenario import write_scenario
    from meek.protocol.clock import moment

    if not (folder := folder or out):
        raise click.UsageError("give the folder to write: meek export DIR")
    for name in ("tasks.csv", "phones.csv"):
        if (folder / name).exists() and not overwrite:
            raise MeekError(
                f"{folder / name} already exists; choose another folder, or --overwrite"
            )
    with read_ledger(db, region) as ledger:
        ledger.check_region(region)
        first, last = (past(when, moment(ledger.meta().now())) for when in (since, until))
        period = (first.timestamp() if first else -math.inf, last.timestamp() if last else math.inf)
        exported = export(ledger, *period, cancelled)
    scenario, left_out = exported.scenario, exported.left_out
    causes = ", ".join(f"{n:,} {cause}" for cause, n in left_out.items())
    remark = causes and f"; left out: {causes}"
    if not scenario.tasks:
        when = " from that time" if first or last else ""
        raise MeekError(f"the ledger {ledger} has no task{when} to export{remark}")
    write_scenario(folder, scenario)

    tasks, phones, timed = len(scenario.tasks), len(scenario.phones), len(scenario.actual_s)
    if as_json:
        counts = {"tasks": tasks, "phones": phones, "times_on_scene": timed, "left_out": left_out}
        click.echo(json.dumps({"path": str(folder), **counts}))
    else:
        holds = f"{count(tasks, 'task')}, {count(timed, 'true time')} on scene"
        click.echo(printable(f"wrote {folder}: {holds}, {count(phones, 'phone')}{remark}"))
