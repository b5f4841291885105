import json
import sys
from typing import TYPE_CHECKING

from meek.cli.broker_options import Target, broker_options
from meek.cli.options import option, subcommand, zone_option

if TYPE_CHECKING:
    from meek.protocol.connection import Received
    from meek.protocol.topics import Route


@subcommand("watch")
@option("--json", "as_json", is_flag=True, help="Print JSON lines, even on a terminal.")
@zone_option
@broker_options
def command(as_json: bool, target: Target) -> None:
    """Watch a region: a live table, or JSON lines when piped."""
    from meek.cli.running import run

    run(_lines(target) if as_json or not sys.stdout.isatty() else _table(target))


async def _lines(target: Target) -> None:
    from meek.cli.running import stop_event
    from meek.live.view import RegionView
    from meek.protocol.connection import Session
    from meek.protocol.link import Link, unique_id

    view, stop = RegionView(target.topics), stop_event()
    failures: list[OSError] = []

    def write(message: "Received") -> None:
        route = view.apply(message)
        if route and route.kind != "heartbeat":
            try:
                print(_line(route, message), flush=True)
            except OSError as error:
                failures.append(error)
                stop.set()

    filters = [*view.filters, target.topics.progress("+")]
    link = Link(target.broker, Session(unique_id("watch"), filters), write)
    await link.start()
    await stop.wait()
    await link.close()
    if failures:
        raise failures[0]


def _line(route: "Route", message: "Received") -> str:
    """The message's own fields, under what its topic says."""
    names = {"status": {"client": route.name, "id": route.task}, "alerts": {"service": route.name}}
    names |= {"coordinator": {}, "closures": {}}
    head = {
        "kind": route.kind,
        "topic": message.topic,
        **names.get(route.kind, {"phone": route.name}),
    }
    try:
        fields = json.loads(message.payload) if message.payload else {"cleared": True}
        return json.dumps({**head, **fields, **head}, allow_nan=False)
    except (ValueError, TypeError, RecursionError):
        return json.dumps({**head, "unreadable": message.payload[:200].decode(errors="replace")})


async def _table(target: Target) -> None:
    import asyncio

    from rich.live import Live

    from meek.cli.live_table import render
    from meek.cli.running import stop_event
    from meek.live.view import RegionView
    from meek.protocol.connection import Session
    from meek.protocol.link import Link, unique_id

    view, stop = RegionView(target.topics), stop_event()
    link = Link(target.broker, Session(unique_id("watch"), view.filters), view.apply, quiet=True)
    await link.start()
    with Live(screen=True, auto_refresh=False) as live:
        while not stop.is_set():
            await asyncio.sleep(0.25)
            live.update(render(view, link.connected, live.console.height), refresh=True)
    await link.close()
