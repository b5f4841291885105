import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.options import option, read_text, subcommand
from meek.cli.values import EXISTING_FILE, ZONE, Parsed
from meek.console.presets import EXAMPLE, parse_preset
from meek.console.settings import DEFAULT_HOST, DEFAULT_PORT, ConsoleSettings, require_console

if TYPE_CHECKING:
    from meek.console.client import ConsoleClient

_PRESET = Parsed("preset", parse_preset)
_PRESET.envvar_list_splitter = ";"  # type: ignore[misc]


@subcommand("console")
@option("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT, help="0 takes a free one.")
@option("--host", default=DEFAULT_HOST, help="Address to listen on. Beyond loopback needs a token.")
@option(
    "--token-file",
    type=EXISTING_FILE,
    help="File with the token that opens the page; or set MEEK_TOKEN.",
)
@option("--client", "name", help="Name to send under.  [default: the username, else console]")
@option("--read-only", is_flag=True, help="Only watch: publish nothing.")
@option("--tls-cert", type=EXISTING_FILE, help="Serve HTTPS with this PEM certificate.")
@option("--tls-key", type=EXISTING_FILE, help="Its key, unless the certificate's file holds it.")
@option("--timezone", type=ZONE, help="Zone to show times in.  [default: each browser's own]")
@option(
    "--roads",
    type=EXISTING_FILE,
    metavar="MAP",
    help="Draw this map's streets and routes, and find addresses in it.",
)
@option(
    "--preset",
    "presets",
    type=_PRESET,
    multiple=True,
    help=f"A kind of call, such as '{EXAMPLE}'. May be repeated.",
)
@option("--tiles", metavar="URL", help="A tile server, as https://host/{z}/{x}/{y}.png.")
@option("--tiles-credit", metavar="TEXT", help="The credit that those tiles ask for.")
@broker_options
def command(
    token_file: Path | None, name: str | None, read_only: bool, target: Target, **rest: Any
) -> None:
    """Serve a dispatcher's desk to a browser: take calls, and watch the fleet."""
    require_console()
    from meek.cli.running import run
    from meek.console.client import ConsoleClient

    token = read_text(token_file) if token_file else os.environ.get("MEEK_TOKEN") or None
    settings = ConsoleSettings(token=token and token.strip(), **rest)
    client = ConsoleClient(target.broker, target.topics, name=name, read_only=read_only)
    run(_serve(client, settings))


async def _serve(client: "ConsoleClient", settings: ConsoleSettings) -> None:
    from meek.cli.running import stop_event
    from meek.console.server import serving

    async with serving(client, settings) as address:
        stop = stop_event()
        click.echo(f"The console is at {address}", err=True)
        await stop.wait()
