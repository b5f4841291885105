"""What an emulated phone is made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from meek.phone_agent.emulated.realism import Realism
from meek.travel.geo import Place
from meek.travel.model import Pace, Travel
from meek.travel.straight import STRAIGHT_LINE


@dataclass(frozen=True, slots=True)
class PhoneSpec:
    id: str
    place: Place
    capabilities: frozenset[str]
    max_speed_kmh: float
    available_until: float = math.inf
    available_from: float = -math.inf
    breaks: tuple[tuple[float, float], ...] = ()
    """Each a start and an end, in order."""
    mode: str = "car"

    @property
    def pace(self) -> Pace:
        return Pace(self.max_speed_kmh, self.mode)

    def on_shift_from(self, at: float) -> float:
        """The first moment from `at` on that is neither before the shift nor in a break."""
        at = max(at, self.available_from)
        for start, end in self.breaks:
            if start <= at < end:
                at = end
        return at


class Witness:
    """Knows what no coordinator can: how long work takes, and what phones truly do.

    This one knows nothing and keeps nothing.
    """

    def on_scene_s(self, task: str, booking: int) -> float | None:
        return None

    def began(self, phone: str, task: str, booking: int, at: float, moved_km: float) -> None:
        pass

    def ended(self, phone: str, task: str, booking: int, at: float) -> None:
        """The work is finished, or abandoned."""

    def signal(self, phone: str, present: bool, at: float) -> None:
        pass

    def went_to_post(self, phone: str, post: Place, left_at: float, moved_km: float) -> None:
        """Told once the trip is over or broken off."""


@dataclass(frozen=True, slots=True)
class Habits:
    report_every_s: float = 30.0
    """On the road. A phone that stands still reports a tenth as often."""
    resend_after_s: float = 5.0
    """The session's first wait before it repeats progress."""
    faults: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0
    realism: Realism | None = None
    """Without it, a phone does exactly as booked."""
    travel: Travel = STRAIGHT_LINE
    """How it truly gets about, whatever the coordinator plans by."""
    stated_speed_kmh: float | None = None
    """What it tells the coordinator, in place of its true top speed."""
    takes_posts: bool = False
    witness: Witness = field(default_factory=Witness)
