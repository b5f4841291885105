"""`meek site DIR init`, and the questions that it asks of a newcomer."""

import os
import sys
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import Any

import click

from meek.cli.file_options import ENCODING
from meek.cli.site_accounts import address_options, reported
from meek.cli.values import PORT, ZONE
from meek.protocol.errors import MeekError, require_extra
from meek.protocol.text import printable

_ADDRESSES = ("bind", "port", "wss_port", "coordinator_bind", "coordinator_port")
_FILES = ("roster", "roads", "tls_cert", "tls_key")


@click.command()
@address_options
@click.option("--timezone", type=ZONE, help="Such as Europe/Berlin.  [default: this machine's]")
@click.option("--roster", metavar="CSV", help="The team. `up` follows changes to this file.")
@click.option("--roads", "--map", metavar="MAP", help="From `meek roads build`; '' for none.")
@click.option("--ntfy", metavar="URL", help="An ntfy server, for all who have no `notify`.")
@click.option(
    "--alert-details/--no-alert-details", default=None, help="Put notes and places in alerts."
)
@click.option("--pages-port", type=PORT, help="For the responders' pages.  [default: 8443]")
@click.option("--console-port", type=PORT, help="[default: 8642]")
@click.option("--tls-cert", metavar="PEM", help="Serve the pages with your own certificate.")
@click.option("--tls-key", metavar="PEM", help="That certificate's key.")
@click.option("--proxy", metavar="URL", help="Or leave HTTPS to a proxy on this machine.")
@click.option("--private-authority", is_flag=True, help="Or use the site's own.  [default]")
@click.option("--day-first/--month-first", default=None, help="How the roster writes dates.")
@click.option("--encoding", type=ENCODING, help="Code page of a roster that is not Unicode.")
@click.pass_obj
def init(folder: Path, /, hosts: tuple[str, ...], regions: tuple[str, ...], **given: Any) -> None:
    """Make a site, or change the settings given and keep the rest."""
    from meek.site import pages, people, status, team
    from meek.site.record import RECORD

    new = not (folder / RECORD).exists()
    if new and (not hosts or sys.stdin.isatty()):
        hosts = _ask(hosts, given)
    addresses = {key: given.pop(key) for key in _ADDRESSES}
    wishes = _wishes(given)
    with reported(folder, create=True) as change:
        site = change.site
        site.set_addresses(hosts, regions, addresses)
        # A site that is only a broker stays so until it is asked for more.
        if new or wishes or site.team:
            require_team_extras()
            team.set_up(site, wishes, _machine_zone())
            site.check()
            change.copies = pages.adopt_certificate(folder, site) | people.adopt_roster(
                folder, site
            )
    if site.team:
        click.echo(f"The console will be at {site.console_url}")
        if site.team.roster:
            click.echo(f"Everyone's QR code is in {folder / pages.SHEET}")
        click.echo(f"Times are shown in {site.team.timezone}.")
        if site.team.proxy:
            click.echo(f"Give Caddy the lines in {folder / pages.CADDYFILE}.")
    for finding in status.check_alerts(folder, site):
        click.echo(f"Note: {printable(finding.text)}.")
    click.echo(f"Next: {status.command_line(folder, 'up')}")


def require_team_extras() -> None:
    require_extra("console", "aiohttp", "xstatic.pkg.leaflet", purpose="a site's console")
    require_extra("responders", "apprise", "segno", purpose="a site's pages for responders")


def _wishes(given: dict[str, Any]) -> dict[str, Any]:
    """The team's settings that are to change."""
    private = given.pop("private_authority")
    wishes = {key: value for key, value in given.items() if value is not None}
    if ("tls_cert" in wishes) != ("tls_key" in wishes):
        raise MeekError("give --tls-cert and --tls-key together")
    if (ways := private + ("tls_cert" in wishes) + ("proxy" in wishes)) > 1:
        raise MeekError("give only one of --tls-cert, --proxy and --private-authority")
    for key in wishes.keys() & set(_FILES):
        wishes[key] = _path(wishes[key]) if wishes[key] else None
    if "timezone" in wishes:
        wishes["timezone"] = _zone_name(wishes["timezone"])
    return ({"tls_cert": None, "tls_key": None, "proxy": ""} if ways else {}) | wishes


def _path(text: str) -> Path:
    # Links are kept, since certbot renews a certificate by pointing its link elsewhere.
    return Path(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100


def _zone_name(zone: tzinfo) -> str:
    if (name := str(zone)).startswith(("UTC+", "UTC-")):
        raise MeekError("an offset knows no summer time; name the zone, such as Europe/Berlin")
    return name


def _machine_zone() -> str:
    from zoneinfo import available_timezones

    linked = str(Path("/etc/localtime").resolve()).rpartition("zoneinfo/")[2]
    names = (os.environ.get("TZ", "").lstrip(":"), linked)
    return next((name for name in names if name in available_timezones()), "UTC")


def _ask(hosts: tuple[str, ...], given: dict[str, Any]) -> tuple[str, ...]:
    from meek.site.record import checked_host

    if not hosts:
        host = _answer("The name or address by which phones reach this server", None, checked_host)
        hosts = (host,) if host else ()
    if hosts and given["timezone"] is None:
        given["timezone"] = _answer("The team's time zone", _machine_zone(), _named_zone)
    for key, question in (
        ("roster", "The roster, a CSV file (Enter for none yet)"),
        ("roads", "A map from `meek roads build` (Enter for straight lines)"),
    ):
        if hosts and given[key] is None:
            given[key] = _answer(question, "", _existing)
    return hosts


def _answer(question: str, default: str | None, check: Callable[[str], Any]) -> Any:
    """It asks until the answer is sound. None when a script has no more answers to give."""
    while True:
        try:
            text = click.prompt(question, default=default, show_default=bool(default))
            return check(text.strip())
        except click.Abort:
            if sys.stdin.isatty():
                raise
            click.echo()
            return None
        except (MeekError, click.BadParameter) as error:
            if not sys.stdin.isatty():
                raise
            click.echo(printable(str(error)), err=True)


def _named_zone(text: str) -> tzinfo:
    _zone_name(zone := ZONE.convert(text, None, None))
    return zone  # type: ignore[no-any-return]


def _existing(text: str) -> str | None:
    # A terminal quotes the path of a file that is dropped on it.
    text = text.strip("'\"")
    if text and not _path(text).is_file():
        raise MeekError(f"there is no file {_path(text)}")
    return text or None
