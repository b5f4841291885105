"""The phone's side of the protocol. It does no I/O and reads no clock.

Its owner tells it of each plan, of whether the phone is online, where it is and what its person has
done. `advance` returns what is owed to the coordinator. Times are on the region's clock.

A broker's acknowledgement proves little, so progress is repeated until the plan shows it, ever more
slowly so as not to add to a backlog. No plan will show progress on a booking that it does not list.
That is said once, and once more on each connection until the next plan.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from meek.protocol import limits
from meek.protocol.clock import moment
from meek.protocol.decode import read
from meek.protocol.fields import Time
from meek.protocol.messages import Assignment, Assignments, PhoneState, Presence, Progress
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place

Key = tuple[str, int]
Event = Literal["confirmed", "declined", "started", "extend", "done"]

NO_PLAN = Assignments(revision=-1, epoch="", assignments=[])
# The first wait before a repeat, in real seconds. It doubles, up to a multiple of itself.
RESEND_AFTER_S, _MOST_BACK_OFF = 2.0, 8
# The steps, each taken once, and the states of an entry that show them. Leaving the plan shows all.
_SHOWN_BY: dict[Event, tuple[str, ...]] = {
    "confirmed": ("confirmed", "started"),
    "started": ("started",),
    "declined": (),
    "done": (),
}


class _State(PhoneState):
    # The coordinator takes the very same state, sent again, to mean "still here". A bridge sends
    # one again after a restart, when it knows no such thing.
    relayed_at: Time | None = None


@dataclass(slots=True, eq=False)
class _Report:
    key: Key
    event: Event
    at: float
    until: float | None
    said_at: float = -math.inf
    """When it was first published."""


@dataclass(eq=False)
class PhoneSession:
    """What one phone has heard and has to say, over any number of connections."""

    phone: str
    topics: Topics
    resend_after_s: float = RESEND_AFTER_S
    clock_error_s: float = 0.0
    """Added to the times that date its messages."""
    relayed: bool = False
    """A bridge speaks for this phone, on a connection that it shares with others."""
    connection: str | None = None
    """The token of the connection's will, if it has one."""
    online: bool | None = None
    """None while there is nothing to say."""

    def __post_init__(self) -> None:
        self.plan = NO_PLAN
        self._listed: dict[Key, Assignment] = {}
        self._reports: dict[Key, dict[object, _Report]] = {}
        self._unsaid: list[_Report] = []
        self.resend_at, self._back_off = math.inf, 1
        self._said_online: bool | None = None
        self._state: dict[str, Any] | None = None
        """Its fields but for the time. Empty once the phone has retired."""
        self._state_at, self._state_owed = 0.0, False

    def hear(self, plan: Assignments, now: float) -> bool:
        """Take a plan, and return whether it is news."""
        if plan.epoch == self.plan.epoch and plan.revision <= self.plan.revision:
            return False
        self.plan, self._listed = plan, {entry.key: entry for entry in plan.assignments}
        self._reports = {key: self._reports.get(key, {}) for key in self._listed}
        self._check_soon(now)
        return True

    def hear_presence(self, payload: bytes) -> None:
        """The will of an earlier connection may have replaced this phone's presence."""
        presence = read(Presence, payload)
        outdated = presence and not presence.online and presence.connection != self.connection
        if outdated and self.online:
            self._said_online = None

    def report(self, key: Key, event: Event, at: float, until: float | None = None) -> None:
        """`until` goes with `extend`. A report that has been made before is passed over."""
        reports = self._reports.setdefault(key, {})
        if (name := event if event in _SHOWN_BY else (event, at)) not in reports:
            reports[name] = _Report(key, event, at, until)
            self._unsaid.append(reports[name])

    def forget(self, key: Key) -> None:
        """The key now names other work, so the reports made under it no longer hold."""
        self._reports.get(key, {}).clear()

    def locate(self, place: Place, at: float, repeat_after_s: float = 0.0, **terms: Any) -> bool:
        """`terms` are the state's other fields. Return whether the state will be published: one
        that differs from the last only in its time waits for `repeat_after_s`."""
        state = {"lat": place.lat, "lon": place.lon, **terms}
        if self._state_owed or state != self._state or abs(at - self._state_at) >= repeat_after_s:
            self._state, self._state_at, self._state_owed = state, at, True
        return self._state_owed

    def retire(self) -> None:
        self._state, self._state_owed = {}, True

    def greet(self) -> None:
        """Say everything again, since the broker or the coordinator may have lost it."""
        self._said_online, self._state_owed = None, self._state is not None
        self.resend_at, self._back_off = -math.inf, 1
        for key, reports in self._reports.items():
            if key not in self._listed:
                self._unsaid += [r for r in reports.values() if r not in self._unsaid]

    def advance(self, now: float) -> list[Publication]:
        """Return what to publish. Call it after each change, and at `resend_at`."""
        out = []
        if self.online is not None and self.online != self._said_online:
            self._said_online = self.online
            out.append(self.presence(self.online, now))
        # Progress goes first: a position on the way home would make the booking look missed.
        out += [self._progress(report) for report in (*self._fresh(now), *self._repeats(now))]
        if self._state_owed:
            out.append(self._state_message(now))
            self._state_owed = False
        return out

    def will(self, connection: str) -> Publication:
        """For a new connection, which has this token."""
        self.connection = connection
        will = Presence(online=False, connection=connection, shared=self.relayed or None)
        return Publication(self.topics.presence(self.phone), will.encode(), retain=True)

    def presence(self, online: bool, now: float) -> Publication:
        presence = Presence(online=online, connection=self.connection)
        if online and self.connection:
            presence.at, presence.shared = self._stamp(now), self.relayed or None
        return Publication(self.topics.presence(self.phone), presence.encode(), retain=True)

    def _check_soon(self, now: float) -> None:
        self.resend_at = min(self.resend_at, now + self.resend_after_s * self._back_off)

    def _fresh(self, now: float) -> list[_Report]:
        fresh, self._unsaid = [r for r in self._unsaid if self._is_news(r, now)], []
        for report in fresh:
            report.said_at = now
            self._check_soon(now)
        return fresh

    def _repeats(self, now: float) -> list[_Report]:
        if now < self.resend_at:
            return []
        listed = (report for key in self._listed for report in self._reports[key].values())
        unshown = [report for report in listed if self._is_news(report, now)]
        # The answer to a report that has only just gone may be on its way.
        young_s = self.resend_after_s * self._back_off / 2
        due = [r for r in unshown if not 0 <= now - r.said_at < young_s]
        self._back_off = min(2 * self._back_off, _MOST_BACK_OFF) if due else 1
        self.resend_at = now + self.resend_after_s * self._back_off if unshown else math.inf
        return due

    def _is_news(self, report: _Report, now: float) -> bool:
        entry = self._listed.get(report.key)
        if report.until is None:
            return entry is None or entry.state not in _SHOWN_BY[report.event]
        # Only the latest word on the end counts. The coordinator's own guess shows nothing.
        latest = next(reversed(self._reports.get(report.key, {}).values()), None)
        expected = report.said_at > -math.inf and entry and entry.expected_end
        shown = expected and expected.timestamp() > report.until - 1
        return report is latest and now < report.until and not shown

    def _progress(self, report: _Report) -> Publication:
        (task, booking), at, until = report.key, report.at, report.until
        left_s = None if until is None else min(until - at, limits.WINDOW_S)
        news = Progress(
            task=task, booking=booking, event=report.event, at=self._stamp(at), remaining_s=left_s
        )
        return Publication(self.topics.progress(self.phone), news.encode())

    def _state_message(self, now: float) -> Publication:
        at, relayed_at = self._stamp(self._state_at), moment(now) if self.relayed else None
        payload = (
            _State(**self._state, at=at, relayed_at=relayed_at).encode() if self._state else b""
        )
        return Publication(self.topics.state(self.phone), payload, retain=True)

    def _stamp(self, at: float) -> datetime:
        return moment(at + self.clock_error_s)


def removal(phone: str, topics: Topics) -> list[Publication]:
    """Retire a phone, and leave nothing of it on the broker."""
    return [Publication(t, b"", retain=True) for t in (topics.state(phone), topics.presence(phone))]


def place_of(entry: Assignment) -> Place:
    return Place(entry.lat, entry.lon)


def moment_if_finite(at: float | None) -> datetime | None:
    return moment(at) if at is not None and math.isfinite(at) else None
