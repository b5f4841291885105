"""Earlier tasks as CSV, one row for each responder, asked of the coordinator page by page."""

import io
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo

from aiohttp import web

from meek.console.client import ConsoleClient
from meek.files.writing import Cell, write_rows
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.messages import ListedTask, TeamMember

MOST_TASKS = 50_000

_FILTERS = ("since", "until", "text", "state")
_HEADER = (
    *("id", "received_at", "client", "priority", "state", "reason", "lat", "lon", "note"),
    *("member", "member_state", "requires", "phone", "name"),
    *("promised_start", "promised_end", "started_at", "ended_at", "late_s", "distance_km"),
)


async def export_tasks(
    client: ConsoleClient, zone: tzinfo | None, request: web.Request
) -> web.Response:
    """All or nothing: a file that was cut short would pass for the whole."""
    search = {name: request.query[name] for name in _FILTERS if request.query.get(name)}
    names = {id: p.state.name for id, p in client.view.phones.items() if p.state and p.state.name}
    rows: list[list[Cell]] = []
    after, count = None, 0
    try:
        while count == 0 or after:
            page = search | {"after": after, "limit": limits.PAGE_TASKS}
            reply = await client.request("list", page)
            if reply.outcome != "found":
                raise MeekError(reply.detail or reply.outcome)
            rows += (row for task in reply.tasks or () for row in _rows(task, names, zone or UTC))
            after, count = reply.next, count + max(1, len(reply.tasks or ()))
            if count > MOST_TASKS:
                raise MeekError(f"more than {MOST_TASKS:,} tasks match; choose fewer days")
    except MeekError as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    file = io.StringIO()
    write_rows(file, _HEADER, rows)
    return web.Response(
        # Without the mark, Excel reads UTF-8 as a local code page.
        body=file.getvalue().encode("utf-8-sig"),
        content_type="text/csv",
        charset="utf-8",
        headers={"Content-Disposition": 'attachment; filename="tasks.csv"'},
    )


def _rows(status: ListedTask, names: dict[str, str], zone: tzinfo) -> Iterator[list[Cell]]:
    def time(moment: datetime | None) -> Cell:
        return moment.astimezone(zone).isoformat(" ", "seconds") if moment else None

    task = status.task
    place: list[Cell] = [None, None] if task.purged else [task.lat, task.lon]
    held: list[TeamMember | ListedTask] = [*status.team] if status.team else [status]
    for number, one in enumerate(held, 1):
        requires = one.requires if isinstance(one, TeamMember) else task.requires
        # Until then, these times are only estimates.
        began, ended = one.late_s is not None, one.state == "done"
        yield [
            *(status.id, time(task.received_at), status.client, task.priority or "routine"),
            *(status.state, status.reason, *place, task.note),
            *(number, one.state, " ".join(requires), one.phone, names.get(one.phone or "")),
            *(time(one.start), time(one.end), time(one.expected_start if began else None)),
            *(time(one.expected_end if ended else None), one.late_s, one.distance_km),
        ]
