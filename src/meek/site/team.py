"""Making a broker's site into a team's, with a console and a desk."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from meek.protocol.errors import MeekError
from meek.site.pages import checked_proxy
from meek.site.record import CONSOLE, RESPONDERS, Site, Team
from meek.travel.roads import load_roads

DESK = "desk"
"""The account for a dispatcher's own commands."""


def set_up(site: Site, wishes: Mapping[str, Any], usual_zone: str) -> None:
    """Change the team's settings that are named in `wishes`."""
    before = site.team or Team(region=site.regions[0], timezone=usual_zone)
    team = site.team = before.model_copy(update=wishes)
    if team.proxy:
        team.proxy = checked_proxy(team.proxy)
    if team.ntfy:
        team.ntfy = _checked_server(team.ntfy)
    if wishes.get("roads") and team.roads:
        _check_map(team.roads)
    site.add(CONSOLE, "console", team.region).supervises = True
    if team.roster and not before.roster and DESK not in site.accounts:
        site.add(DESK, "supervisor", team.region).supervises = True
    if not team.roster and RESPONDERS in site.accounts:
        raise MeekError("a site cannot give up its roster; name another file with --roster")


def _checked_server(text: str) -> str:
    address = (text if "://" in text else f"https://{text}").strip().rstrip("/")
    try:
        parts = urlsplit(address)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return address
    except ValueError:
        pass
    raise MeekError("--ntfy must be a server's address, such as https://ntfy.example.org")


def _check_map(path: Path) -> None:
    if path.name.lower().endswith((".pbf", ".osm", ".osm.gz", ".osm.bz2")):
        raise MeekError(f"{path} is an extract; make a map of it first, with `meek roads build`")
    load_roads(path)
