"""What to believe of a phone, whose reports may be doubled, late, misdated or miles out.

Nothing here knows of bookings, beyond being told where the phone is due.
"""

from typing import NamedTuple

from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.records import Belief, Fix, Terms
from meek.protocol.messages import PhoneState, Presence
from meek.travel.geo import Place, distance_km
from meek.travel.model import Pace
from meek.travel.straight import STRAIGHT_LINE

SKEW_S = 5.0
"""Clocks may differ by this much. A time farther ahead of ours orders nothing."""
NEAR_KM = 0.3
"""A phone this close to a place is at it: pins and fixes are both that far out at times."""

_REMEMBERED = 8
# Receivers are noisier than people who stand still.
_WANDER_KM = 0.075
# A phone's top speed is a figure to plan by, and real trips beat it.
_SPEEDING = 1.25
_NO_VEHICLE_IS_FASTER = Pace(200.0)


class Dated(NamedTuple):
    at: float | None
    """On the region's clock. None if it has no date, or one that cannot be right."""
    misdated: bool = False
    clock_found_wrong: bool = False


def is_near(a: Place, b: Place) -> bool:
    return distance_km(a, b) <= NEAR_KM


def has_wandered(a: Place, b: Place) -> bool:
    return distance_km(a, b) >= _WANDER_KM


def date(
    belief: Belief, state: PhoneState, message: Incoming, received_at: float, tolerance_s: float
) -> Dated:
    """When a state was taken. A clock counts as wrong once it is out by `tolerance_s`."""
    if state.at is None:
        return Dated(None)
    stated, clock = state.at.timestamp(), belief.clock
    fresh = not message.retained and message.digest not in belief.digests
    found = fresh and clock.follow(stated, received_at, tolerance_s)
    if found:
        belief.dated_at = None
    at = stated + clock.behind_s
    return Dated(None, True, found) if at > received_at + SKEW_S else Dated(at, False, found)


def is_news(
    belief: Belief, state: PhoneState, message: Incoming, dated: Dated, received_at: float
) -> bool:
    """Whether a state is newer than any before it. Either way it may be a sign of life."""
    digests = belief.digests
    taken_at = received_at if dated.at is None else min(dated.at, received_at)
    if not message.retained:
        # What trickles in after a will may have been sent before it.
        hear(belief, received_at if belief.offline_since is None else taken_at)
    elif dated.at is not None:
        belief.spoke_at = max(belief.spoke_at, taken_at)
    if dated.at is not None and belief.dated_at is not None and dated.at < belief.dated_at:
        return False
    repeat = digests[-1:] == [message.digest]
    if message.digest in digests and (message.retained or state.at):
        if repeat and not message.retained and not belief.doubted:
            # Said again live it means "still here", and as fresh as it was then.
            belief.located_at = max(belief.located_at, received_at - belief.report_age_s)
        return False
    if not repeat:
        belief.digests = [*digests[1 - _REMEMBERED :], message.digest]
    if dated.at is not None:
        belief.dated_at = dated.at
    belief.report_age_s = received_at - taken_at
    return True


def hear(belief: Belief, at: float) -> None:
    belief.spoke_at, belief.suspect = max(belief.spoke_at, at), False


def locate(belief: Belief, fix: Fix, terms: Terms, due_at: Place | None, misdated: bool) -> bool:
    """Take a fix, unless it needs another to agree. Return whether it was believed.

    `due_at` is the place of the phone's next booking, if it has one.
    """
    known, doubted = belief.fix, belief.doubted
    if known and fix.at < known.at - SKEW_S and not belief.undated:
        return True  # we know of somewhere that it has been since
    if not _plausible(fix, known, doubted, terms, due_at):
        belief.doubted = fix
        return False
    belief.fix, belief.doubted, belief.undated = fix, None, misdated
    return True


def _plausible(
    fix: Fix, known: Fix | None, doubted: Fix | None, terms: Terms, due_at: Place | None
) -> bool:
    place = fix.place
    if due_at is None and (fix.lat or fix.lon):
        return True
    pace = terms.pace
    if (known and _could_reach(known, fix, pace)) or (due_at and is_near(place, due_at)):
        return True
    if doubted is None or (due_at and not (fix.lat or fix.lon)):
        return False  # a receiver with no lock says 0,0 again and again
    if _could_reach(doubted, fix, pace):
        return True
    # It may simply be quicker than it said.
    onward = known and distance_km(doubted.place, place) < distance_km(known.place, place)
    return bool(onward) and _could_reach(doubted, fix, _NO_VEHICLE_IS_FASTER)


def _could_reach(before: Fix, after: Fix, pace: Pace) -> bool:
    trip = STRAIGHT_LINE.trip(before.place, after.place, pace)
    if trip.distance_km <= NEAR_KM:
        return True
    return trip.time_s * (1 - NEAR_KM / trip.distance_km) <= _SPEEDING * (after.at - before.at)


def witness(belief: Belief, fix: Fix) -> None:
    """A progress report counts as a position fix at the task."""
    belief.located_at = max(belief.located_at, fix.at)
    if belief.fix is None or fix.at >= belief.fix.at:
        belief.fix, belief.undated = fix, False


def connect(belief: Belief, presence: Presence | None, retained: bool, now: float) -> bool:
    """Take in its presence. Return whether it has just said that it is online."""
    connections = belief.connections
    news = connections.hear(presence, retained)
    if not connections.online:
        belief.offline_since = now if belief.offline_since is None else belief.offline_since
        return False
    belief.offline_since = None
    if news and presence and not retained:
        hear(belief, now)
    return news and presence is not None
