"""Accounts made from the rows of a file."""

from pathlib import Path

from meek.files.conventions import Conventions
from meek.files.table import Column, Row, read_table
from meek.phone_agent.roster import topic_level
from meek.protocol.errors import MeekError
from meek.site.record import Account, Role, Site

_ID = Column("id", ("phone", "phone id"), unique=True)


def add_phones(site: Site, csv: Path, region: str, conventions: Conventions) -> None:
    for row in read_table(csv, [_ID], conventions):
        _add_row(site, row, "phone", region)


def set_apps(site: Site, csv: Path, bridge: str, region: str, conventions: Conventions) -> None:
    """Give an OwnTracks bridge exactly these apps."""
    site.add(bridge, "bridge", region)
    table = read_table(csv, [_ID, Column("user"), Column("device")], conventions)
    if not len(table):
        raise MeekError(f"{csv} has no rows; `remove {bridge}` removes a whole roster")
    for name in site.apps(bridge).keys() - {row.name("id") for row in table}:
        site.remove(name)
    for row in table:
        app = _add_row(site, row, "app", region)
        app.bridge, app.device = bridge, f"{topic_level(row, 'user')}/{topic_level(row, 'device')}"


def _add_row(site: Site, row: Row, role: Role, region: str) -> Account:
    name = row.name("id")
    try:
        return site.add(name, role, region)
    except MeekError as error:
        raise row.error("id", str(error)) from None
