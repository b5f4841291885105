import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.file_options import file_options
from meek.cli.options import option, subcommand
from meek.cli.values import FILE, FOLDER
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError, require_extra

if TYPE_CHECKING:
    import socket

    from meek.responders.service import Service
    from meek.responders.web import Certificate


@subcommand("responders")
@option(
    "--roster",
    metavar="CSV",
    type=FILE,
    required=True,
    help="id, and any of name,mobile,capabilities,max_speed_kmh,mode,lat,lon,notify",
)
@option("--port", type=click.IntRange(1, 65535), default=8090, help="Port of the page.")
@option("--host", default="127.0.0.1", help="Address to listen on.")
@option("--public-url", metavar="URL", help="Where phones reach the page.  [default: as above]")
@option("--tls-cert", type=FILE, help="Certificate with which to serve HTTPS.")
@option("--tls-key", type=FILE, help="That certificate's key.")
@option(
    "--state",
    metavar="DIR",
    type=FOLDER,
    help="Folder for the links and answers.  [default: ROSTER-state, beside the roster]",
)
@option("--ntfy", metavar="URL", help="An ntfy server, for everyone whose notify is empty.")
@option("--alert-details", is_flag=True, help="Put notes and places in alerts.")
@option("--print-links", is_flag=True, help="Print id,link for each person, and stop.")
@option("--qr-sheet", metavar="HTML", type=FILE, help="Write a page of QR codes, and stop.")
@option("--revoke", metavar="ID", help="End this person's link, print their new one, and stop.")
@file_options
@broker_options
def command(
    roster: Path,
    port: int,
    host: str,
    public_url: str | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    state: Path | None,
    ntfy: str | None,
    alert_details: bool,
    print_links: bool,
    qr_sheet: Path | None,
    revoke: str | None,
    conventions: Conventions,
    target: Target,
) -> None:
    """Make each person of a roster a phone, with a web page and alerts.

    Times are shown in --timezone, or else in this machine's zone.
    """
    from meek.responders.settings import Settings, checked_url

    if tls_key and not tls_cert:
        raise MeekError("--tls-key needs --tls-cert")
    if not public_url and host in ("", "0.0.0.0", "::"):
        raise MeekError(f"--host {host} needs --public-url: the address at which phones reach it")
    own = f"{'https' if tls_cert else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
    url = checked_url("--public-url", public_url or own)
    state = state or roster.with_name(f"{roster.stem}-state")
    if print_links or qr_sheet or revoke:
        _hand_out(roster, conventions, state, url, print_links, qr_sheet, revoke)
        return
    ntfy = ntfy and checked_url("--ntfy", ntfy)
    if ntfy and ntfy.count("/") > 3:
        raise MeekError("--ntfy takes a server with no topic: each person is given their own")

    require_extra("responders", "aiohttp", "apprise", purpose="meek responders")
    from meek.cli.running import run
    from meek.responders.service import Service
    from meek.responders.team import Team
    from meek.responders.web import Certificate, listening_socket

    settings = Settings(url, conventions.timezone, alert_details, ntfy)
    certificate = Certificate(tls_cert, tls_key) if tls_cert else None
    team = Team(roster, conventions, state, target.topics, settings)
    service = Service(team, target.broker, target.topics)
    run(_serve(service, listening_socket(host, port), certificate))


def _hand_out(
    roster: Path,
    conventions: Conventions,
    state: Path,
    url: str,
    print_links: bool,
    sheet: Path | None,
    revoke: str | None,
) -> None:
    from meek.files import private
    from meek.files.writing import guard, refuse_overwrite
    from meek.phone_agent.roster import read_roster
    from meek.protocol.text import suggestion
    from meek.responders.links import Links, link_url, qr_sheet

    labels = {person.id: person.label for person in read_roster(roster, conventions)}
    if revoke and revoke not in labels:
        raise MeekError(f"{revoke!r} is no id in {roster}{suggestion(revoke, labels)}")
    secrets = Links(state).secrets(labels)
    if revoke:
        secrets[revoke] = Links(state).revoke(revoke)
    links = {name: link_url(url, secret) for name, secret in secrets.items()}
    if sheet:
        require_extra("responders", "segno", purpose="--qr-sheet")
        refuse_overwrite(sheet, roster)
        if sheet.exists() and not sheet.is_file():
            raise MeekError(f"--qr-sheet {sheet} must be an ordinary file")
        private.write(sheet, qr_sheet((labels[name], links[name]) for name in links))
    if print_links or revoke:
        rows = [(guard(name), links[name]) for name in links if print_links or name == revoke]
        csv.writer(sys.stdout, lineterminator="\n").writerows([("id", "link"), *rows])


async def _serve(
    service: "Service", listener: "socket.socket", certificate: "Certificate | None"
) -> None:
    from meek.cli.running import stop_event
    from meek.responders.web import serving

    async with serving(service, listener, certificate):
        await service.run(stop_event())
