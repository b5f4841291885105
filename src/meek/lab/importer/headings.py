"""How much a heading sounds like each column that the importer needs."""

import re
import unicodedata

_TIME = {"time", "date", "datetime", "timestamp", "dttm", "dt", "tm", "ts", "epoch", "unix", "at"}
_TIME |= {"when", "zeit", "uhrzeit", "datum", "heure", "fecha", "hora", "tijd", "data", "ora"}
_FIRST = {"received", "receive", "recv", "rcvd", "created", "create", "creation", "reported"}
_FIRST |= {"alarm", "alarmzeit", "alarmierung", "eingang", "queued", "opened", "pickup", "psap"}
_LATER = {"scene", "onscene", "arrived", "enroute", "route", "dispatch", "dispatched", "assigned"}
_LATER |= {"close", "closed", "clear", "cleared", "end", "ended", "finish", "available", "loaded"}
_LATER |= {"updated", "modified", "exported", "hospital", "transport", "birth", "dob", "duration"}
_LATER |= {"response", "ende", "elapsed", "travel", "turnout", "arrival", "arrive", "before"}
_SUBJECT = {"incident", "inc", "call", "event", "cad", "case", "job", "task", "run", "emergency"}
_SUBJECT |= {"einsatz", "intervention", "incidente", "melding"}
_OTHER = {"unit", "units", "station", "hospital", "vehicle", "apparatus", "responder", "crew"}
_OTHER |= {"destination", "dest", "phone", "caller", "taker", "patient", "property", "zip", "box"}
_OTHER |= {"district", "area", "agency", "disposition", "source", "wache", "fahrzeug"}
_ID = {"id", "number", "no", "num", "nbr", "nr", "nummer", "numero", "ref", "reference", "key"}
_ID |= {"uuid", "guid"}
_KIND = {"type", "kind", "nature", "problem", "complaint", "stichwort", "art", "tipo", "typ"}
_VAGUE_KIND = {"category", "description", "desc", "class", "classification", "title", "kategorie"}
_LAT = {"lat", "latitude", "latitud", "latitudine", "breite", "breitengrad", "breedtegraad"}
_LON = {"lon", "lng", "long", "longitude", "longitud", "longitudine", "lange", "laenge"}
_LON |= {"langengrad", "laengengrad", "lengtegraad"}
_WORDS = _TIME | _FIRST | _LATER | _SUBJECT | _OTHER | _ID | _KIND | _VAGUE_KIND | _LAT | _LON

USUAL_HEADINGS = frozenset(
    (_TIME | _ID | _KIND | _LAT | _LON | {"location", "coordinates", "x", "y"})
    | {a + b for a in _SUBJECT | _FIRST for b in _TIME | _ID | _KIND}
)
"""Keys that tell a header from a title above it."""


def words(heading: str) -> set[str]:
    """Of `Call Type`, `call_type`, `CallType` and `CALLTYPE` alike."""
    plain = unicodedata.normalize("NFKD", heading.replace("#", " no ").replace("°", "o"))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain.encode("ascii", "ignore").decode())
    found = set()
    for word in re.findall(r"[a-z]+", spaced.lower().replace("dt tm", "dttm")):
        halves = ({word[:n], word[n:]} for n in range(2, len(word) - 1))
        found |= {word} if word in _WORDS else next((h for h in halves if h <= _WORDS), {word})
    return found


def names_a_time(heading: str) -> bool:
    return bool(words(heading) & (_TIME | _FIRST | {"arrival"}))


def time_rank(heading: str) -> int:
    """A task arrives when its call comes in, not when a unit is sent or gets there."""
    own = words(heading)
    if own & (_LATER | _OTHER):
        return -1
    return int(bool(own & (_FIRST | _SUBJECT)))


def id_rank(heading: str) -> int:
    """0 for no incident's id. A bare `ID` often counts rows, so it ranks below a named one."""
    own = words(heading)
    if not own or own & (_OTHER | _KIND | _TIME | _VAGUE_KIND):
        return 0
    if own & _ID and own & _SUBJECT:
        return 4 if "incident" in own else 3
    return 2 if own <= _ID else int(own <= _SUBJECT)


def kind_rank(heading: str) -> int:
    """0 for no kind of call."""
    own = words(heading)
    if own & (_OTHER | _TIME | {"location", "address", "street", "geometry"}):
        return 0
    rank = 6 if own & _KIND else 3 if own & _VAGUE_KIND else 0
    return rank and rank + 2 * bool(own & _SUBJECT) - bool(own & {"group", "code", "final", "id"})


def place_rank(heading: str) -> int:
    """Where the call is outranks where a station or a unit is."""
    own = words(heading)
    return 1 if own & _OTHER else 3 + bool(own & _SUBJECT)


def axis_rank(heading: str, axis: str) -> int:
    """0 for no column of `axis`, which is lat or lon."""
    own = words(heading)
    names, others, letter = (_LAT, _LON, "y") if axis == "lat" else (_LON, _LAT, "x")
    if own & others:
        return 0
    return place_rank(heading) if own & names else 2 * (letter in own and not own & _OTHER)
