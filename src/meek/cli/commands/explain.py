import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.ledger_options import ledger_option
from meek.cli.options import subcommand
from meek.coordinator.ledger.location import Location
from meek.protocol.errors import MeekError
from meek.protocol.text import printable
from meek.protocol.topics import checked_name

if TYPE_CHECKING:
    from meek.protocol.messages import Reply


@subcommand("explain")
@click.argument("task")
@ledger_option()
@asking_options
def command(task: str, db: Location, asker: Asker, target: Target) -> None:
    """Print a task's history, and why each phone was or was not chosen.

    It reads the ledger. Given --broker and no --db, it asks the coordinator.
    """
    checked_name("task", task)
    source = click.get_current_context().get_parameter_source
    # A broker in the environment, or in a file, may be meant for other commands.
    meant = source("broker") is ParameterSource.COMMANDLINE or not Path(str(db)).exists()
    if target.named and source("db") is ParameterSource.DEFAULT and meant:
        asker.ask(target, lambda client: client.explain(task), wording=_told)
    else:
        given = source("region") is not ParameterSource.DEFAULT
        _read(task, db, target.topics.region if given else None, asker.as_json)


def _read(task: str, db: Location, region: str | None, as_json: bool) -> None:
    from meek.coordinator.dispatch.render import resolved
    from meek.coordinator.ledger.explain import explain
    from meek.coordinator.ledger.reader import read_ledger

    with read_ledger(db, region) as ledger:
        record, events = ledger.task(task), ledger.events(task)
    if record is None:
        raise MeekError(f"the ledger {ledger} has no task {task}")
    if as_json:
        head = {"id": record.id, "client": record.client, "state": record.state}
        details = resolved(record).model_dump(mode="json")
        click.echo(json.dumps({**head, "task": details, "events": [asdict(e) for e in events]}))
    else:
        click.echo("\n".join(map(printable, explain(resolved(record), record, events))))


def _told(reply: "Reply") -> Iterator[str]:
    from meek.coordinator.ledger.explain import heading, timeline

    if reply.task and reply.state:
        yield from (*heading(reply.task, None, reply.state), "")
    yield from timeline(reply.events or ())
