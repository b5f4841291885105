"""While a site is up: taking in a changed roster or certificate, and renewing its own."""

import threading
from collections.abc import Callable
from pathlib import Path

from meek.protocol.clock import steady_s
from meek.protocol.errors import MeekError
from meek.site.changes import changing
from meek.site.child import Say, stamp
from meek.site.pages import adopt_certificate
from meek.site.people import adopt_roster
from meek.site.record import Site

Adopt = Callable[[Path, Site], dict[Path, bytes]]
_LOOK_EVERY_S = 0.5
_RENEW_EVERY_S = 86_400.0


def sources(site: Site) -> list[tuple[str, list[Path], Adopt]]:
    """The files that the team keeps itself: what they are, and how each is taken in."""
    found: list[tuple[str, list[Path], Adopt]] = []
    if (team := site.team) and team.roster:
        found.append(("roster", [team.roster], adopt_roster))
    if team and team.tls_cert and team.tls_key:
        found.append(("certificate", [team.tls_cert, team.tls_key], adopt_certificate))
    return found


class Upkeep:
    def __init__(self, folder: Path, say: Say) -> None:
        self._folder, self._say = folder, say
        self._seen: dict[str, list[object]] = {}
        self._tried: dict[str, list[object]] = {}
        self._renewed_at = 0.0

    def begin(self) -> None:
        """Also brings the files of a site that an older Meek made up to date."""
        self._renew()
        for what, paths, adopt in sources(Site.load(self._folder)):
            self._adopt(what, stamp(paths), adopt)

    def run(self, stop: threading.Event) -> None:
        last_fault = ""
        while not stop.wait(_LOOK_EVERY_S):
            try:
                self._look()
                last_fault = ""
            except Exception as error:  # whatever it is, the next change must still be seen
                if str(error) != last_fault:
                    self._say(f"The site's files cannot be kept up to date: {error}")
                last_fault = str(error)

    def _look(self) -> None:
        for what, paths, adopt in sources(Site.load(self._folder)):
            # Only a file that has come to rest, since an editor may save in several steps.
            now, before = stamp(paths), self._seen.get(what)
            self._seen[what] = now
            if now == before != self._tried.get(what) and self._adopt(what, now, adopt):
                self._say(f"The changed {what} is in force.")
        if steady_s() - self._renewed_at > _RENEW_EVERY_S:
            self._renew()

    def _adopt(self, what: str, version: list[object], adopt: Adopt) -> bool:
        try:
            with changing(self._folder) as change:
                change.copies = adopt(self._folder, change.site)
        except MeekError as error:
            self._say(f"The last good {what} stays in force: {error}")
            return False
        finally:
            self._tried[what] = version
        return True

    def _renew(self) -> None:
        self._renewed_at = steady_s()
        with changing(self._folder) as change:
            pass
        if change.needs_renewal:
            with changing(self._folder, renew=True):
                self._say("Renewing the site's own certificates. Phones need no change.")
