"""The team's roster: its accounts, its links and its sheet of QR codes."""

from collections.abc import Sequence
from pathlib import Path

from meek.phone_agent.roster import Person, read_roster
from meek.protocol.errors import MeekError
from meek.protocol.text import suggestion
from meek.responders.links import Links, link_url, qr_sheet
from meek.site import pages
from meek.site.record import RESPONDERS, Site


def adopt_roster(folder: Path, site: Site) -> dict[Path, bytes]:
    """Bring the accounts in line with the roster. Return the files that follow from it.

    The service reads a copy, so that it can start again while the team's own file is broken.
    """
    if not (site.team and site.team.roster):
        return {}
    content, people = apply_roster(site)
    return {folder / pages.ROSTER: content, folder / pages.SHEET: sheet(folder, site, people)}


def apply_roster(site: Site) -> tuple[bytes, list[Person]]:
    """It changes only `site`. Return the file as it was read, and its people."""
    team = site.team
    assert team and team.roster
    try:
        content = team.roster.read_bytes()
    except OSError as error:
        raise MeekError(f"cannot read the roster {team.roster}: {error.strerror}") from None
    people = read_roster(team.roster, team.conventions)
    if team.roster.read_bytes() != content:
        raise MeekError(f"{team.roster} changed while it was being read")
    _set_accounts(site, people, team.region)
    site.check()
    return content, people


def _set_accounts(site: Site, people: list[Person], region: str) -> None:
    site.add(RESPONDERS, "responders", region)
    for name in site.apps(RESPONDERS).keys() - {person.id for person in people if person.user}:
        site.remove(name)
    for person in people:
        if person.user:
            # An app that was on a bridge's roster keeps its password.
            app = site.add(person.id, "app", region)
            app.bridge, app.device = RESPONDERS, f"{person.user}/{person.device}"
        elif (other := site.accounts.get(person.id)) and other.role in ("phone", "app"):
            raise MeekError(
                f"{person.id} on the roster is also a {other.role} with an account of its own; "
                f"`remove {person.id}` first, or choose another id"
            )


def in_force(folder: Path, site: Site, ids: Sequence[str] = ()) -> list[Person]:
    """Everyone on the last good roster, or only those with `ids`."""
    if not (site.team and RESPONDERS in site.services):
        raise MeekError("this site has no roster; give it one with `init --roster CSV`")
    people = {p.id: p for p in read_roster(folder / pages.ROSTER, site.team.conventions)}
    if unknown := next((name for name in ids if name not in people), None):
        raise MeekError(f"nobody on the roster has the id {unknown}{suggestion(unknown, people)}")
    return [people[name] for name in ids or people]


def links(folder: Path, site: Site, people: list[Person]) -> list[tuple[Person, str]]:
    secrets = Links(folder / pages.STATE).secrets([person.id for person in people])
    return [(person, link_url(site.pages_url, secrets[person.id])) for person in people]


def sheet(folder: Path, site: Site, people: list[Person]) -> bytes:
    return qr_sheet([(person.label, link) for person, link in links(folder, site, people)]).encode()


def revoke(folder: Path, site: Site, ids: Sequence[str]) -> dict[Path, bytes]:
    """Replace these people's links. Return the new sheet."""
    for person in in_force(folder, site, ids):
        Links(folder / pages.STATE).revoke(person.id)
    return {folder / pages.SHEET: sheet(folder, site, in_force(folder, site))}
