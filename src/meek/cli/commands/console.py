import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.options import option, read_text, subcommand
from meek.console.site import DEFAULT_HOST, DEFAULT_PORT, Site, require_extra

if TYPE_CHECKING:
    from meek.console.desk import Desk


@subcommand("console")
@option("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT, help="0 takes a free one.")
@option("--host", default=DEFAULT_HOST, help="Address to listen on. Beyond loopback needs a token.")
@option(
    "--token-file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="File with the token that opens the page; or set MEEK_TOKEN.",
)
@option("--client", "name", help="Name to send under.  [default: the username, else console]")
@option("--read-only", is_flag=True, help="Only watch: publish nothing.")
@option("--tiles", metavar="URL", help="A tile server, as https://host/{z}/{x}/{y}.png.")
@option("--tiles-credit", metavar="TEXT", help="The credit that those tiles ask for.")
@broker_options
def command(
    token_file: Path | None, name: str | None, read_only: bool, target: Target, **where: Any
) -> None:
    """Serve a live map, timeline and feed to a browser."""
    require_extra()
    from meek.cli.running import run
    from meek.console.desk import Desk

    token = read_text(token_file) if token_file else os.environ.get("MEEK_TOKEN") or None
    site = Site(token=token and token.strip(), **where)
    run(_serve(Desk(target.broker, target.topics, name=name, read_only=read_only), site))


async def _serve(desk: "Desk", site: Site) -> None:
    from meek.cli.running import stop_event
    from meek.console.server import serving

    async with serving(desk, site) as address:
        stop = stop_event()
        click.echo(f"The console is at {address}", err=True)
        await stop.wait()
