"""A phone's plan as the app's waypoints.

Android has no command that deletes one waypoint, and `clearWaypoints` would take the user's own.
So the bridge owns a few keys and writes over them in turn. A booking that is over keeps its
waypoint, renamed and with no radius, until the key is needed again.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from pydantic import BaseModel, ConfigDict, ValidationError

from meek.phone_agent.owntracks.app import Transition
from meek.protocol.messages import Assignment

# iOS watches at most 20 regions, the user's own among them.
KEYS = 8
REPORT_LOCATION = b'{"_type":"cmd","action":"reportLocation"}'
# Android's key is the time of creation. Nobody made a waypoint of their own in 2001.
_FIRST_TST = 1_000_000_000
# iOS reads what follows a colon as a beacon's id. This look-alike can be in no task's id.
_COLON = "\N{MODIFIER LETTER COLON}"
# It also cuts a name at a bar, and reads two more parts as the modes to track in. Words are mode 0.
_BAR = "\N{BROKEN BAR}"
_DOT = " \N{MIDDLE DOT} "
_NOTE_CHARS = 300


@dataclass(frozen=True, slots=True)
class Style:
    radius_m: int = 150
    zone: tzinfo | None = None
    """None for this machine's."""


class Waypoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    desc: str
    lat: float
    lon: float
    rad: int
    tst: int
    rid: str

    @property
    def task(self) -> str:
        return _task_named(self.desc) or ""


class Waypoints:
    """Those that the app has been sent, the longest unused first."""

    def __init__(self, style: Style) -> None:
        self._style = style
        self._sent: list[Waypoint] = []

    def __bool__(self) -> bool:
        return bool(self._sent)

    def command(self) -> bytes:
        """All of them, so that the latest command is enough for an app that missed the others."""
        listed = [{"_type": "waypoint", **waypoint.model_dump()} for waypoint in self._sent]
        waypoints = {"_type": "waypoints", "waypoints": listed}
        command = {"_type": "cmd", "action": "setWaypoints", "waypoints": waypoints}
        return json.dumps(command, ensure_ascii=False).encode()

    def recall(self, command: bytes) -> None:
        """Take up from the command that an earlier bridge left on the broker."""
        try:
            found = map(Waypoint.model_validate, json.loads(command)["waypoints"]["waypoints"])
            ours = {w.tst: w for w in found if 0 <= w.tst - _FIRST_TST < KEYS}
        except (ValidationError, ValueError, LookupError, TypeError, RecursionError):
            return
        self._sent = list(ours.values()) or self._sent

    def shows(self, task: str) -> bool:
        return any(waypoint.rad and waypoint.task == task for waypoint in self._sent)

    def task_of(self, event: Transition) -> str | None:
        """None for the user's own regions, and for a key's earlier booking."""
        for waypoint in self._sent:
            if event.rid == waypoint.rid or event.wtst == waypoint.tst:
                named = _task_named(event.desc or "")
                return waypoint.task if named in (None, waypoint.task) else None
        return None

    def show(self, entries: Sequence[Assignment], done: set[str]) -> bool:
        """Bring them in line with a plan. Return whether anything changed."""
        before, entries = set(self._sent), entries[:KEYS]
        tasks = {entry.task for entry in entries}
        held = {waypoint.task: waypoint for waypoint in self._sent if waypoint.task in tasks}
        spare = [_ended(w, w.task in done) for w in self._sent if w not in held.values()]
        unused = sorted({_FIRST_TST + n for n in range(KEYS)} - {w.tst for w in self._sent})
        shown = []
        for entry in entries:
            if old := held.get(entry.task):
                # Android forgets that it is inside a waypoint that is written again.
                sound = (old.lat, old.lon) == (entry.lat, entry.lon) and "|" not in old.desc
                frozen = old.rad and sound and entry.state == "started"
                shown.append(old if frozen else self._waypoint(entry, old.tst))
            else:
                shown.append(self._waypoint(entry, unused.pop(0) if unused else spare.pop(0).tst))
        self._sent = [*spare, *shown]
        return set(self._sent) != before

    def _waypoint(self, entry: Assignment, tst: int) -> Waypoint:
        leave, start = (time.astimezone(self._style.zone) for time in (entry.leave_by, entry.start))
        minutes = max(1, round(entry.duration_s / 60))
        day = "" if start.date() == leave.date() else f"{start:%a} "
        when = (
            f"Leave {leave:%a} {leave.day} {leave:%b %Hh%M}, "
            f"start {day}{start:%Hh%M %Z}, {minutes} min"
        )
        what = _one_line(entry.note or "") or _one_line(", ".join(entry.requires))
        return Waypoint(
            desc=_name(when, what, entry.task),
            lat=entry.lat,
            lon=entry.lon,
            rad=self._style.radius_m,
            tst=tst,
            rid=f"meek-{tst - _FIRST_TST}",
        )


def _ended(waypoint: Waypoint, done: bool) -> Waypoint:
    if not waypoint.rad:
        return waypoint
    desc = _name("Done" if done else "Called off, do not go", waypoint.task)
    return waypoint.model_copy(update={"desc": desc, "rad": 0})


def _name(*parts: str) -> str:
    return _DOT.join(filter(None, parts)).replace(":", _COLON).replace("|", _BAR)


def _task_named(desc: str) -> str | None:
    """A waypoint that an earlier version left in the app has bars for dots."""
    *others, last = re.split(rf"{_DOT}| \| ", desc)
    return last.replace(_COLON, ":") if others else None


def _one_line(text: str) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= _NOTE_CHARS else line[: _NOTE_CHARS - 1] + "…"
