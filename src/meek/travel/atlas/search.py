"""Finding a place by what a caller says, and saying what is near a spot."""

import difflib
import json
import math
import re
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from meek.travel.atlas.spelling import address_line, is_house_number, names_a_crossing, words_of
from meek.travel.geo import KM_PER_DEGREE, Place, distance_km

_MOST_WORDS = 16
_NEAR_KM = 0.25
# Matches that lie closer together than this would send help to the same place.
_APART_KM = 0.15
# A known number that is further than this from the one asked for says little about where it is.
_NEIGHBOURING_NUMBERS = 100
_UNIT = re.compile(r"[,\s]+((?:(?:apt|apartment|unit|suite|ste|flat|floor|room)\b|#).*)", re.I)
_DISTANCE = "(lat - :lat) * (lat - :lat) + (lon - :lon) * (lon - :lon) * :squeeze"
_MATCHING = "FROM places WHERE id IN (SELECT rowid FROM words WHERE words MATCH :query)"


class Match(NamedTuple):
    label: str
    kind: str
    """address, crossing, place, street or town."""
    lat: float
    lon: float
    doubt: str | None = None
    """For people: why the spot should be checked before anyone is sent to it."""


class Atlas:
    """For one thread at a time."""

    def __init__(self, stored: bytes) -> None:
        self._db = sqlite3.connect(":memory:", check_same_thread=False)
        self._db.deserialize(stored)
        about = dict(self._db.execute("SELECT name, value FROM about"))
        self.credit: str | None = about["credit"]
        self.bounds: list[list[float]] = json.loads(about["bounds"])
        """The south-west and north-east corners."""
        self.drawing: bytes = about["drawing"]
        """Gzipped JSON, as `building` describes it."""

    @property
    def counts(self) -> dict[str, int]:
        """How many places there are of each kind."""
        return dict(self._db.execute("SELECT kind, count(*) FROM places GROUP BY kind"))

    def label(self, place: Place) -> str | None:
        """The nearest address or street."""
        reach, squeeze = _NEAR_KM / KM_PER_DEGREE * 1e6, math.cos(math.radians(place.lat)) ** 2
        row = self._db.execute(
            f"SELECT label FROM places WHERE id = (SELECT place FROM marks WHERE lat BETWEEN "
            f":lat - :reach AND :lat + :reach AND {_DISTANCE} < :reach * :reach "
            f"ORDER BY {_DISTANCE} LIMIT 1)",
            {"lat": place.lat * 1e6, "lon": place.lon * 1e6, "reach": reach, "squeeze": squeeze},
        ).fetchone()
        return str(row[0]) if row else None

    def find(self, text: str, near: Place, limit: int = 6) -> list[Match]:
        """The best first. What the map cannot know, such as a flat's number, stays in the label."""
        for mend in (False, True):
            for known, rest in _readings(text):
                typed = words_of(known)[:_MOST_WORDS]
                words = [self._mended(word) for word in typed] if mend else typed
                if not words or (mend and words == typed):
                    continue
                if matches := self._find(words, names_a_crossing(known), near, limit):
                    doubt = "The map spells it otherwise." if mend else None
                    if self._names_a_town(rest):
                        doubt = "The map has no such place in that town."
                    return [
                        one._replace(label=one.label + rest, doubt=one.doubt or doubt)
                        for one in matches
                    ]
        return []

    def _names_a_town(self, text: str) -> bool:
        query = " OR ".join(f'"{word}"' for word in words_of(text)[:_MOST_WORDS])
        towns = f"SELECT 1 {_MATCHING} AND kind = 'town'"
        return bool(query and self._db.execute(towns, {"query": query}).fetchone())

    def _find(self, words: list[str], crossing: bool, near: Place, limit: int) -> list[Match]:
        numbers = [] if crossing else [word for word in words if is_house_number(word)]
        # A house number comes first or last. Any other is a street's, as in 1303 NE 45 St.
        number = next((word for word in (words[0], words[-1]) if word in numbers), None)
        number = number or next(iter(numbers), None)
        matches = self._matches(words, number, crossing, near, limit)
        others = [word for word in words if word != number]
        if number and others and not any(one.kind in ("address", "place") for one in matches):
            matches += self._estimates(others, number, near, limit - len(matches))
        return matches

    def _matches(
        self, words: list[str], number: str | None, crossing: bool, near: Place, limit: int
    ) -> list[Match]:
        """A place's own name ranks above its address and town, a whole word above the beginning
        of one, and a short name above a long one."""
        misses = "id NOT IN (SELECT rowid FROM words WHERE words MATCH {})".format
        rank = (
            "(kind = 'crossing') IS NOT :crossing, number IS NOT :number, "
            f"{misses(':begun')}, {misses(':whole')}, size"
        )
        whole = " ".join(f'"{word}"' for word in words)
        rows = self._db.execute(
            f"SELECT label, kind, lat, lon, {rank} {_MATCHING} "
            "AND (kind != 'address' OR number = :number OR :alone AND number LIKE :number || '%') "
            f"ORDER BY {rank}, kind != 'street', {_DISTANCE} LIMIT :limit",
            _around(near, limit)
            | {"query": _query(words), "whole": whole, "begun": f"name : ({whole}*)"}
            | {"number": number, "crossing": crossing, "alone": len(words) == 1},
        ).fetchall()
        return [Match(row[0], row[1], row[2], row[3], _doubt(row, rows, words)) for row in rows]

    def _estimates(self, words: list[str], number: str, near: Place, limit: int) -> Iterator[Match]:
        """For a number that the map lacks: the nearest that it has, or else the street."""
        wanted = int(number.rstrip("abcdefghijklmnopqrstuvwxyz"))
        gap = "abs(CAST(number AS INTEGER) - :wanted)"
        rows = self._db.execute(
            f"SELECT street, town, number, lat, lon {_MATCHING} "
            f"AND (kind = 'street' OR kind = 'address' AND {gap} <= {_NEIGHBOURING_NUMBERS}) "
            # The other side of the street may be numbered at another pace.
            f"ORDER BY kind = 'street', {gap} + 10 * ({gap} % 2), size, {_DISTANCE} LIMIT :limit",
            _around(near, 200) | {"query": _query(words), "wanted": wanted},
        )
        seen: set[tuple[str, str]] = set()
        for street, town, known, lat, lon in rows:
            key = street, (town or "").removeprefix("near ")
            if key not in seen and len(seen) < limit:
                seen.add(key)
                label = ", ".join(filter(None, (address_line(number, street), town)))
                spot = f"number {known}" if known else "the middle of the street"
                doubt = f"The map has no number {number}, so the pin is at {spot}."
                yield Match(label, "address" if known else "street", lat, lon, doubt)

    def _mended(self, word: str) -> str:
        """The known word that a slip of the keys, or a word cut short, most likely stands for."""
        if len(word) < 4 or not word.isalpha():
            return word
        alike = "SELECT term FROM vocabulary WHERE term >= ? AND term < ? ORDER BY doc DESC"
        terms = [term for (term,) in self._db.execute(alike, (word[0], chr(ord(word[0]) + 1)))]
        close = difflib.get_close_matches(word, terms, 1, 0.8)
        return next(iter(close or [term for term in terms if term.startswith(word)]), word)


