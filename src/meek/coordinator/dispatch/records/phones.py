"""Phones: what each offers, and what is believed of it."""

from dataclasses import dataclass, field

from meek.protocol.presence import Connections
from meek.travel.geo import Place
from meek.travel.model import Pace


@dataclass(frozen=True, slots=True)
class Fix:
    """Where a phone was, and when."""

    lat: float = 0.0
    lon: float = 0.0
    at: float = 0.0

    @classmethod
    def of(cls, place: Place, at: float) -> "Fix":
        return cls(place.lat, place.lon, at)

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


@dataclass(frozen=True, slots=True)
class Terms:
    """What a phone says that it can do."""

    capabilities: tuple[str, ...] = ()
    max_speed_kmh: float = 1.0
    mode: str = "car"
    available_from: float | None = None
    available_until: float | None = None
    breaks: tuple[tuple[float, float], ...] = ()
    confirms: bool = False
    takes_posts: bool = False

    @property
    def pace(self) -> Pace:
        return Pace(self.max_speed_kmh, self.mode)

    @property
    def shift(self) -> tuple[object, ...]:
        return self.available_from, self.available_until, self.breaks


@dataclass(slots=True)
class PhoneClock:
    behind_s: float = 0.0
    """Add it to the phone's times to get the region's."""
    odd: tuple[float, float] | None = None
    """The time in the last report, and of its arrival, if they did not fit `behind_s`."""
    in_step: int = 0
    """How many reports in a row have kept step with the odd one before them."""
    logged: bool = False


@dataclass(slots=True)
class Belief:
    """Where a phone is, what its clock shows and whether it is in touch."""

    fix: Fix | None = None
    undated: bool = False
    """The fix was dated in the future, so any believable report replaces it."""
    doubted: Fix | None = None
    """The last fix, if it waits for another to agree."""
    located_at: float = 0.0
    """The age of its position counts from here."""
    spoke_at: float = 0.0
    """When it last gave any sign of life."""
    clock: PhoneClock = field(default_factory=PhoneClock)
    dated_at: float | None = None
    """The latest believable `at` of a state, on the region's clock."""
    report_age_s: float = 0.0
    """How old that state was when it first came."""
    digests: list[int] = field(default_factory=list)
    """Of its latest states, newest last."""
    connections: Connections = field(default_factory=Connections)
    offline_since: float | None = None
    suspect: bool = False
    """It let a time limit pass, and has not been heard from since."""


@dataclass(frozen=True, slots=True)
class Duty:
    """A supervisor's word, which overrules the phone's own shift."""

    on: bool
    until: float | None = None


@dataclass(frozen=True, slots=True)
class UnbookedWork:
    """Work that a phone may still have in hand, though the booking is no longer its own."""

    task: str
    lat: float
    lon: float
    until: float

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


@dataclass(frozen=True, slots=True)
class PostRecord:
    lat: float
    lon: float
    name: str | None = None
    due_at: float = 0.0
    """A phone that is not there by then is taken not to be going."""

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


@dataclass(slots=True)
class PhoneRecord:
    id: str
    enrolled: bool = False
    """False before its first state, and once it has retired."""
    left_at: float = 0.0
    """While it is not enrolled: when it retired, or was first heard of."""
    terms: Terms = field(default_factory=Terms)
    confirms_since: float = 0.0
    belief: Belief = field(default_factory=Belief)
    origin: Fix = field(default_factory=Fix)
    """Where its plan starts: a fix or an estimate. It stays put while the phone is on the road."""
    duty: Duty | None = None
    duty_sent_at: float = 0.0
    """Of the latest word on its duty, which an older one cannot undo."""
    unbooked_work: UnbookedWork | None = None
    post: PostRecord | None = None
    revision: int = 0
    """Of its plan."""

    @property
    def position(self) -> Fix:
        """The latest that is known, or estimated, of where it is."""
        fix = self.belief.fix
        return fix if fix and fix.at >= self.origin.at else self.origin
