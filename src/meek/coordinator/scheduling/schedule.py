"""Every plan of a fleet, mirrored in arrays so that a decision never loops over phones."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from meek.coordinator.scheduling.gaps import FIELDS, Bools, Gaps, Ints, gaps_of
from meek.coordinator.scheduling.model import Phone, Plan
from meek.travel.geo import Floats

_FIRST_CAPACITY = 32


class Schedule:
    """Plans by phone id, and one row of arrays for each of their gaps.

    Rows are reused as plans change, so their order means nothing and must never break a tie.
    Phones with the same capabilities share a *profile*.
    """

    def __init__(self, phones: Iterable[Phone] = ()) -> None:
        self.plans: dict[str, Plan] = {}
        self.gaps = Gaps(np.zeros((FIELDS, 0)))
        self.phone_ids: list[str] = []
        """For each row, its phone."""
        self.position: Ints = np.zeros(0, np.intp)
        """For each row, how many bookings come before it; -1 if the row is unused."""
        self.head: Ints = np.zeros(0, np.intp)
        """For each row, the row of the same plan's first gap."""
        self.profile: Ints = np.zeros(0, np.intp)
        """For each row, an index into `profiles`."""
        self.takes_work: Bools = np.zeros(0, np.bool_)
        self.shift_end: Floats = np.zeros(0)
        """For the first row of each plan."""
        self.profiles: list[frozenset[str]] = []
        self._profile_index: dict[frozenset[str], int] = {}
        self._profile_phones: Counter[int] = Counter()
        self._rows: dict[str, list[int]] = {}
        self._free_rows: list[int] = []
        for phone in phones:
            self.put(Plan(phone))

    def put(self, plan: Plan) -> None:
        """Add a plan, or take in its changes."""
        phone_id = plan.phone.id
        self.remove(phone_id)
        gaps = gaps_of(plan)
        while len(self._free_rows) < len(gaps):
            self._grow()
        rows = [self._free_rows.pop() for _ in gaps]
        profile = self._profile_of(plan.phone.capabilities)
        for position, (row, gap) in enumerate(zip(rows, gaps, strict=True)):
            self.gaps.data[:, row] = gap
            self.phone_ids[row] = phone_id
            self.position[row] = position
            self.head[row] = rows[0]
            self.profile[row] = profile
            self.takes_work[row] = plan.takes_work
        self.shift_end[rows[0]] = plan.phone.available_until
        self._profile_phones[profile] += 1
        self._rows[phone_id] = rows
        self.plans[phone_id] = plan

    def remove(self, phone_id: str) -> None:
        if self.plans.pop(phone_id, None) is None:
            return
        rows = self._rows.pop(phone_id)
        self._profile_phones[int(self.profile[rows[0]])] -= 1
        for row in rows:
            self.takes_work[row] = False
            self.position[row] = -1
        self._free_rows.extend(reversed(rows))

    def rows_of(self, phone_id: str) -> list[int]:
        return self._rows.get(phone_id, [])

    def capable(self, requires: frozenset[str]) -> Bools:
        """For each row, whether its phone has every one of these capabilities."""
        covers = np.array([requires <= profile for profile in self.profiles], np.bool_)
        return covers.take(self.profile)

    def _profile_of(self, capabilities: frozenset[str]) -> int:
        index = self._profile_index.get(capabilities)
        if index is None:
            index = next((i for i, n in self._profile_phones.items() if not n), len(self.profiles))
            if index < len(self.profiles):
                del self._profile_index[self.profiles[index]]
            self.profiles[index : index + 1] = [capabilities]
            self._profile_index[capabilities] = index
        return index

    def _grow(self) -> None:
        size = len(self.phone_ids)
        more = max(_FIRST_CAPACITY, size // 4)
        self.gaps = Gaps(np.pad(self.gaps.data, ((0, 0), (0, more))))
        self.phone_ids.extend([""] * more)
        self.position = np.pad(self.position, (0, more), constant_values=-1)
        self.head = np.pad(self.head, (0, more))
        self.profile = np.pad(self.profile, (0, more))
        self.takes_work = np.pad(self.takes_work, (0, more))
        self.shift_end = np.pad(self.shift_end, (0, more))
        self._free_rows[:0] = range(size + more - 1, size - 1, -1)
