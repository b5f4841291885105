"""The command line. Each command changes the site's record, and then all its files are written."""

import contextlib
import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click
import filelock

from deploy.provision.layout import delete_account, write_site
from deploy.provision.site import (
    RECORD,
    Account,
    Role,
    Site,
    checked_host,
    ip_address,
    new_password,
)
from meek.cli.file_options import file_options
from meek.files.conventions import Conventions
from meek.files.table import Column, Row, read_table
from meek.protocol.errors import MeekError

_NOTICE = timedelta(days=60)
_PORT = click.IntRange(1, 65535)
_ID = Column("id", ("phone", "phone id"), unique=True)
_csv = click.argument("csv", type=click.Path(dir_okay=False, path_type=Path))
_names = click.argument("names", metavar="NAME...", nargs=-1, required=True)
_region = click.option("--region", help="Needed where the site has several.")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.argument("folder", metavar="SITE", type=click.Path(file_okay=False, path_type=Path))
@click.pass_context
def provision(ctx: click.Context, folder: Path) -> None:
    """Keep the certificates, accounts and ACLs of a Mosquitto broker in the folder SITE."""
    ctx.obj = folder.resolve()
    if not str(ctx.obj).isprintable():
        raise MeekError("Mosquitto cannot read a path that holds a control character")
    os.umask(0o077)


@provision.command()
@click.option("--host", "hosts", multiple=True, help="Name or address of the broker. Repeatable.")
@click.option("--region", "regions", multiple=True, help="Repeatable.  [default: default]")
@click.option("--bind", metavar="IP", help="Listen only here.  [default: everywhere]")
@click.option("--port", type=_PORT, help="For mqtts://.  [default: 8883]")
@click.option("--wss-port", type=_PORT, help="For wss://.  [default: 8885]")
@click.option("--coordinator-bind", metavar="IP", help="[default: 127.0.0.1]")
@click.option("--coordinator-port", type=_PORT, help="[default: 8884]")
@click.pass_obj
def init(folder: Path, /, hosts: tuple[str, ...], regions: tuple[str, ...], **given: Any) -> None:
    """Make a site, or change the settings given and keep the rest."""
    for key in ("bind", "coordinator_bind"):
        if given[key] and not ip_address(given[key]):
            raise MeekError(f"--{key.replace('_', '-')} {given[key]!r} must be an IP address")
    if hosts:
        given["hosts"] = [checked_host(host) for host in hosts]
    folder.mkdir(parents=True, exist_ok=True)
    with _changing(folder, create=True) as site:
        for key, value in given.items():
            if value is not None:
                setattr(site, key, value)
        for region in regions or site.regions or ["default"]:
            site.add(region, "coordinator", region)


@provision.command()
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
    folder: Path, role: Role, names: tuple[str, ...], region: str | None, supervisor: bool
) -> None:
    """Add a phone, client, supervisor, observer, console or coordinator.

    A coordinator's name is that of its region, which this adds.
    """
    if supervisor and role not in ("console", "supervisor"):
        raise MeekError("--supervisor is for a console; for a client, use the role supervisor")
    with _changing(folder) as site:
        for name in names:
            account = site.add(name, role, name if role == "coordinator" else site.region(region))
            account.supervises |= supervisor or role == "supervisor"


@provision.command()
@_csv
@_region
@file_options
@click.pass_obj
def phones(folder: Path, csv: Path, region: str | None, conventions: Conventions) -> None:
    """Add a phone for each id in a phones.csv."""
    with _changing(folder) as site:
        region = site.region(region)
        for row in read_table(csv, [_ID], conventions):
            _add_row(site, row, "phone", region)


@provision.command()
@_csv
@click.option("--bridge", default="owntracks", show_default=True, help="The bridge's account.")
@_region
@file_options
@click.pass_obj
def roster(
    folder: Path, csv: Path, bridge: str, region: str | None, conventions: Conventions
) -> None:
    """Give an OwnTracks bridge exactly the apps of a roster (id,user,device)."""
    with _changing(folder) as site:
        region = site.region(region)
        site.add(bridge, "bridge", region)
        table = read_table(csv, [_ID, Column("user"), Column("device")], conventions)
        if not len(table):
            raise MeekError(f"{csv} has no rows; `remove {bridge}` removes a whole roster")
        for name in site.apps(bridge).keys() - {row.name("id") for row in table}:
            site.remove(name)
        for row in table:
            app = _add_row(site, row, "app", region)
            app.bridge, app.device = bridge, f"{_level(row, 'user')}/{_level(row, 'device')}"


@provision.command()
@_names
@click.pass_obj
def remove(folder: Path, names: tuple[str, ...]) -> None:
    """Remove accounts. A bridge takes its apps with it."""
    with _changing(folder) as site:
        for name in names:
            site.remove(name)


@provision.command()
@_names
@click.pass_obj
def reset(folder: Path, names: tuple[str, ...]) -> None:
    """Give accounts new passwords."""
    with _changing(folder) as site:
        for name in names:
            account = site.account(name)
            if account.role == "coordinator":
                raise MeekError(f"the coordinator {name} has a certificate, not a password")
            account.password, account.watch_password = new_password(), new_password()


@provision.command()
@click.pass_obj
def renew(folder: Path) -> None:
    """Renew the broker's and coordinators' certificates. Phones need no change."""
    with _changing(folder, renew=True):
        click.echo("renewing the certificates")


@provision.command("list")
@click.pass_obj
def list_(folder: Path) -> None:
    """Print each account's name, role and region."""
    _require_site(folder)
    for name, account in Site.load(folder).accounts.items():
        click.echo(f"{name}\t{account.role}\t{account.region}")


def _require_site(folder: Path) -> None:
    if not (folder / RECORD).is_file():
        raise MeekError(f"there is no site at {folder}; `init --host NAME` makes one")


@contextlib.contextmanager
def _changing(folder: Path, create: bool = False, renew: bool = False) -> Iterator[Site]:
    """Nothing is written unless the whole change is sound."""
    if not create:
        _require_site(folder)
    if folder.stat().st_uid != os.geteuid():
        raise MeekError(f"run this as {folder.owner()}, who owns {folder} and must read its files")
    with filelock.FileLock(folder / ".lock", mode=0o600):
        site = Site.load(folder) if (folder / RECORD).exists() else Site()
        before = site.model_copy(deep=True).accounts
        yield site
        expiry = write_site(folder, site, renew)
        for name in sorted(before.keys() - site.accounts.keys()):
            delete_account(folder, name)
            click.echo(f"removed {before[name].role} {name}")
    for name, account in site.accounts.items():
        if account != before.get(name):
            click.echo(f"{'changed' if name in before else 'added'} {account.role} {name}")
    advice = ": run `renew`" if expiry < datetime.now(UTC) + _NOTICE else ""
    click.echo(f"wrote {folder}; its certificates last until {expiry:%Y-%m-%d}{advice}")


def _add_row(site: Site, row: Row, role: Role, region: str) -> Account:
    name = row.name("id")
    try:
        return site.add(name, role, region)
    except MeekError as error:
        raise row.error("id", str(error)) from None


def _level(row: Row, column: str) -> str:
    text = row.required(column)
    if not text.isprintable() or set(text) & set("/+#%"):
        raise row.invalid(column, "is part of a topic, so it cannot hold / + # % or a line break")
    return text
