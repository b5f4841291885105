import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import option, subcommand
from meek.cli.task_options import member_option


@subcommand("move")
@click.argument("task")
@option("--to", "phone", metavar="PHONE", help="[default: whichever other the policy picks]")
@member_option
@asking_options
def command(task: str, phone: str | None, member: int | None, asker: Asker, target: Target) -> None:
    """As a supervisor, give a task to another phone."""
    asker.ask(target, lambda client: client.move(task, phone, member=member))
