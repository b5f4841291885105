"""Why a task was rejected, and how each phone fared in a decision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools, Ints
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S
from meek.coordinator.scheduling.slots import find_slots, longest_move_s
from meek.coordinator.scheduling.teams import (
    Offer,
    candidates,
    match,
    matching_of,
    prompt,
    simultaneous,
)
from meek.protocol.text import count, span
from meek.travel.geo import Floats, Place, distances_km
from meek.travel.model import Ends

# A swap is suggested when the nearest phone is this far, and would be ten times nearer.
_FAR_KM = 100.0
_NAMED_CLOSURES = 3
_UNAVAILABLE = "none takes work now (offline, silent, off duty or position too old)"


class Verdict(IntEnum):
    """How far a phone got, in the order of the tests."""

    LACKS_CAPABILITY = 0
    UNAVAILABLE = 1
    TOO_FAR = 2
    OFF_SHIFT = 3
    BUSY = 4
    HAD_SLOT = 5
    NO_ROUTE = 6
    """In place of `TOO_FAR`, where no open road leads from the phone to the task."""


_VERDICTS = tuple(Verdict)
VERDICT_NAMES = [verdict.name.lower() for verdict in Verdict]


@dataclass(frozen=True, slots=True)
class Rejection:
    reason: str
    detail: str
    earliest_start: float | None = None


@dataclass(frozen=True, slots=True)
class Search:
    """One member's slots, and the rows among which they were sought."""

    choice: Choice
    offered: Bools
    capable: Bools

    def verdicts(self) -> "Verdicts":
        return Verdicts(self.choice, self.offered, self.capable)


