from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.file_options import file_options
from meek.cli.options import option, subcommand
from meek.cli.values import DURATION, FILE, FOLDER
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError
from meek.protocol.text import printable

if TYPE_CHECKING:
    from meek.phone_agent.owntracks.bridge import Bridge


@subcommand("owntracks")
@option(
    "--roster",
    metavar="CSV",
    type=FILE,
    required=True,
    help="id,user,device,capabilities,max_speed_kmh",
)
@option(
    "--radius",
    "radius_m",
    metavar="METRES",
    type=click.IntRange(10, 1000),
    default=150,
    help="Within this of a task, a phone is at its place.",
)
@option(
    "--silence",
    "silence_s",
    type=DURATION,
    default="5m",
    help="An app that owes a word, and gives none for this long, is offline.",
)
@option(
    "--setup",
    metavar="DIR",
    type=FOLDER,
    help="Write each phone's .otrc set-up file here, and stop.",
)
@option("--credentials", metavar="CSV", type=FILE, help="username,password for those files.")
@file_options
@broker_options
def command(
    roster: Path,
    radius_m: int,
    silence_s: float,
    setup: Path | None,
    credentials: Path | None,
    conventions: Conventions,
    target: Target,
) -> None:
    """Bridge real phones that run the OwnTracks app.

    Waypoints give their times in --timezone, or else in this machine's zone.
    """
    from meek.cli.running import run
    from meek.phone_agent.owntracks.bridge import Bridge
    from meek.phone_agent.owntracks.setup import read_logins, write_setups
    from meek.phone_agent.owntracks.waypoints import Style
    from meek.phone_agent.roster import read_roster

    people = [person for person in read_roster(roster, conventions) if person.user]
    if not people:
        raise MeekError(f"{roster}: nobody has a user and a device, which name an OwnTracks app")
    if setup:
        if not target.named:
            raise MeekError("--setup needs --broker: the address at which phones reach it")
        logins = read_logins(credentials, people, conventions) if credentials else {}
        for path in write_setups(setup, people, target.broker.addresses[0], logins):
            click.echo(printable(str(path)))
        return
    if silence_s < 1:
        raise MeekError("--silence must be at least 1s: an app needs time to answer")
    style = Style(radius_m, conventions.timezone)
    run(_bridge(Bridge(people, target.broker, target.topics, style, silence_s)))


async def _bridge(bridge: "Bridge") -> None:
    from meek.cli.running import stop_event

    await bridge.start()
    try:
        await stop_event().wait()
    finally:
        await bridge.stop()
