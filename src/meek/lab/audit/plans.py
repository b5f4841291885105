"""A ledger's new booking, held against the others that its phone then had."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from meek.coordinator.dispatch.records import Event
from meek.lab.audit.history import Case
from meek.lab.audit.rules import Promise, Rules, Violation

Key = tuple[str, int]
"""A task and a member."""


def check_plan(
    rules: Rules,
    promise: Promise,
    event: Event,
    held: Sequence[tuple[Case, int]],
    later: Collection[Key],
) -> Iterator[Violation | None]:
    """Of two neighbours, the one made `later` answers for the trip between them, since the phone
    may have changed its speed or hours meanwhile."""
    given = event.data.get("origin") if promise.work.place else None
    origin = (given[0], given[1]) if given else None
    booked = {case.standing[member]: case.shown[member][1] for case, member in held}
    begun = [case.standing[member] for case, member in held if member in case.started]
    # Work in hand comes first, whenever it was booked for. Only the last that began counts.
    left = {case.standing[member] for case, member in held if member in case.left}
    plan = [*sorted(set(begun) - left, key=_order)[-1:], *sorted(booked.keys() - begun, key=_order)]
    index = plan.index(promise)

    def visited(other: Promise) -> bool:
        """A booking that a closure has cut off keeps its time, but the phone does not go there."""
        if other in begun or not (origin and other.work.place and rules.ground.has_closures):
            return True
        return rules.ground.need(origin, other.work.place, promise.offer.pace).time_s < math.inf

    previous = next(filter(visited, reversed(plan[:index])), None)
    yield from (rules.overlap(other, promise) for other in plan[:index] if other is not previous)
    if previous is None:
        yield rules.journey(promise, origin, "its place")
    elif _key(previous) not in later:
        # A ledger from before work in hand came first has its plans in the order of booking.
        last = max([*begun, previous], key=booked.__getitem__)
        # If it followed a booking that has gone at the same instant, the phone had turned out.
        judged = promise if origin == previous.work.place else replace(promise, ready_at=-math.inf)
        if last is previous or rules.sequence(last, promise):
            yield rules.sequence(previous, judged)
    for following in plan[index + 1 : index + 2]:
        if _key(following) not in later:
            onward = replace(following, offer=promise.offer, ready_at=-math.inf)
            yield (rules.sequence if visited(following) else rules.overlap)(promise, onward)


def _key(promise: Promise) -> Key:
    return promise.work.task, promise.work.member


def _order(promise: Promise) -> tuple[float, float, str]:
    return promise.start, promise.end, promise.work.task
