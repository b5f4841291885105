import json
from dataclasses import asdict
from pathlib import Path

import click

from meek.cli.ledger_options import located, password_file_option, region_option
from meek.cli.options import json_option, subcommand
from meek.protocol.text import printable


@subcommand("copy")
@click.argument("source")
@click.argument("target")
@region_option
@password_file_option
@json_option
def command(
    source: str, target: str, region: str | None, db_password_file: Path | None, as_json: bool
) -> None:
    """Copy a ledger into PostgreSQL, or out of it.

    SOURCE and TARGET are each a file or a postgresql:// URL. Stop the coordinator first, and then
    start it on TARGET. SOURCE is left as it was.

    \b
        meek copy meek.db postgresql://meek@db.example.org/meek
    """
    from meek.coordinator.ledger.copying import copy_ledger

    old = located(source, db_password_file, "source")
    new = located(target, db_password_file, "target")
    contents = copy_ledger(old, new, region)
    if as_json:
        click.echo(json.dumps({"source": str(old), "target": str(new), **asdict(contents)}))
    else:
        click.echo(printable(f"copied {old} to {new}: {contents}"))
