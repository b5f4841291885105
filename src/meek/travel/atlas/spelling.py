"""The words of a place's name, and the other ways in which people write them."""

import re
import unicodedata

_DIRECTIONS = {
    **{"north": "N", "south": "S", "east": "E", "west": "W"},
    **{"northeast": "NE", "northwest": "NW", "southeast": "SE", "southwest": "SW"},
}
_WAYS = {
    **{"street": "St", "avenue": "Ave", "road": "Rd", "boulevard": "Blvd", "drive": "Dr"},
    **{"lane": "Ln", "place": "Pl", "court": "Ct", "terrace": "Ter", "highway": "Hwy"},
    **{"parkway": "Pkwy", "circle": "Cir", "square": "Sq", "alley": "Aly", "crescent": "Cres"},
}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_SAME = [
    *((long, short.lower()) for long, short in (_DIRECTIONS | _WAYS).items()),
    *zip(_ORDINALS, ("1st", "2nd", "3rd", *(f"{n}th" for n in range(4, 10))), strict=True),
    *(("avenue", "av"), ("way", "wy"), ("saint", "st"), ("mount", "mt"), ("strasse", "str")),
    *(("center", "centre"), ("center", "ctr"), ("boulevard", "bd"), ("junior", "jr")),
]
_OTHERS: dict[str, set[str]] = {}
for _long, _short in _SAME:
    _OTHERS.setdefault(_long, set()).add(_short)
    _OTHERS.setdefault(_short, set()).add(_long)

_JOINERS = frozenset({"and", "at", "x", "und", "ecke", "corner", "of", "the"})
_CROSSING = re.compile(r"\w\s*[&/@+]\s*[^\W\d]|\w\s*[&@+]\s*\w|\s(and|at|x|und|ecke)\s", re.I)
_NUMBER_FIRST = frozenset({*_WAYS, *map(str.lower, _WAYS.values()), "way", "close", "rue"})
_ORDINAL = re.compile(r"(\d+)(st|nd|rd|th)")
_HOUSE_NUMBER = re.compile(r"\d{1,6}[a-z]?")
_COMPOUND = re.compile(r"(?<=\w{3})(strasse|str|gasse|platz|weg)\b")


def _plain(text: str) -> str:
    """Accents go from Latin letters alone: in other scripts such marks are letters."""
    bare = re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFKD", text.casefold()))
    bare = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in bare)
    bare = re.sub(r"\b0+(?=\d)", "", bare)
    return re.sub(r"\b(north|south|n|s) +(east|west|e|w)\b", r"\1\2", bare)


def words_of(text: str) -> list[str]:
    words = _COMPOUND.sub(r" \1", _plain(text)).split()
    return [word for word in words if word not in _JOINERS] or words


def spellings_of(text: str) -> set[str]:
    """Every word by which the text should be found."""
    # Compounds are kept whole too, to be found while they are half typed.
    words = {*words_of(text), *_plain(text).split()}
    spelled_out = text.lower().translate(str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"}))
    words |= {*words_of(spelled_out), *(other for w in words for other in _OTHERS.get(w, ()))}
    return words | {ordinal[1] for word in words if (ordinal := _ORDINAL.fullmatch(word))}


def is_house_number(word: str) -> bool:
    return _HOUSE_NUMBER.fullmatch(word) is not None


def names_a_crossing(text: str) -> bool:
    return _CROSSING.search(text) is not None


def shortened(street: str) -> str:
    """NE 45th St. A word that may be the name itself stays: North Street is North St."""
    words = re.sub(r"\b0*(\d+(St|Nd|Rd|Th|st|nd|rd|th))\b", lambda m: m[1].lower(), street).split()
    way = max((i for i, word in enumerate(words) if i and word.lower() in _WAYS), default=None)
    if way is not None and all(word.lower() in _DIRECTIONS for word in words[way + 1 :]):
        words[way] = _WAYS[words[way].lower()]
    if len(words) > 2 and _NUMBER_FIRST.intersection(map(str.lower, words)):
        for end in (0, -1):
            words[end] = _DIRECTIONS.get(words[end].lower(), words[end])
    return " ".join(words)


def address_line(number: str, street: str) -> str:
    """12 Alder St, but Landstrasse 12."""
    first = any(word in _NUMBER_FIRST for word in words_of(street))
    return f"{number} {street}" if first else f"{street} {number}"
