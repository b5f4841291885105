"""Rows of one incident as one, and a valid, unique task id for each."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count as counting

from meek.files.notices import quoted
from meek.protocol.text import count
from meek.protocol.topics import NAME_PATTERN, NAME_RULE
from meek.travel.geo import Place, distance_km

# Many services start their numbers again each day or year.
SAME_INCIDENT_S = 12 * 3600
SAME_PLACE_KM = 0.5
# 1.63664E+08: a spreadsheet has rounded many different numbers to this one.
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"0*|\?+|unk(nown)?|pending|tb[ad]|#[a-z/0]+[!?]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Visit:
    """What a row says of the unit that was sent."""

    unit: str
    unit_type: str
    arrived: bool
    """False only where the log has times of arrival, and none for this row."""
    on_scene_s: float | None


@dataclass(frozen=True, slots=True)
class Call:
    line: int
    id: str
    """As the log spells it. Empty, like `kind`, where the log has none."""
    time: float
    place: Place
    kind: str
    visit: Visit


@dataclass(slots=True)
class Incident:
    call: Call
    """Its earliest row: what was known when the call came in."""
    rows: list[Call]

    def visits(self) -> list[Visit]:
        """One for each unit that arrived, or else for the first that was sent."""
        units: dict[object, Visit] = {}
        for row in self.rows:
            if row.visit.arrived:
                known = units.setdefault(name := row.visit.unit or row.line, row.visit)
                if known.on_scene_s is None:
                    units[name] = row.visit
        return [*units.values()] or [self.call.visit]


def is_placeholder(id: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(id))


def merge(calls: Sequence[Call]) -> tuple[list[Incident], list[str]]:
    """Incidents in order of time, and warnings. Rows with no id merge only if they are alike."""
    incidents: list[Incident] = []
    latest: dict[object, Incident] = {}
    rounded, differing, reused = [], [], []
    for call in sorted(calls, key=lambda call: (call.time, call.id)):
        if _ROUNDED.fullmatch(call.id):
            rounded.append(call)
            call = replace(call, id="")
        identity = (call.time, call.place, call.kind) if is_placeholder(call.id) else call.id
        known = latest.get(identity)
        if known and call.time - known.call.time <= SAME_INCIDENT_S:
            known.rows.append(call)
            if not known.call.kind:
                known.call = replace(known.call, kind=call.kind)
            moved = distance_km(call.place, known.call.place) > SAME_PLACE_KM
            if moved or call.kind not in ("", known.call.kind):
                differing.append(call)
        else:
            if known:
                reused.append(call)
            latest[identity] = Incident(call, [call])
            incidents.append(latest[identity])
    return incidents, [
        *_warning(rounded, "an id that a spreadsheet has rounded, so read as having none"),
        *_warning(differing, "another place or kind than its incident's first row, which is kept"),
        *_warning(reused, "an id from over 12 hours before, so kept as another incident"),
    ]


def task_ids(calls: Sequence[Call]) -> tuple[list[str], list[str]]:
    """An id for each call, and warnings. An id that is valid stays with its first call."""
    valid = {call.id for call in calls if re.fullmatch(NAME_PATTERN, call.id)}
    taken, unclaimed = set(valid), set(valid)
    ids, respelt = [], []
    suffixes: dict[str, counting[int]] = {}
    for number, call in enumerate(calls, 1):
        if call.id in unclaimed:
            unclaimed.remove(call.id)
            ids.append(call.id)
            continue
        if call.id and call.id not in valid:
            respelt.append(call)
        name = stem = _respell(call.id) or f"t{number:05}"
        while name in taken:
            name = f"{stem}-{next(suffixes.setdefault(stem, counting(2)))}"
        taken.add(name)
        ids.append(name)
    return ids, _warning(respelt, f"an id that was respelt, since a task's is {NAME_RULE}")


def _respell(text: str) -> str:
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_.:-]+", "_", bare).strip("_-")[:56]  # with room for a suffix


def _warning(calls: Sequence[Call], what: str) -> list[str]:
    if not calls:
        return []
    first = min(calls, key=lambda call: call.line)
    example = f"{'first ' if calls[1:] else ''}on line {first.line}, {quoted(first.id)}"
    return [f"{count(len(calls), 'row')} with {what} ({example})"]
