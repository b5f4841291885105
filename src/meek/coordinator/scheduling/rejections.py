"""Why a task, or its team, could not be booked."""

import math
from collections.abc import Sequence
from dataclasses import replace

from meek.coordinator.scheduling.decision import Search
from meek.coordinator.scheduling.matching import match
from meek.coordinator.scheduling.slots import find_slots
from meek.coordinator.scheduling.teams import (
    Offer,
    candidates,
    matching_of,
    prompt,
    simultaneous,
)
from meek.coordinator.scheduling.verdicts import Rejection, Verdict, Verdicts
from meek.protocol.text import count


def rejection(searches: Sequence[Search]) -> tuple[Rejection, Verdicts]:
    """With the verdicts of a member who was left without a phone."""
    if len(searches) == 1:
        verdicts = searches[0].verdicts()
        return verdicts.rejection(), verdicts
    size, earliest = len(searches), _earliest_start(searches)
    for number, search in enumerate(searches, 1):
        if not len(search.choice.slots):
            verdicts = search.verdicts()
            alone = verdicts.rejection()
            detail = f"member {number} of {size}: {alone.detail}"
            return Rejection(alone.reason, detail, earliest), verdicts

    head = searches[0].choice.slots.schedule.head
    able = [candidates(head[: len(s.offered)][s.offered & s.capable], size) for s in searches]
    if short := match(able).short:
        detail = _shortage(searches, short, "can take work")
        return Rejection("no_capable_phone", detail), searches[short[0]].verdicts()
    if short := matching_of([Offer.of(search.choice.slots) for search in searches]).short:
        verdicts = searches[short[0]].verdicts()
        counts = verdicts.counts()
        reason = "all_busy" if counts[Verdict.BUSY] or counts[Verdict.OFF_SHIFT] else "too_far"
        if reason == "too_far" and not counts[Verdict.TOO_FAR] and counts[Verdict.NO_ROUTE]:
            reason = "no_route"
        return Rejection(reason, _shortage(searches, short, "can come in time"), earliest), verdicts
    detail = f"there is no time in the window at which {size} phones can all start"
    return Rejection("all_busy", detail, earliest), searches[0].verdicts()


def _shortage(searches: Sequence[Search], short: list[int], can: str) -> str:
    needs = {" and ".join(sorted(searches[member].choice.task.requires)) for member in short}
    kind = "" if "" in needs else f" with {' or '.join(sorted(needs))}"
    return f"it needs {count(len(short), 'phone')}{kind}, and only {len(short) - 1} {can}"


def _earliest_start(searches: Sequence[Search]) -> float | None:
    """By when the whole team could have started, given a later deadline."""
    offers = []
    for search in searches:
        choice = search.choice
        task, rows = replace(choice.task, finish_by=math.inf), search.offered & search.capable
        offers.append(Offer.of(find_slots(choice.slots.schedule, task, choice.ready_at, rows)))
    found = simultaneous(offers) if searches[0].choice.task.together else prompt(offers, 0.0)
    return max(float(offer.slots.start.max()) for offer in found) if found else None
