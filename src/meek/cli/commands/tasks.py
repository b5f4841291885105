from functools import partial
from typing import TYPE_CHECKING, Any

import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import bundle, option, subcommand
from meek.cli.task_options import PRIORITY
from meek.cli.values import WHEN, past
from meek.protocol import limits
from meek.protocol.text import aligned, count, local_time, localised

if TYPE_CHECKING:
    from meek.client import Client
    from meek.protocol.messages import ListedTask, Reply

_STATES = ["open", "assigned", "confirmed", "started", "done", "rejected", "cancelled", "failed"]
_REMARK_CHARS = 60
_filter_options = bundle(
    "filters",
    dict,
    [
        option(
            "--state",
            type=click.Choice(_STATES, case_sensitive=False),
            help="Only these. open stands for all that have not ended.",
        ),
        option("--since", type=WHEN, help="Received from then on, as 08:00, 2h (ago) or a date."),
        option("--until", type=WHEN, help="Received before then."),
        option("--priority", type=PRIORITY, help="Only this priority."),
        option("--phone", metavar="PHONE", help="Held by this phone, now or last."),
        option("--text", help="With this in the id, the note or the capabilities."),
        option("--newest-first", is_flag=True, help="Otherwise the oldest comes first."),
    ],
)


@subcommand("tasks")
@_filter_options
@option("--limit", type=click.IntRange(1), metavar="N", help="Stop after this many.")
@asking_options
def command(filters: dict[str, Any], limit: int | None, asker: Asker, target: Target) -> None:
    """List this client's tasks, or everyone's as a supervisor."""
    asker.ask(target, partial(_all_pages, filters=filters, limit=limit), wording=_table)


async def _all_pages(client: "Client", filters: dict[str, Any], limit: int | None) -> "Reply":
    filters = filters | {end: past(filters[end], client.now()) for end in ("since", "until")}
    tasks: list[ListedTask] = []
    after = None
    while True:
        room = min(limits.PAGE_TASKS, limit - len(tasks)) if limit else limits.PAGE_TASKS
        reply = await client.list(**filters, after=after, limit=room)
        if reply.outcome != "found":
            return reply
        tasks += reply.tasks or []
        if not (after := reply.next) or len(tasks) == limit:
            return reply.model_copy(update={"tasks": tasks})


def _table(reply: "Reply") -> list[str]:
    from meek.cli.answers import phones_of, remark

    tasks = reply.tasks or []
    rows = [
        ["Task", "Client", "Received", "Priority", "State", "Alert", "Phone", "Start", "Remark"]
    ]
    for status in tasks:
        received, start = status.task.received_at, status.expected_start or status.start
        same_day = start and localised(start).date() == localised(received).date()
        words = remark(status)
        rows.append(
            [
                status.id,
                status.client,
                local_time(received, "%Y-%m-%d %H:%M %Z"),
                status.task.priority or "routine",
                status.state,
                status.alert or "",
                phones_of(status),
                local_time(start, "%H:%M" if same_day else "%Y-%m-%d %H:%M") if start else "",
                words if len(words) <= _REMARK_CHARS else f"{words[: _REMARK_CHARS - 3]}...",
            ]
        )
    total = count(len(tasks), "task") + (", and there are more" if reply.next else "")
    whose = "" if reply.supervisor else ". Other clients' tasks are shown to a supervisor only"
    return [*(aligned(rows) if tasks else []), f"{total}{whose}."]
