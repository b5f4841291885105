"""The part of the fleet that is played forward: all of a small one, a corner of a large one."""

from dataclasses import dataclass

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints
from meek.coordinator.scheduling.slots import Slots
from meek.protocol.fields import MODES
from meek.travel.geo import Floats, Singles, distances_km
from meek.travel.model import Travel
from meek.travel.zones import Zones

MAX_PHONES = 48
_MAX_SLOTS = 24
_MAX_INNER_GAPS = 48
_CUT_OFF = 1000


@dataclass(frozen=True, slots=True)
class Neighbourhood:
    """Everything is in order of phone id and position, whatever the order of the rows."""

    gaps: Gaps
    """With times in seconds after `Choice.ready_at`."""
    last: Ints
    """The gap at the end of each phone's plan."""
    profiles: list[frozenset[str]]
    profile: Ints
    """For each gap, an index into `profiles`."""
    slots: Slots
    slot_gap: Ints
    """For each slot, the gap it lies in."""
    share: float
    """Of the phones that take work."""
    zones: Zones | None
    """On a map, those of the commonest mode. Each gap's pace is then its usual one by road."""

    def detours(self, origins: Floats, targets: Floats) -> Singles:
        """From each origin to each target, how much longer than usual a km takes on the map."""
        assert self.zones
        rates = self.zones.rates(origins, targets) / np.float32(self.zones.usual_s_per_km)
        rates[rates == 0] = 1
        rates[rates > _CUT_OFF] = _CUT_OFF
        return rates


def neighbourhood_of(choice: Choice) -> Neighbourhood:
    schedule = choice.slots.schedule
    ends = (schedule.takes_work & (schedule.gaps.onward_s_per_km == 0)).nonzero()[0]
    slots = _promising(choice)
    phones = {schedule.phone_ids[row] for row in slots.rows.tolist()}
    km = distances_km(schedule.gaps.origin[:, ends], choice.task.place.xyz)
    for row in ends[_in_order(choice, ends, km, _among_least(km, MAX_PHONES))].tolist():
        if len(phones) < MAX_PHONES:
            phones.add(schedule.phone_ids[row])

    rows = np.array([row for phone in sorted(phones) for row in schedule.rows_of(phone)])
    rows = rows[_useful(choice, rows, slots)]
    gaps = schedule.gaps.take(rows)
    gaps.free_at[:] = np.maximum(gaps.free_at - choice.ready_at, 0)
    gaps.due_at[:] -= choice.ready_at
    index: dict[frozenset[str], int] = {}
    profile = [index.setdefault(schedule.profiles[p], len(index)) for p in schedule.profile[rows]]
    slot_gap, slot = (rows[:, None] == slots.rows).nonzero()
    last = (gaps.onward_s_per_km == 0).nonzero()[0]
    share = len(phones) / len(ends)
    zones = _slow_to_roads(gaps, schedule.travel) if schedule.travel.identity else None
    return Neighbourhood(
        gaps, last, list(index), np.array(profile), slots.take(slot), slot_gap, share, zones
    )


def _slow_to_roads(gaps: Gaps, travel: Travel) -> Zones | None:
    counts = np.bincount(gaps.mode_index.astype(np.intp))
    for index in counts.nonzero()[0]:
        if zones := travel.zones(MODES[index]):
            for pace in (gaps.s_per_km, gaps.onward_s_per_km):
                own = (gaps.mode_index == index) & (pace > 0)
                np.maximum(pace, zones.usual_s_per_km, out=pace, where=own)
    return travel.zones(MODES[counts.argmax()])


def ranks_within(groups: Ints) -> Ints:
    """For each entry, how many earlier ones belong to the same group."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _promising(choice: Choice) -> Slots:
    """Where slots are many: the nearest and soonest, taken from each profile in turn."""
    slots, schedule = choice.slots, choice.slots.schedule
    if len(slots) <= _MAX_SLOTS:
        return slots
    wait_s = slots.start - max(choice.ready_at, choice.task.not_before)
    cost_s = slots.move_s + 0.1 * wait_s
    profile, best_s = schedule.profile[slots.rows], np.full(len(schedule.profiles), np.inf)
    np.minimum.at(best_s, profile, cost_s)
    # Sorting them all would be slow, but no crowd of one profile may hide another's best.
    keep = _among_least(cost_s, 16 * _MAX_SLOTS) | (cost_s == best_s[profile])
    order = _in_order(choice, slots.rows, cost_s, keep)
    turn = ranks_within(profile[order])
    return slots.take(order[np.argsort(turn, kind="stable")[:_MAX_SLOTS]])


def _useful(choice: Choice, rows: Ints, slots: Slots) -> Ints:
    """Which of `rows` to keep: slots, ends of plans, and the roomy gaps nearest in time."""
    gaps = choice.slots.schedule.gaps.take(rows)
    keep = (gaps.onward_s_per_km == 0) | (rows[:, None] == slots.rows).any(axis=1)
    shortest_s = min(task.duration_s for task in (choice.task, *choice.history.latest(64)))
    free_at = np.maximum(gaps.free_at, choice.ready_at)
    inner = (~keep & (gaps.due_at - free_at >= shortest_s)).nonzero()[0]
    start = slots.start.min()
    away_s = np.maximum(free_at[inner] - start, start - gaps.due_at[inner])
    keep[inner[np.argsort(away_s, kind="stable")[:_MAX_INNER_GAPS]]] = True
    return np.flatnonzero(keep)


def _among_least(values: Floats, count: int) -> Bools:
    """The `count` least values, and any that tie with them."""
    kth = min(count, len(values)) - 1
    return values <= float(np.partition(values, kth)[kth])


def _in_order(choice: Choice, rows: Ints, values: Floats, keep: Bools) -> Ints:
    """Indexes of the kept values, least first, with ties settled by phone and position."""
    schedule, index = choice.slots.schedule, keep.nonzero()[0]
    phones = np.array([schedule.phone_ids[row] for row in rows[index].tolist()])
    order: Ints = np.lexsort((schedule.position[rows[index]], phones, values[index]))
    return index[order]
