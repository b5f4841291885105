from typing import Any

import click

from meek.cli.asking import Asker, asking_options, follow_option
from meek.cli.broker_options import Target
from meek.cli.options import subcommand
from meek.cli.task_options import change_options, member_option, timed


@subcommand("amend")
@click.argument("task")
@change_options
@member_option
@follow_option
@asking_options
def command(
    task: str,
    changes: dict[str, Any],
    member: int | None,
    follow: bool,
    asker: Asker,
    target: Target,
) -> None:
    """Correct an open task's place, note, times or needs.

    What is not given stays as it is. If the change is rejected, nothing changes, and the exit
    status is 3.
    """
    asker.ask(
        target,
        lambda client: client.amend(task, member=member, **timed(changes, client.now())),
        follow,
    )
