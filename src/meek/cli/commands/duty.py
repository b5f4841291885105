from typing import TYPE_CHECKING

import click

from meek.cli.asking import Asker, asking_options
from meek.cli.broker_options import Target
from meek.cli.options import option, subcommand
from meek.cli.values import WHEN, When, ahead
from meek.protocol.text import local_time

if TYPE_CHECKING:
    from meek.client import Client
    from meek.protocol.messages import Reply


@subcommand("duty")
@click.argument("phone")
@click.argument("state", type=click.Choice(["on", "off"], case_sensitive=False))
@option("--until", type=WHEN, help="When its own shift counts again, as 18:00 or 8h.")
@asking_options
def command(phone: str, state: str, until: When | None, asker: Asker, target: Target) -> None:
    """As a supervisor, put a phone on or off duty.

    This outlasts the phone's own reports. Off duty, it finishes the work in hand, and its other
    bookings move.
    """
    words = [f"{phone} is {state} duty"]

    async def send(client: "Client") -> "Reply":
        if lapses := ahead(until, client.now()):
            words.append(f"until {local_time(lapses)}")
        return await client.duty(phone, state == "on", until=lapses)

    asker.ask(target, send, wording=lambda _: [" ".join(words)])
