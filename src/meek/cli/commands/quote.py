from typing import Any

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import subcommand
from meek.cli.task_options import task_options, timed


@subcommand("quote")
@task_options
@asking_options
def command(task: dict[str, Any], asker: Asker, target: Target) -> None:
    """Ask who would take a task and when, without booking it."""
    asker.ask(target, lambda client: client.quote(**timed(task, client.now())))
