import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import subcommand


@subcommand("complete")
@click.argument("task")
@asking_options
def command(task: str, asker: Asker, target: Target) -> None:
    """As a supervisor, mark a task done."""
    asker.ask(target, lambda client: client.complete(task))
