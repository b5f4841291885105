import click

from meek.cli.asking import Asker, asking_options, follow_option
from meek.cli.broker_options import Target
from meek.cli.options import subcommand


@subcommand("get")
@click.argument("task")
@follow_option
@asking_options
def command(task: str, follow: bool, asker: Asker, target: Target) -> None:
    """Print where a task stands."""
    asker.ask(target, lambda client: client.get(task), follow)
