"""The commands that `meek site` shares with `python -m deploy.provision`."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.file_options import file_options
from meek.cli.options import Function
from meek.cli.values import FILE, FOLDER, PORT
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError
from meek.protocol.text import printable

if TYPE_CHECKING:
    from meek.site.changes import Change
    from meek.site.record import Role

accounts = click.Group()
folder_argument = click.argument("folder", metavar="DIR", type=FOLDER)
_csv = click.argument("csv", type=FILE)
_names = click.argument("names", metavar="NAME...", nargs=-1, required=True)
_region = click.option("--region", help="Needed where the site has several.")


def enter(folder: Path) -> None:
    """Make it the folder that the command to come is given."""
    ctx = click.get_current_context()
    ctx.obj = folder.resolve()
    if not str(ctx.obj).isprintable():
        raise MeekError("Mosquitto cannot read a path that holds a control character")
    os.umask(0o077)


def address_options(function: Function) -> Function:
    """What `Site.set_addresses` takes."""
    options = [
        click.option("--host", "hosts", multiple=True, help="The server's name. Repeatable."),
        click.option("--region", "regions", multiple=True, help="Repeatable.  [default: default]"),
        click.option("--bind", metavar="IP", help="Listen only here.  [default: everywhere]"),
        click.option("--port", type=PORT, help="For mqtts://.  [default: 8883]"),
        click.option("--wss-port", type=PORT, help="For wss://.  [default: 8885]"),
        click.option("--coordinator-bind", metavar="IP", help="[default: 127.0.0.1]"),
        click.option("--coordinator-port", type=PORT, help="[default: 8884]"),
    ]
    for add_option in reversed(options):
        function = add_option(function)
    return function


@contextlib.contextmanager
def reported(folder: Path, *, create: bool = False, renew: bool = False) -> Iterator["Change"]:
    """A change of the site, which is printed once it is written."""
    from meek.site.changes import changing

    with changing(folder, create=create, renew=renew) as change:
        yield change
    for line in change.lines:
        click.echo(printable(line))
    advice = ": run `renew`" if change.needs_renewal else ""
    click.echo(f"wrote {folder}; its certificates last until {change.expiry:%Y-%m-%d}{advice}")


@accounts.command()
@click.argument(
    "role",
    metavar="ROLE",
    type=click.Choice(["phone", "client", "supervisor", "observer", "console", "coordinator"]),
)
@_names
@_region
@click.option("--supervisor", is_flag=True, help="Let a console act on any task.")
@click.pass_obj
def add(
    folder: Path, role: "Role", names: tuple[str, ...], region: str | None, supervisor: bool
) -> None:
    """Add a phone, client, supervisor, observer, console or coordinator.

    A coordinator's name is that of its region, which this adds.
    """
    if supervisor and role not in ("console", "supervisor"):
        raise MeekError("--supervisor is for a console; for a client, use the role supervisor")
    with reported(folder) as change:
        site = change.site
        for name in names:
            account = site.add(name, role, name if role == "coordinator" else site.region(region))
            account.supervises |= supervisor or role == "supervisor"


@accounts.command()
@_csv
@_region
@file_options
@click.pass_obj
def phones(folder: Path, csv: Path, region: str | None, conventions: Conventions) -> None:
    """Add a phone for each id in a phones.csv."""
    from meek.site.lists import add_phones

    with reported(folder) as change:
        add_phones(change.site, csv, change.site.region(region), conventions)


@accounts.command()
@_csv
@click.option("--bridge", default="owntracks", show_default=True, help="The bridge's account.")
@_region
@file_options
@click.pass_obj
def roster(
    folder: Path, csv: Path, bridge: str, region: str | None, conventions: Conventions
) -> None:
    """Give a lone OwnTracks bridge the apps of a roster (id,user,device)."""
    from meek.site.lists import set_apps

    with reported(folder) as change:
        set_apps(change.site, csv, bridge, change.site.region(region), conventions)


@accounts.command()
@_names
@click.pass_obj
def remove(folder: Path, names: tuple[str, ...]) -> None:
    """Remove accounts. A bridge takes its apps with it."""
    with reported(folder) as change:
        for name in names:
            change.site.remove(name)


@accounts.command()
@_names
@click.pass_obj
def reset(folder: Path, names: tuple[str, ...]) -> None:
    """Give accounts new passwords."""
    with reported(folder) as change:
        for name in names:
            change.site.reset(name)


@accounts.command()
@click.pass_obj
def renew(folder: Path) -> None:
    """Renew the broker's and coordinators' certificates. Phones need no change."""
    with reported(folder, renew=True):
        click.echo("renewing the certificates")


@accounts.command("list")
@click.pass_obj
def list_(folder: Path) -> None:
    """Print each account's name, role and region."""
    from meek.site.record import Site

    for name, account in Site.load(folder).accounts.items():
        click.echo(f"{name}\t{account.role}\t{account.region}")
