import json
from dataclasses import asdict

import click

from meek.cli.ledger_options import RETENTION, ledger_option, region_option
from meek.cli.options import json_option, option, subcommand
from meek.coordinator.ledger.location import Location
from meek.protocol.text import count, local_time


@subcommand("purge")
@option(
    "--retain",
    "--older-than",
    "retain_s",
    type=RETENTION,
    required=True,
    help="Purge the tasks that ended longer ago than this, such as 90d.",
)
@ledger_option()
@region_option
@option("--dry-run", is_flag=True, help="Only count them.")
@json_option
def command(
    retain_s: float, db: Location, region: str | None, dry_run: bool, as_json: bool
) -> None:
    """Remove the notes and positions of old finished tasks, for good.

    Their ids stay taken, and their times and outcomes stay. A coordinator may be running.
    """
    from meek.coordinator.ledger.purging import purge_ledger

    purged = purge_ledger(db, region, retain_s, dry_run)
    if as_json:
        click.echo(json.dumps({**asdict(purged), "dry_run": dry_run}))
        return
    tasks = f"{count(purged.tasks, 'task')} that ended before {local_time(purged.before)}"
    click.echo(f"{'would purge' if dry_run else 'purged'} {tasks}")
    if dry_run:
        return
    if purged.upgraded:
        click.echo("The ledger was upgraded first, so an older release no longer opens it.")
    if purged.on_broker:
        click.echo(
            f"The broker still shows the status of {purged.on_broker:,} of them, with place and "
            "note, until the coordinator next starts or --keep-status has passed."
        )
    if not purged.rewritten:
        click.echo(
            "A coordinator is running, so the ledger was not written anew, and traces may remain "
            "in its unused space. To remove those, run this again while it is stopped."
        )
