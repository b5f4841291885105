"""The roster: the people of a team, each of whom is one phone."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from meek.files.columns import LAT, LON, POINT
from meek.files.conventions import UNSTATED, Conventions
from meek.files.notices import warn
from meek.files.table import Column, Row, read_table
from meek.phone_agent.session import moment_if_finite
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.fields import Mode
from meek.travel.geo import Place

T = TypeVar("T")

_COLUMNS = [
    Column("id", ("phone id", "phone"), unique=True),
    Column("name", ("full name",), required=False),
    Column("mobile", ("mobile number", "phone number", "telephone", "cell"), required=False),
    Column("capabilities", ("skills",), required=False),
    Column("max_speed_kmh", ("speed kmh",), required=False),
    Column("mode", required=False),
    Column("notify", required=False),
    Column("available_until", required=False),
    Column("takes_posts", required=False),
    Column("user", required=False),
    Column("device", required=False),
    # A home place is optional, which the usual columns of a place are not.
    *(
        Column(c.name, (*c.aliases, *(f"home {n}" for n in (c.name, *c.aliases))), required=False)
        for c in (LAT, LON, POINT)
    ),
]
_MODES: dict[str, Mode] = {
    **dict.fromkeys(("car", "drive", "driving"), "car"),
    **dict.fromkeys(("bike", "bicycle", "cycle", "cycling"), "bike"),
    **dict.fromkeys(("foot", "on foot", "walk", "walking"), "foot"),
}
_YES_NO = {
    **dict.fromkeys(("yes", "y", "true", "1", "x"), True),
    **dict.fromkeys(("no", "n", "false", "0"), False),
}
# In a straight line, and so well below the speed on the road.
_USUAL_KMH: dict[Mode, float] = {"car": 30, "bike": 12, "foot": 4}
_SCHEME = r"[A-Za-z][A-Za-z0-9+]*://"


@dataclass(frozen=True, slots=True)
class Person:
    id: str
    capabilities: frozenset[str] = frozenset()
    max_speed_kmh: float = _USUAL_KMH["car"]
    name: str = ""
    mobile: str = ""
    mode: Mode | None = None
    home: Place | None = None
    notify: tuple[str, ...] = field(default=(), repr=False)
    """Apprise URLs, which may hold passwords."""
    available_until: float | None = None
    takes_posts: bool = True
    user: str = ""
    device: str = ""
    """With `user`, their OwnTracks app. Both are empty for someone who has none."""

    @property
    def label(self) -> str:
        return self.name or self.id

    @property
    def terms(self) -> dict[str, Any]:
        """The fields of a state that the roster settles."""
        return {
            "capabilities": sorted(self.capabilities),
            "max_speed_kmh": self.max_speed_kmh,
            "available_until": moment_if_finite(self.available_until),
            "mode": self.mode,
            "name": self.name or None,
            "mobile": self.mobile or None,
        }

    @property
    def app_topic(self) -> str:
        return f"owntracks/{self.user}/{self.device}"

    @property
    def event_topic(self) -> str:
        return f"{self.app_topic}/event"

    @property
    def command_topic(self) -> str:
        return f"{self.app_topic}/cmd"


def read_roster(path: Path, conventions: Conventions = UNSTATED) -> list[Person]:
    people, lines = [], dict[str, int]()
    for row in read_table(path, _COLUMNS, conventions):
        person = _person(row)
        if person.user and (first := lines.setdefault(person.app_topic, row.line)) != row.line:
            raise row.error(None, f"this user and device are already on line {first}")
        people.append(person)
    if not people:
        raise MeekError(f"{path} has a header, but nobody under it")
    return people


def _person(row: Row) -> Person:
    mode = _choice(row, "mode", _MODES, "car, bike or foot")
    has_app, has_speed = row.has("user") or row.has("device"), row.has("max_speed_kmh")
    if re.fullmatch(r"\d[.,]\d+E\+?\d+", row.text("mobile"), re.IGNORECASE):
        warn(str(row.invalid("mobile", "has been rounded by a spreadsheet; format it as text")))
    return Person(
        row.name("id"),
        row.capabilities("capabilities"),
        row.speed_kmh("max_speed_kmh") if has_speed else _USUAL_KMH[mode or "car"],
        name=_label(row, "name") if any(map(str.isalnum, row.text("name"))) else "",
        mobile=_label(row, "mobile") if row.has("mobile") else "",
        mode=mode,
        home=_home(row),
        notify=_urls(row),
        available_until=row.time("available_until") if row.has("available_until") else None,
        takes_posts=_choice(row, "takes_posts", _YES_NO, "yes or no") is not False,
        user=topic_level(row, "user") if has_app else "",
        device=topic_level(row, "device") if has_app else "",
    )


def _choice(row: Row, column: str, words: dict[str, T], expected: str) -> T | None:
    if not row.has(column):
        return None
    if (word := row.text(column).casefold()) not in words:
        raise row.invalid(column, f"must be {expected}")
    return words[word]


def _label(row: Row, column: str) -> str:
    text = " ".join(row.text(column).split())
    if len(text) > limits.TOKEN_CHARS:
        raise row.invalid(column, f"is longer than {limits.TOKEN_CHARS} characters")
    return text


def _home(row: Row) -> Place | None:
    if not any(row.has(column.name) for column in (LAT, LON, POINT)):
        return None
    if not row.has(POINT.name) and not (LAT.name in row.cells and LON.name in row.cells):
        raise row.error(None, "a home place needs both of the columns lat and lon")
    if (place := row.place()) == Place(0, 0):
        raise row.error(None, "0,0 is no home place; leave the cells empty if there is none")
    return place


def _urls(row: Row) -> tuple[str, ...]:
    if not row.has("notify"):
        return ()
    urls = re.split(rf"[\s,;|]+(?={_SCHEME})", row.text("notify").strip(",;| "))
    if not all(re.match(_SCHEME, url) for url in urls):  # not quoted, for it may be a password
        raise row.error("notify", "must be Apprise URLs, such as ntfys://ntfy.example.org/topic")
    return tuple(dict.fromkeys(urls))


def topic_level(row: Row, column: str) -> str:
    text = row.required(column)
    # The app would replace %u and %d.
    if not text.isprintable() or set(text) & set("/+#%"):
        raise row.invalid(column, "is part of a topic, so it cannot hold / + # % or a line break")
    return text
