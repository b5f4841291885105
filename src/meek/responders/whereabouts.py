"""Where a person is taken to be.

The coordinator books only phones whose position is fresh, and a page is closed most of the day. So
a place is assumed, and repeated, while that can mislead nobody. It would once the person should be
on the way: they would seem never to have left. Then only real fixes are passed on.
"""

from typing import NamedTuple

from meek.phone_agent.roster import Person
from meek.phone_agent.session import place_of
from meek.responders.memory import Fix, Job, Memory, Source
from meek.travel.geo import distance_km

_HOUR_S = 3600.0
# How long before they are taken to have gone home. A tracker would have told of a move.
_STAYS_S: dict[Source, float] = {"task": _HOUR_S / 2, "page": _HOUR_S}
_LONGEST_STAY_S = 12 * _HOUR_S
# Whoever has accepted may well set out this early.
_EAGER_S = 300.0
# Someone at work has no hand free for a phone, and someone who forgets Done is not there for ever.
_OVERRUN_S = _HOUR_S


class Whereabouts(NamedTuple):
    fix: Fix
    still: bool
    """Whether they are taken to be there now, and not only at the time of the fix."""


def whereabouts(person: Person, memory: Memory, now: float) -> Whereabouts | None:
    ahead, fix, reported = memory.ahead, memory.fix, memory.reported
    home = person.home and Fix(lat=person.home.lat, lon=person.home.lon, at=0, source="home")
    if not (last := fix or home or reported):
        return None
    if working := [job for job in ahead if job.stage == "arrived"]:
        there = fix is not None and fix.at >= min(job.arrived_at for job in working)
        return Whereabouts(last, there and now < max(job.own_end for job in working) + _OVERRUN_S)
    if any(now >= job.leave_by - (_EAGER_S if job.stage == "accepted" else 0) for job in ahead):
        return Whereabouts(last, still=False)
    if not fix:
        return Whereabouts(last, still=home is not None)
    age_s = now - fix.at
    gone = age_s > _STAYS_S.get(fix.source, _LONGEST_STAY_S)
    if home and gone and all(_in_time_from(home, person, job, now) for job in ahead[:1]):
        return Whereabouts(home, still=True)
    return Whereabouts(fix, still=age_s <= _LONGEST_STAY_S)


def _in_time_from(home: Fix, person: Person, job: Job, now: float) -> bool:
    """With room for roads that wind."""
    trip_s = 2 * _HOUR_S * distance_km(home.place, place_of(job.entry)) / person.max_speed_kmh
    return now + trip_s + _EAGER_S < job.entry.start.timestamp()
