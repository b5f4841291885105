"""A page of tasks, in the order in which they were received.

An index narrows the search by time, and by client or state. The other filters are tried on a
bounded number of rows, so a page may be short, or empty, and still have a next.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from meek.coordinator.dispatch.records import TaskRecord
from meek.coordinator.ledger.reader import Reader
from meek.coordinator.ledger.rows import unescaped
from meek.protocol.decode import BadMessage
from meek.protocol.fields import fold_capability
from meek.protocol.messages import END_STATES, ListRequest

DEFAULT_LIMIT = 100
SCANNED_ROWS = 20_000
_AT_ONCE = 1_000
_LAST_SEQ = 2**63 - 1


class Page(NamedTuple):
    entries: list[tuple[str, TaskRecord]]
    """Each task, after the cursor that would go on from it."""
    next: str | None


class _Candidate(NamedTuple):
    arrival: float
    seq: int
    id: str
    client: str
    state: str
    priority: str
    phones: str
    requires: str
    note: str | None

    @property
    def cursor(self) -> str:
        return f"{self.arrival!r}/{self.seq}"


def list_tasks(reader: Reader, request: ListRequest, client: str | None) -> Page:
    """Of `client`, or of everyone if that is None."""
    limit, backwards = request.limit or DEFAULT_LIMIT, request.newest_first
    # Both ends are exclusive, and no task has the number 0.
    low = (request.since.timestamp() if request.since else -math.inf, 0)
    high = (request.until.timestamp() if request.until else math.inf, 0)
    if request.after:
        after = _position(request.after)
        low, high = (low, min(high, after)) if backwards else (max(low, after), high)

    narrowed, values = _narrowed(request.state, client)
    way = "DESC" if backwards else "ASC"
    query = (
        f"SELECT {', '.join(_Candidate._fields)} FROM tasks "
        f"WHERE (arrival, seq) > ($1, $2) AND (arrival, seq) < ($3, $4) {narrowed} "
        f"ORDER BY arrival {way}, seq {way} LIMIT $5"
    )
    text = fold_capability(request.text or "")
    found: list[_Candidate] = []
    scanned, size, cursor = 0, limit + 1, None
    while len(found) <= limit and scanned < SCANNED_ROWS:
        rows = [_Candidate(*row) for row in reader.session.rows(query, *low, *high, size, *values)]
        found += [row for row in rows if _passes(row, request, client, text)]
        if len(rows) < size:
            cursor = None
            break
        last, scanned, size = rows[-1], scanned + size, _AT_ONCE
        low, high = (low, last[:2]) if backwards else (last[:2], high)
        cursor = last.cursor
    if len(found) > limit:
        found, cursor = found[:limit], found[limit - 1].cursor
    return Page(_entries(reader, found), cursor)


def _narrowed(state: str | None, client: str | None) -> tuple[str, Sequence[Any]]:
    """The condition of the one index that leaves the fewest rows."""
    if state and state not in END_STATES:
        return "AND finished_at IS NULL", ()
    if state and state != "done":
        return "AND finished_at IS NOT NULL AND state <> 'done' AND state = $6", (state,)
    return ("AND client = $6", (client,)) if client else ("", ())


def _passes(row: _Candidate, request: ListRequest, client: str | None, text: str) -> bool:
    return (
        client in (None, row.client)
        and request.state in (None, "open", row.state)
        and request.priority in (None, row.priority)
        and (request.phone is None or request.phone in row.phones.split())
        and (not text or text in _folded_words(row))
    )


def _folded_words(row: _Candidate) -> str:
    words = f"{row.id}\n{row.requires}\n{row.note or ''}"
    return words.lower() if words.isascii() else fold_capability(unescaped(words))


def _entries(reader: Reader, found: list[_Candidate]) -> list[tuple[str, TaskRecord]]:
    if not found:
        return []
    numbers = ", ".join(str(row.seq) for row in found)
    records = {record.id: record for record in reader.tasks_where(f"WHERE seq IN ({numbers})")}
    return [(row.cursor, records[row.id]) for row in found]


def _position(cursor: str) -> tuple[float, int]:
    arrival, _, seq = cursor.partition("/")
    try:
        position = float(arrival), int(seq)
    except ValueError:
        position = math.nan, 0
    if not (math.isfinite(position[0]) and 0 < position[1] <= _LAST_SEQ):
        raise BadMessage("field 'after' must be the 'next' of an earlier page")
    return position
