import json
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import click

from meek.cli.options import json_option, option, subcommand
from meek.protocol.errors import MeekError
from meek.protocol.text import printable


@subcommand("backup")
@click.argument("target", type=click.Path())
@option("--db", type=click.Path(path_type=Path), default="meek.db", help="The ledger.")
@json_option
def command(target: str, db: Path, as_json: bool) -> None:
    """Copy the ledger, even while it is served, and verify the copy.

    TARGET is a new file, or a folder in which to make one named by the time.
    """
    from meek.coordinator.ledger.backup import back_up

    path = Path(target)
    if path.is_dir():
        path /= f"{db.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"
    elif target.endswith("/"):
        raise MeekError(f"there is no folder {target}")
    backup = back_up(db, path)
    if as_json:
        click.echo(json.dumps({"path": str(path), **asdict(backup)}))
    else:
        counts = f"tasks {backup.tasks:,}, open {backup.open_tasks:,}, phones {backup.phones:,}"
        click.echo(printable(f"wrote and verified {path}: region {backup.region}, {counts}"))