class Verdicts:
    """One verdict a phone. It reads the schedule, so make it before booking the task."""

    def __init__(self, choice: Choice, offered: Bools, capable: Bools) -> None:
        schedule = self._schedule = choice.slots.schedule
        task = self._task = choice.task
        self._now, self._ready_at = choice.now, choice.ready_at
        self._offered, self._capable = offered, capable
        heads = self._heads = schedule.is_head.nonzero()[0]
        gaps = schedule.gaps
        self._places = gaps.origin.take(heads, axis=1)
        if len(there := (gaps.due_at.take(heads) <= choice.now).nonzero()[0]):
            self._places[:, there] = gaps.target.take(heads[there], axis=1)
        # Only a search of the whole map tells a phone that is cut off from one that is far away.
        travel, within_s = schedule.travel, math.inf
        if len(choice.slots) and not travel.closures:
            within_s = longest_move_s(task, choice.now)
        ends = Ends(self._places, gaps.s_per_km.take(heads), gaps.mode_index.take(heads))
        time_s, self.distance_km = travel.trips_to(task.place, ends, within_s)
        lost = np.isinf(time_s).nonzero()[0] if travel.path else heads[:0]
        if len(lost):
            self.distance_km[lost] = distances_km(self._places[:, lost], task.place.xyz)
        self._arrival = choice.ready_at + time_s
        end = np.maximum(self._arrival, task.not_before) + (task.duration_s - TIME_TOLERANCE_S)
        has_slot = np.zeros(len(offered), np.bool_)
        has_slot[schedule.head.take(choice.slots.rows)] = True

        # A verdict is the count of tests passed in a row. Sums are quicker than masked writes.
        passed = capable.take(heads)
        self.codes = passed.astype(np.uint8)
        for test in (offered.take(heads), end <= task.finish_by):
            passed &= test
            self.codes += passed.view(np.uint8)
        if len(some := schedule.has_hours.take(heads).nonzero()[0]):
            passed[some] &= self._on_shift(heads[some], self._arrival[some], end[some])
        self.codes += passed.view(np.uint8)
        if len(lost) and within_s == math.inf:
            self.codes[lost[self.codes[lost] >= Verdict.TOO_FAR]] = Verdict.NO_ROUTE.value
        np.putmask(self.codes, has_slot.take(heads), Verdict.HAD_SLOT.value)

    def _on_shift(self, heads: Ints, arrival: Floats, end: Floats) -> Bools:
        schedule, task = self._schedule, self._task
        opens = np.maximum(schedule.shift_start[heads] - self._ready_at, 0.0)
        end = np.maximum(arrival + opens + task.duration_s - TIME_TOLERANCE_S, end)
        in_time = end <= np.minimum(schedule.shift_end[heads], task.finish_by)
        on_shift: Bools = in_time & ~schedule.only_breaks[heads]
        return on_shift

    def of(self, phone: str) -> Verdict:
        return Verdict(self.codes[self._heads == self._schedule.rows_of(phone)[0]].item())

    def counts(self) -> dict[Verdict, int]:
        totals = np.bincount(self.codes, minlength=len(_VERDICTS)).tolist()
        return dict(zip(_VERDICTS, totals, strict=True))

    def nearest(self, limit: int) -> list[tuple[str, int, float]]:
        """Id, verdict and distance in km of the nearest phones, nearest first."""
        size = len(self.codes)
        index = self.distance_km.argpartition(limit)[:limit] if size > limit else np.arange(size)
        index = index[self.distance_km[index].argsort()]
        ids = [self._schedule.phone_ids[row] for row in self._heads[index].tolist()]
        km = self.distance_km[index].round(2).tolist()
        return list(zip(ids, self.codes[index].tolist(), km, strict=True))

    def rejection(self) -> Rejection:
        """The reason, for a task with no slot."""
        task, schedule = self._task, self._schedule
        eligible = self._offered & self._capable
        unbounded = replace(task, finish_by=math.inf)
        starts = find_slots(schedule, unbounded, self._ready_at, eligible, soonest_only=True).start
        earliest = float(starts.min()) if len(starts) else None
        reason, detail = self._cause()
        return Rejection(reason, detail + self._swap_hint(), earliest)

    def _cause(self) -> tuple[str, str]:
        task, n = self._task, self.counts()
        needs = " and ".join(sorted(task.requires))
        kind = f"phone with {needs}" if needs else "phone"
        if task.start_by + TIME_TOLERANCE_S < self._now:
            ago_s = self._now - task.start_by
            return (
                "window_passed",
                f"it had to start {span(ago_s) if ago_s >= 1 else 'a moment'} ago",
            )
        if not len(self.codes):
            return "no_phones", "no phone is enrolled"
        if not self._offered.any():
            return "no_phones", f"{count(len(self.codes), 'phone')} enrolled; {_UNAVAILABLE}"
        capable = n[Verdict.TOO_FAR] + n[Verdict.OFF_SHIFT] + n[Verdict.BUSY] + n[Verdict.NO_ROUTE]
        if not capable and n[Verdict.UNAVAILABLE]:
            unavailable = count(n[Verdict.UNAVAILABLE], "phone")
            return "no_capable_phone", f"{unavailable} with {needs}; {_UNAVAILABLE}"
        if not capable:
            return "no_capable_phone", f"no phone has {needs}"
        if capable == n[Verdict.NO_ROUTE]:
            closed = ", ".join(c.id for c in self._schedule.travel.closures[:_NAMED_CLOSURES])
            closed += " and more" if self._schedule.travel.closures[_NAMED_CLOSURES:] else ""
            detail = f"no open road leads there from any {kind}"
            return "no_route", f"{detail} (closed: {closed})" if closed else detail
        if capable == n[Verdict.TOO_FAR] + n[Verdict.NO_ROUTE]:
            best = int(np.argmin(np.where(self.codes == Verdict.TOO_FAR, self._arrival, np.inf)))
            return "too_far", (
                f"the quickest {kind} is {self.distance_km[best]:,.1f} km away and would be "
                f"{span(self._arrival[best] - task.start_by)} late, "
                f"with {span(self._ready_at - self._now)} of turnout"
            )
        causes = {
            Verdict.BUSY: "booked",
            Verdict.OFF_SHIFT: "off shift",
            Verdict.TOO_FAR: "too far",
            Verdict.NO_ROUTE: "cut off",
        }
        parts = ", ".join(f"{n[v]} {words}" for v, words in causes.items() if n[v])
        return "all_busy", f"{count(capable, 'phone')}{f' with {needs}' if needs else ''}: {parts}"

    def _swap_hint(self) -> str:
        place = self._task.place
        if not len(self.codes) or abs(place.lon) > 90 or self.distance_km.min() < _FAR_KM:
            return ""
        swapped_km = distances_km(self._places, Place(place.lon, place.lat).xyz).min()
        if swapped_km * 10 > self.distance_km.min():
            return ""
        return f"; are lat and lon swapped? A phone would then be {swapped_km:.1f} km away"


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
