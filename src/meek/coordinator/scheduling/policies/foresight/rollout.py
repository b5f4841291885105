"""Slots played through futures, all at once.

A *lane* is one slot in one future. State is shaped (gaps, lanes), and each step books one call in
every lane by the rule of thumb. Such a booking keeps only the gap after it: calls come in the
order that their windows open, so the gap before is of little use. The real task keeps both, and
the gap before it is the last row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Ints
from meek.coordinator.scheduling.policies.foresight.futures import Futures
from meek.coordinator.scheduling.policies.foresight.neighbourhood import Neighbourhood
from meek.coordinator.scheduling.policies.foresight.worth import (
    TRAVEL_COST,
    WAIT_COST,
    Worth,
)
from meek.travel.geo import Floats, Singles, distances_km

# Work put off until later seems free, since later refusals count for less. This charges for it.
_DEFERRAL = 0.45
# The credit, in calls, for leaving phones where their worth is high.
_POSITION = 0.4
_NEVER = np.float32(1e30)


@dataclass(frozen=True, slots=True)
class Outlook:
    """For each slot, means over the futures."""

    refused: Floats
    loss: Floats
    """In calls: refusals, early ones most, and what is left for after the future's end."""


def play(
    choice: Choice, near: Neighbourhood, worth: Worth, futures: Futures, tried: Ints
) -> Outlook:
    lanes = _Lanes(choice, near, worth, futures, tried)
    steps = len(futures.example)
    booked = np.array([lanes.book(step) for step in range(steps)])
    cost, start, travel_s, busy = booked.reshape(steps, 4, len(tried), -1).swapaxes(0, 1)
    demand = futures.demand
    taken = cost < _NEVER
    refused = ~taken & futures.comes[:, None]
    weight = (1 - (np.arange(steps) / steps) ** 2)[:, None, None]
    put_off = np.minimum(weight, (start - futures.opens[:, None]) / futures.span_s)
    deferred_s = taken * busy * (travel_s + demand.duration_s[futures.example][:, None]) * put_off
    deferred_s = deferred_s.sum(axis=0).mean(axis=1)
    deferred_s += _deferred_s(choice, near, worth, futures)[tried]
    position = lanes.busy[near.last].sum(axis=0).reshape(len(tried), -1).mean(axis=1)
    loss = (refused * weight).sum(axis=0).mean(axis=1)
    loss += _DEFERRAL * deferred_s / demand.typical_s - _POSITION * position
    return Outlook(refused.sum(axis=0).mean(axis=1), loss)


def _deferred_s(choice: Choice, near: Neighbourhood, worth: Worth, futures: Futures) -> Floats:
    slots = near.slots
    busy = worth.at[near.profile[near.slot_gap], worth.examples + near.slot_gap]
    work_s = choice.task.duration_s + slots.move_s
    put_off = np.minimum(1, (slots.start - choice.ready_at - futures.begin) / futures.span_s)
    deferred_s: Floats = busy * work_s * put_off
    return deferred_s


class _Lanes:
    def __init__(
        self, choice: Choice, near: Neighbourhood, worth: Worth, futures: Futures, tried: Ints
    ) -> None:
        count = futures.example.shape[1]
        split, start = near.slot_gap[tried], near.slots.start[tried] - choice.ready_at
        gap = np.vstack([np.indices((len(near.profile), len(tried)))[0], split])
        place, free_at = worth.examples + gap, near.gaps.free_at[gap]
        place[split, np.arange(len(tried))] = 0
        free_at[split, np.arange(len(tried))] = start + choice.task.duration_s

        def of_gaps(values: Any, dtype: type = np.float32) -> Any:
            return values.astype(dtype).repeat(count, axis=1)

        def of_calls(values: Any, dtype: type = np.float32) -> Any:
            return np.tile(values.astype(dtype), len(tried))

        self._worth = worth
        self.busy: Singles = of_gaps(worth.at[near.profile[gap], place])
        self._free_at = of_gaps(free_at)
        self._s_per_km = of_gaps(near.gaps.s_per_km[gap])
        # Offsets into the flattened tables of `worth`.
        self._km_row = of_gaps(place * worth.examples, np.intp)
        self._worth_row = of_gaps(near.profile[gap] * worth.at.shape[1], np.intp)
        self._example = of_calls(futures.example, np.intp)
        self._opens, self._ready_at = of_calls(futures.opens), of_calls(futures.ready_at)
        self._duration_s = of_calls(futures.demand.duration_s[futures.example])
        self._latest = _latest_starts(near, futures, split, start)
        self._by_future = (len(gap), len(tried), count)
        self._rows = np.arange(len(gap), dtype=np.uint8)[:, None]
        self._lanes = np.arange(len(tried) * count)

    def book(self, step: int) -> tuple[Singles, Singles, Singles, Singles]:
        """Book a call in each lane. Returns its cost, start, travel and the phone's worth."""
        example, duration_s = self._example[step], self._duration_s[step]
        travel_s = self._worth.km.take(self._km_row + example)
        travel_s *= self._s_per_km
        start = np.maximum(self._free_at, self._ready_at[step])
        start += travel_s
        np.maximum(start, self._opens[step], out=start)

        latest, by_future = self._latest[step], start.reshape(self._by_future)
        gaps = len(start) - 1
        late = np.empty(self._by_future, np.float32)
        np.greater(by_future[:gaps], latest[:gaps, None], out=late[:gaps])
        np.greater(by_future[gaps], latest[gaps:], out=late[gaps])
        cost = late.reshape(start.shape)
        cost *= _NEVER
        cost += self.busy * duration_s
        cost += travel_s * TRAVEL_COST
        cost += start * WAIT_COST

        least = cost.min(axis=0)
        # Several times quicker than argmin down the first axis.
        row = ((cost == least).view(np.uint8) * self._rows).max(axis=0)
        cell = row.astype(np.intp) * len(self._lanes) + self._lanes
        booked = least, start.take(cell), travel_s.take(cell), self.busy.take(cell)
        taken = (least < _NEVER).nonzero()[0]
        cell, example = cell[taken], example[taken]
        self._free_at.ravel()[cell] = (booked[1] + duration_s)[taken]
        self._km_row.ravel()[cell] = example * self._worth.examples
        self.busy.ravel()[cell] = self._worth.at.take(self._worth_row.take(cell) + example)
        return booked


def _latest_starts(near: Neighbourhood, futures: Futures, split: Ints, start: Floats) -> Singles:
    """Shaped (steps, rows, futures): a row for each gap, then for the gap before each slot."""
    demand, gaps = futures.demand, near.gaps
    target = np.hstack([gaps.target, demand.places[:, :1].repeat(len(split), axis=1)])
    pace = np.append(gaps.onward_s_per_km, gaps.s_per_km[split])
    onward_s, inner = np.zeros((len(pace), len(demand.chance))), pace.nonzero()[0]
    onward_s[inner] = distances_km(target[:, inner, None], demand.places) * pace[inner, None]
    if near.zones:
        onward_s[inner] *= near.detours(demand.places, target[:, inner]).T
    by_gap = np.append(gaps.due_at, start)[:, None] - onward_s - demand.duration_s
    by_gap[~demand.able[np.append(near.profile, near.profile[split])]] = -np.inf
    by_window = np.where(futures.comes, futures.opens + demand.slack_s[futures.example], -np.inf)
    latest = by_gap.astype(np.float32).take(futures.example, axis=1)
    np.minimum(latest, by_window.astype(np.float32), out=latest)
    return latest.swapaxes(0, 1)
