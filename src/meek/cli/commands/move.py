import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import option, subcommand


@subcommand("move")
@click.argument("task")
@option("--to", "phone", metavar="PHONE", help="[default: whichever other the policy picks]")
@asking_options
def command(task: str, phone: str | None, asker: Asker, target: Target) -> None:
    """As a supervisor, give a task to another phone."""
    asker.ask(target, lambda client: client.move(task, phone))
