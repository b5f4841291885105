import json
from dataclasses import asdict
from pathlib import Path

import click

from meek.cli.options import json_option, option, subcommand
from meek.protocol.errors import MeekError
from meek.protocol.text import printable
from meek.protocol.topics import checked_name


@subcommand("explain")
@click.argument("task")
@option("--db", type=click.Path(path_type=Path), default="meek.db", help="The ledger.")
@json_option
def command(task: str, db: Path, as_json: bool) -> None:
    """Print a task's history, and why each phone was or was not chosen."""
    from meek.coordinator.dispatch.views import resolved
    from meek.coordinator.ledger.explain import explain
    from meek.coordinator.ledger.reader import read_events, read_only, read_task

    with read_only(db) as ledger:
        record, events = read_task(ledger, checked_name("task", task)), read_events(ledger, task)
    if record is None:
        raise MeekError(f"the ledger {db} has no task {task}")
    if as_json:
        head = {"id": record.id, "client": record.client, "state": record.state}
        details = resolved(record).model_dump(mode="json")
        click.echo(json.dumps({**head, "task": details, "events": [asdict(e) for e in events]}))
    else:
        click.echo("\n".join(map(printable, explain(record, events))))