def _readings(text: str) -> Iterator[tuple[str, str]]:
    """The part to look up and the part to keep as it is, giving up one clause at a time."""
    unit = _UNIT.search(text)
    clauses = (text[: unit.start()] if unit else text).split(",")[:6]
    for count in range(len(clauses), 0, -1):
        rest = filter(None, map(str.strip, [*clauses[count:], unit[1] if unit else ""]))
        yield ",".join(clauses[:count]), "".join(f", {clause}" for clause in rest)


def _query(words: list[str]) -> str:
    """Words hold only letters, marks and digits, so quotes make them safe. The last may be half
    typed, but not where it is a town's: Triesen is not Triesenberg."""
    *first, last = (f'"{word}"' for word in words)
    return " AND ".join([*first, f"({last} OR name : {last}*)"])


def _around(near: Place, limit: int) -> dict[str, object]:
    squeeze = math.cos(math.radians(near.lat)) ** 2
    return {"lat": near.lat, "lon": near.lon, "squeeze": squeeze, "limit": limit}


def _doubt(row: sqlite3.Row, rows: list[sqlite3.Row], words: list[str]) -> str | None:
    if row[1] in ("street", "town"):
        return f"The pin is at the middle of the {row[1]}."
    here = Place(row[2], row[3])
    # A longer name is a rival only while this one is not yet typed in full.
    compared = slice(4, None if len(words) >= row[-1] else -1)
    for other in rows:
        if other[compared] == row[compared] and distance_km(here, Place(*other[2:4])) > _APART_KM:
            return "Other places match as well."
    return None
