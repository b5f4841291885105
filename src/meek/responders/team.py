"""Who is on the roster now, and whom a key belongs to. It follows the files as they change."""

import asyncio
import hashlib
import hmac
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import structlog

from meek.files.conventions import Conventions
from meek.phone_agent.owntracks.app_clock import AppClock
from meek.phone_agent.roster import Person, read_roster
from meek.protocol.errors import MeekError
from meek.protocol.topics import Topics
from meek.responders.courier import Courier
from meek.responders.handset import Handset
from meek.responders.links import Links, booking_key, derived_key
from meek.responders.memory import Source
from meek.responders.sending import Address, ntfy_address
from meek.responders.settings import Settings
from meek.responders.store import Store

log = structlog.get_logger()


@dataclass
class Responder:
    handset: Handset
    courier: Courier
    secret: str = field(default="", repr=False)
    clocks: dict[Source, AppClock] = field(default_factory=lambda: defaultdict(AppClock))

    @property
    def tracker_key(self) -> str:
        """It can only report a position."""
        return derived_key(self.secret, "tracker")


class Access(NamedTuple):
    responder: Responder
    only: tuple[str, int] | None = None
    """The one booking that an alert's key is good for."""


def file_version(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


class Team:
    def __init__(
        self,
        roster: Path,
        conventions: Conventions,
        state: Path,
        topics: Topics,
        settings: Settings,
    ) -> None:
        self._roster, self._conventions, self._topics = roster, conventions, topics
        self._read = self._seen = file_version(roster)
        people = read_roster(roster, conventions)
        self.store, self._links = Store(state), Links(state)
        self._links_version: tuple[int, ...] | None = None
        self._by_digest: dict[tuple[str, bytes], Responder] = {}
        self.responders: dict[str, Responder] = {}
        self.faults: dict[str, str] = {}
        self.settings = settings
        self.alerted = asyncio.Event()
        """Set when an alert has been delivered, or has failed."""
        self._muster(people, time.time())

    @property
    def departed(self) -> set[str]:
        """Those whose phones have yet to be retired."""
        return self.store.ids - self.responders.keys()

    def reread(self, now: float) -> bool:
        """Return whether the roster has changed. One that is still being written can wait."""
        self._follow_links(now)
        version, last = file_version(self._roster), self._seen
        self._seen = version
        if version == self._read or version != last:
            return False
        self._read = version
        try:
            self._muster(read_roster(self._roster, self._conventions), now)
        except (MeekError, OSError) as error:
            log.warning("the roster stays as it was", cause=str(error))
            self.faults["roster"] = "The changed roster cannot be read, so the one before stands."
            return False
        self.faults.pop("roster", None)
        log.info("read the roster again", people=len(self.responders))
        return True

    def access(self, key: str, now: float) -> Access | None:
        self._follow_links(now)
        match key.split("~"):
            case [name, task, number, _] if number.isdecimal() and len(number) < 10:
                if responder := self.responders.get(name):
                    wanted = booking_key(responder.secret, name, task, int(number))
                    if hmac.compare_digest(_digest(key), _digest(wanted)):
                        return Access(responder, (task, int(number)))
        responder = self._by_digest.get(("link", _digest(key)))
        return Access(responder) if responder else None

    def tracked(self, key: str, now: float) -> Responder | None:
        self._follow_links(now)
        return self._by_digest.get(("tracker", _digest(key.strip().lower())))

    def _muster(self, people: list[Person], now: float) -> None:
        responders = {person.id: self._responder(person) for person in people}
        # An id may go to someone else later, who must not inherit the link.
        self._links.forget(self.store.ids - responders.keys())
        secrets = self._links.secrets(responders)
        for person in people:
            responders[person.id].handset.person = person
        self.responders = responders
        self._give(secrets, now)

    def _responder(self, person: Person) -> Responder:
        if known := self.responders.get(person.id):
            return known
        memory = self.store.load(person.id)
        handset = Handset(person, memory, self._topics, self.settings)
        return Responder(handset, Courier(person.id, memory, self.alerted.set))

    def _follow_links(self, now: float) -> None:
        if (version := file_version(self._links.path)) == self._links_version:
            return
        self._links_version = version
        try:
            self._give(self._links.secrets(self.responders), now)
            self.faults.pop("links", None)
        except (MeekError, OSError) as error:
            log.warning("the links stay as they were", cause=str(error))
            self.faults["links"] = "The file of links cannot be read, so none can be revoked."

    def _give(self, secrets: dict[str, str], now: float) -> None:
        self._by_digest = {}
        for name, responder in self.responders.items():
            responder.secret = secret = secrets[name]
            self._by_digest["link", _digest(secret)] = responder
            self._by_digest["tracker", _digest(responder.tracker_key)] = responder
            addresses = [Address(url) for url in responder.handset.person.notify]
            if self.settings.ntfy and not addresses:
                addresses = [ntfy_address(self.settings.ntfy, secret)]
            responder.courier.address(addresses, now)


def _digest(key: str) -> bytes:
    """Compared in place of a key, so that the time taken tells nothing of it."""
    return hashlib.sha256(key.encode(errors="replace")).digest()
