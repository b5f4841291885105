from typing import Any

from meek.cli.asking import Asker, asking_options, follow_option
from meek.cli.broker_options import Target
from meek.cli.options import subcommand
from meek.cli.task_options import task_options, timed


@subcommand("submit")
@task_options
@follow_option
@asking_options
def command(task: dict[str, Any], follow: bool, asker: Asker, target: Target) -> None:
    """Submit a task and print the answer.

    Exits with 3 if it is not accepted or, with --follow, does not end done.
    """
    asker.ask(target, lambda client: client.submit(**timed(task, client.now())), follow)
