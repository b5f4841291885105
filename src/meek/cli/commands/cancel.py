import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import subcommand


@subcommand("cancel")
@click.argument("task")
@asking_options
def command(task: str, asker: Asker, target: Target) -> None:
    """Cancel a task."""
    asker.ask(target, lambda client: client.cancel(task))
