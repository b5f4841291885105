"""What the coordinator says of itself."""

import time
from typing import Self

from pydantic import Field

from meek.protocol.clock import Clock, moment
from meek.protocol.fields import Time
from meek.protocol.messages.base import Message


class ClockReading(Message):
    """At real time `wall` the region's clock read `time`; it runs `scale` times as fast."""

    wall: Time
    """The real time of this reading."""
    time: Time
    """What the region's clock read then."""
    scale: float = Field(gt=0, allow_inf_nan=False)
    """1 in a real deployment."""

    @classmethod
    def of(cls, clock: Clock) -> Self:
        return cls(wall=moment(time.time()), time=moment(clock.now()), scale=clock.scale)

    def clock(self) -> Clock:
        return Clock.following(self.wall.timestamp(), self.time.timestamp(), self.scale)


class CoordinatorInfo(Message):
    """The coordinator's presence. The same message, not retained, is its heartbeat."""

    online: bool
    """False in its will, and once it has stopped."""
    version: str
    """Meek's version."""
    policy: str
    """The policy that picks among slots."""
    epoch: str
    """Changes with a new or restored ledger."""
    clock: ClockReading
    """The clock that every other time on the wire is read from."""
    turnout_s: float | None = None
    """The seconds that a phone is given to hear of a booking and react."""
    confirm_timeout_s: float | None = None
    """The seconds in which a phone that confirms must do so."""
    position_max_age_s: float | None = None
    """A phone with an older position gets no new work."""
    recall_s: float | None = None
    """How long before `leave_by` the booking of a silent phone may move."""
    started: Time | None = None
    """The real time at which this process began."""
    commits: int | None = None
    """How often the ledger has been written. A ledger that shows fewer was restored."""
    term: int | None = None
    """On a PostgreSQL ledger: it rises whenever a coordinator takes the lead."""
    problem: str | None = None
    """Why no task is being accepted, if that is so."""
