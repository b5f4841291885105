"""The slots that the members of a task may choose from, so that all are booked and none too late.

Members take distinct phones, so booking one changes no slot that another could use. That makes it
a matching. A task with no team is a team of one.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Ints
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S
from meek.coordinator.scheduling.slots import Slots
from meek.travel.geo import Floats


class Held(NamedTuple):
    """A booking that a member has already, and keeps where it can."""

    phone: str
    start: float
    worth_s: float = 0.0
    """It is kept unless another phone is sooner by more than this."""
    ready: bool = True
    """Its phone has turned out already."""


@dataclass(frozen=True, slots=True)
class Offer:
    """One member's slots."""

    slots: Slots
    phones: Ints
    """For each slot, a number for its phone."""
    promptness: Floats
    """For each slot, its start, less any head start for being on the phone that holds the task."""

    @classmethod
    def of(cls, slots: Slots, held: Held | None = None) -> "Offer":
        schedule, promptness = slots.schedule, slots.start
        if held:
            promptness = promptness - held.worth_s * schedule.rows_for([held.phone])[slots.rows]
        return cls(slots, schedule.head.take(slots.rows), promptness)

    def where(self, keep: Bools) -> "Offer":
        if keep.all():
            return self
        return Offer(self.slots.where(keep), self.phones[keep], self.promptness[keep])

    def without(self, phones: Collection[int]) -> "Offer":
        return self.where(_none_of(self.phones, phones)) if phones else self

    def within(self, delay_s: float) -> "Offer":
        """Those that start within `delay_s` of the soonest."""
        if delay_s == math.inf:
            return self
        return self.where(self.promptness <= self.promptness.min() + delay_s + TIME_TOLERANCE_S)


class Matching(NamedTuple):
    member_of: dict[int, int]
    """By phone. Phones are numbers here."""
    short: list[int]
    """Members who have too few phones between them. Empty when every member has one."""


def match(candidates: Sequence[Sequence[int]], without: int | None = None) -> Matching:
    """By augmenting paths. A member needs no more candidates than the team has members."""
    member_of: dict[int, int] = {}

    def seat(member: int, tried: set[int]) -> bool:
        for phone in sorted(candidates[member], key=member_of.__contains__):
            if phone != without and phone not in tried:
                tried.add(phone)
                if phone not in member_of or seat(member_of[phone], tried):
                    member_of[phone] = member
                    return True
        return False

    for member in range(len(candidates)):
        if not seat(member, tried := set[int]()):
            return Matching(member_of, sorted([member, *(member_of[phone] for phone in tried)]))
    return Matching(member_of, [])


def indispensable(candidates: Sequence[Sequence[int]]) -> list[int]:
    """The phones without which these members could not all have one."""
    scarce = [phones for phones in candidates if len(phones) <= len(candidates)]
    return [p for p in match(scarce).member_of if match(scarce, p).short] if scarce else []


def candidates(phones: Ints, enough: int, taken: Collection[int] = ()) -> list[int]:
    """Distinct ones that are not taken: all of them, or at least `enough`."""
    for part in (phones[: 2 * enough + len(taken)], phones):
        found = set(part.tolist()).difference(taken)
        if len(found) >= enough or len(part) == len(phones):
            break
    return list(found)[:enough]


def matching_of(offers: Sequence[Offer]) -> Matching:
    return match([candidates(offer.phones, len(offers)) for offer in offers])


def prompt(offers: Sequence[Offer], delay_s: float) -> list[Offer] | None:
    """Each member's slots within `delay_s` of its soonest. Where members compete for the same
    phones, later slots too, up to the earliest time by which the whole team can have started."""
    if not all(len(offer.slots) for offer in offers):
        return None
    if len(offers) == 1:
        return list(offers)
    if delay_s == math.inf:
        return None if matching_of(offers).short else list(offers)
    limits = [offer.promptness.min() + delay_s for offer in offers]

    def open_at(member: int, time: float) -> Bools:
        return offers[member].promptness <= max(time, limits[member]) + TIME_TOLERANCE_S

    time = _first_match(offers, [offer.promptness for offer in offers], open_at, -math.inf)
    if time is None:
        return None
    return [offer.where(open_at(member, time)) for member, offer in enumerate(offers)]


def simultaneous(offers: Sequence[Offer], wanted: float | None = None) -> list[Offer] | None:
    """Slots that all start at one time: `wanted` if that can be done, else the earliest."""
    if not all(len(offer.slots) for offer in offers):
        return None

    def at(time: float) -> list[Offer]:
        # One float for all, though a slot may open a rounding error later.
        found = (offer.slots.between(time, time) for offer in offers)
        return [Offer.of(replace(slots, start=np.full(len(slots), time))) for slots in found]

    def open_at(member: int, time: float) -> Bools:
        slots = offers[member].slots
        return (slots.start <= time) & (time <= slots.latest_start + TIME_TOLERANCE_S)

    if wanted is not None and not matching_of(kept := at(wanted)).short:
        return kept
    starts = [offer.slots.start for offer in offers]
    # No time will do before each member has a slot, and as many phones as members have one.
    by_phone = np.full(len(offers[0].slots.schedule.phone_ids) + len(offers), math.inf)
    for offer in offers:
        np.minimum.at(by_phone, offer.phones, offer.slots.start)
    enough_at = np.partition(by_phone, len(offers) - 1)[len(offers) - 1]
    first = float(max(enough_at, *(start.min() for start in starts)))
    time = _first_match(offers, starts, open_at, first)
    return None if time is None else at(time)


def _first_match(
    offers: Sequence[Offer],
    opens: Sequence[Floats],
    open_at: Callable[[int, float], Bools],
    time: float,
) -> float | None:
    """The first time at which the slots that are then open give every member a phone."""
    while time < math.inf:
        phones = [
            candidates(offer.phones[open_at(member, time)], len(offers))
            for member, offer in enumerate(offers)
        ]
        short = match(phones).short
        if not short:
            return time
        # Nothing changes for those who are short until another phone opens to one of them.
        shared = {phone for member in short for phone in phones[member]}
        later = (opens[m][(opens[m] > time) & _none_of(offers[m].phones, shared)] for m in short)
        time = min(float(times.min(initial=math.inf)) for times in later)
    return None


def _none_of(phones: Ints, others: Collection[int]) -> Bools:
    keep = np.ones(1 + max([int(phones.max(initial=0)), *others]), np.bool_)
    keep[list(others)] = False
    return keep[phones]
