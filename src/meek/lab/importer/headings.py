"""How much a heading sounds like each column that the importer needs."""

import re
from functools import lru_cache

from meek.lab.importer import vocabulary as v

_KNOWN = frozenset().union(*(known for known in vars(v).values() if isinstance(known, frozenset)))
# Scripts that put no spaces between words.
_UNSPACED = re.compile("[\u3040-\u9fff\uac00-\ud7af]")
_STEM_LETTERS, _LONGEST_WORD = 5, 40

USUAL_HEADINGS = frozenset(
    (v.TIME | v.ID | v.KIND | v.LAT | v.LON | v.NORTHING | v.EASTING)
    | {"location", "coordinates", "geometry", "x", "y"}
    | {a + b for a in v.SUBJECT | v.RECEIPT for b in v.TIME | v.ID | v.KIND}
)
"""Keys that tell a header from a title above it."""


@lru_cache(maxsize=4096)
def words(heading: str) -> frozenset[str]:
    """Of `Call Type`, `call_type`, `CallType` and `CALLTYPE` alike."""
    plain = v.folded(re.sub("#|№|[Nn][°º]", " no ", heading))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain).lower()
    spaced = re.sub(r"dt tm|as.of\b|time.stamp|call.sign", _closed_up, spaced)
    return frozenset(part for word in re.findall(r"[^\W\d_]+", spaced) for part in _parts(word))


def _closed_up(match: re.Match[str]) -> str:
    return re.sub("[^a-z]", "", match[0])


def _parts(word: str) -> list[str]:
    if word in _KNOWN or len(word) > _LONGEST_WORD:
        return [word]
    if _UNSPACED.search(word):
        return [known for known in _KNOWN if known[1:] and known in word] or [word[-1]]
    if whole := _split(word, 4):
        return whole
    for n in range(len(word) - 2, _STEM_LETTERS - 1, -1):
        if word[-n:] in _KNOWN:
            return [word[:-n], word[-n:]]
        if word[:n] in _KNOWN and word[:n] not in v.SUBJECT:
            return [word[:n], word[n:]]
    return [word[:-1] if word.endswith("s") and word[:-1] in _KNOWN - v.ID else word]


def _split(word: str, most: int) -> list[str] | None:
    """Into known words alone. Short ones are found in anything, so one part must be long."""
    for n in range(len(word) - 1, 0, -1):
        head, tail = word[:n], word[n:]
        if head in _KNOWN:
            rest = [tail] if tail in _KNOWN else _split(tail, most - 1) if most > 2 else None
            if rest and (most < 4 or max(map(len, [head, *rest])) > 2):
                return [head, *rest]
    return None


def names_a_time(heading: str) -> bool:
    own = words(heading)
    return bool(own & (v.TIME | v.RECEIPT | {"arrival"})) and not own & v.ID


def time_rank(heading: str) -> int:
    """A task arrives when its call comes in, not when a unit is sent or gets there."""
    own = words(heading)
    if own & v.COLLECTION:
        return -2
    if own & (v.LATER | v.UNIT):
        return -1
    return int(bool(own & (v.RECEIPT | v.SUBJECT)) and not own & v.OCCURRENCE)


def id_rank(heading: str) -> float:
    """0 for a heading that says nothing, and less for one that names something else."""
    own = words(heading)
    named = own & (v.ID | v.CODE)
    if own & v.ROW_ID:
        return 1
    if own & (v.OTHER | v.LOCATION | v.KIND | v.TIME | v.DESCRIPTION | v.CATEGORY | v.YEAR):
        return -1
    if named and own & (v.SUBJECT | v.RECEIPT):
        rank = 2 if not own & v.ID else 6 if "incident" in own else 4 if "record" in own else 5
        # People quote an incident's number, where an id or a key may be the database's.
        return rank + 0.2 * (not own & {"id", "key", "guid"}) + 0.1 * (own <= _KNOWN)
    if own and own <= v.ID | v.FILLER:
        return 3  # a bare ID often counts rows, so it ranks below a named one
    return 2 if own & v.ID or (own and own <= v.SUBJECT) else 0


def kind_rank(heading: str) -> float:
    """0 for a heading that says nothing, and less for one that names something else."""
    own = words(heading)
    if own & (v.OTHER | v.LOCATION | v.TIME | v.DAY | v.MONTH | v.YEAR | v.ROW_ID):
        return -1
    subject = bool(own & v.SUBJECT)
    if own & v.KIND:
        rank = 6.0
    elif own & v.CATEGORY or own & v.DESCRIPTION - {"name", "nombre", "nome"}:
        rank = 4.0
    elif subject and (own & (v.DESCRIPTION | v.CODE) or own <= v.SUBJECT):
        rank = 3.0
    else:
        return 0
    # In `Surface Type`, the word that we do not know says what it is the type of.
    strange = bool(own - _KNOWN or "report" in own)
    coded = own & (v.CODE | v.ID) and not own & v.DESCRIPTION
    return (
        rank + 2 * subject - strange * (0.2 if subject else 1.5) - bool(own & v.REFINEMENT or coded)
    )


def place_rank(heading: str) -> int:
    """Where the call is outranks where a station or a unit is."""
    own = words(heading)
    elsewhere = (v.OTHER | v.LATER) - {"address", "addr", "block", "intersection", "scene", "map"}
    return 0 if own & elsewhere else 1 + bool(own & v.SUBJECT)


def axis(heading: str) -> tuple[str, bool] | None:
    """x for east or y for north, and whether the heading says so in more than a letter."""
    own = words(heading)
    if own & v.COORDINATE:
        own |= {word for word in ("east", "north") if word[0] in own}
    for stated, xs, ys in [
        (True, v.LON, v.LAT),
        (True, v.EASTING, v.NORTHING),
        (False, {"x"}, {"y"}),
    ]:
        if own & xs or own & ys:
            return None if own & xs and own & ys else ("x" if own & xs else "y", stated)
    return None


def qualifiers(heading: str) -> frozenset[str]:
    """What is left of `Station Latitude` without its axis."""
    own = words(heading) | set(re.findall(r"\d+", heading))
    return own - v.LAT - v.LON - v.EASTING - v.NORTHING - {"x", "y"}
