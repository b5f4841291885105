"""The paper's generator of phones and tasks, and the four sweeps over it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.lattice import Area
from meek.lab.scenario import Scenario
from meek.travel.geo import KM_PER_DEGREE, Place

HOUR_S = 3600.0


def square(side_deg: float) -> Area:
    """A box on the equator, where a degree is as long either way."""
    return Area(-side_deg / 2, -side_deg / 2, side_deg / 2, side_deg / 2)


@dataclass(frozen=True, slots=True)
class Setting:
    """The paper's defaults. It gives no area, and no unit for its speed of 1/3600."""

    area: Area = square(10)  # noqa: RUF009 (frozen)
    phones: int = 2
    capabilities: int = 2
    capabilities_per_phone: int = 1
    speed_kmh: float = KM_PER_DEGREE
    days: float = 7.0
    interval_s: float = HOUR_S
    lead_s: float = 24 * HOUR_S
    window_s: float = 4 * HOUR_S
    spread_s: float = HOUR_S
    """Standard deviation of the lead and of the window."""
    epsilon: float = 0.8
    own_window: bool = False
    """Whether a duration is ε times the task's own window, and not εW."""
    dealt: bool = False
    """Whether capabilities go to phones in turn, and not at random."""

    def forecast(self) -> MeekSettings:
        """Meek is told the truth. Its lattice is the paper's 1°, or finer in a small area."""
        side_deg = min(self.area.north - self.area.south, self.area.east - self.area.west)
        return MeekSettings(
            area=self.area,
            step_deg=min(1.0, side_deg / 10),
            lead_s=self.lead_s,
            window_s=self.window_s,
            epsilon=self.epsilon,
            tau=1,
        )


def generate(setting: Setting, seed: int | Sequence[int]) -> Scenario:
    for_phones, for_tasks = np.random.default_rng(seed).spawn(2)
    return Scenario(_phones(setting, for_phones), _tasks(setting, for_tasks))


def _phones(setting: Setting, rng: np.random.Generator) -> list[Phone]:
    phones = []
    for i, place in enumerate(_places(setting.area, setting.phones, rng)):
        order = rng.permutation(setting.capabilities)
        if setting.dealt:
            order = np.roll(np.arange(setting.capabilities), -i)
        held = frozenset(f"c{c}" for c in order[: setting.capabilities_per_phone])
        phones.append(Phone(f"p{i:02}", place, held, setting.speed_kmh))
    return phones


def _tasks(setting: Setting, rng: np.random.Generator) -> list[Task]:
    count = max(1, int(setting.days * 24 * HOUR_S / setting.interval_s))
    leads_s = rng.normal(setting.lead_s, setting.spread_s, count).clip(0).tolist()
    windows_s = rng.normal(setting.window_s, setting.spread_s, count).clip(0).tolist()
    needs = rng.integers(setting.capabilities, size=count)
    tasks = []
    for i, place in enumerate(_places(setting.area, count, rng)):
        arrival = setting.interval_s * (i + 1)
        opens = arrival + leads_s[i]
        duration_s = setting.epsilon * (windows_s[i] if setting.own_window else setting.window_s)
        # The paper's draw can be shorter than εW, which its own section 3.1 forbids.
        closes = opens + max(windows_s[i], duration_s)
        requires = frozenset({f"c{needs[i]}"})
        tasks.append(Task(f"t{i:03}", arrival, place, requires, duration_s, opens, closes))
    return tasks


def _places(area: Area, count: int, rng: np.random.Generator) -> list[Place]:
    """Uniform in degrees, as the paper's lattice is."""
    drawn = rng.uniform((area.south, area.west), (area.north, area.east), (count, 2))
    return [Place(lat, (lon + 180) % 360 - 180) for lat, lon in drawn.tolist()]


@dataclass(frozen=True, slots=True)
class Sweep:
    name: str
    axis: str
    field: str
    values: tuple[float, ...]
    unit: float = 1

    def at(self, base: Setting, value: float) -> Setting:
        change: dict[str, Any] = {self.field: value * self.unit}
        return replace(base, **change)


SWEEPS = (
    Sweep("capabilities", "Capabilities", "capabilities", tuple(range(1, 21))),
    # The paper gives no range, only that it goes past a task's duration.
    Sweep("arrivals", "Hours between arrivals", "interval_s", (0.5, *range(1, 9), 10), HOUR_S),
    Sweep("phones", "Phones", "phones", tuple(range(1, 11))),
    Sweep("slack", "Slack ε", "epsilon", tuple(n / 10 for n in range(1, 11))),
)
