import json
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import click

from meek.cli.ledger_options import ledger_option, region_option
from meek.cli.options import json_option, subcommand
from meek.coordinator.ledger.location import Location
from meek.protocol.errors import MeekError
from meek.protocol.text import printable


@subcommand("backup")
@click.argument("target", type=click.Path())
@ledger_option()
@region_option
@json_option
def command(target: str, db: Location, region: str | None, as_json: bool) -> None:
    """Copy the ledger to a file, even while it is served, and verify the copy.

    TARGET is a new file, or a folder in which to make one named by the time.
    """
    from meek.coordinator.ledger.backup import back_up

    path = Path(target)
    if "://" in target:
        raise MeekError("a backup is a file; `meek copy` writes to PostgreSQL")
    if path.is_dir():
        stem = db.stem if isinstance(db, Path) else region or "meek"
        path /= f"{stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"
    elif target.endswith("/"):
        raise MeekError(f"there is no folder {target}")
    contents = back_up(db, path, region)
    if as_json:
        click.echo(json.dumps({"path": str(path), **asdict(contents)}))
    else:
        click.echo(printable(f"wrote and verified {path}: {contents}"))
