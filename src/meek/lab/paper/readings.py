"""Other readings of what the paper leaves open: does any of them give Meek its reported lead?"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from meek.coordinator.scheduling.choice import Choice, Policy
from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.lattice import GLOBE
from meek.coordinator.scheduling.policies.meek import Meek, expected_costs
from meek.coordinator.scheduling.policies.simple import greedy, shortest_move
from meek.coordinator.scheduling.slots import Slot
from meek.lab.intervals import Interval, interval
from meek.lab.paper.claims import excess, lead_points
from meek.lab.paper.setting import HOUR_S, Setting, square
from meek.lab.paper.trials import Series, run_trial
from meek.lab.parallel import run_all

FLEETS = (2, 5, 10)
_YEAR_S = 365 * 24 * HOUR_S


@dataclass(frozen=True, slots=True)
class Finding:
    reading: str
    phones: int
    greedy_acceptance_rate: float
    choice_rate: float
    """The share of all tasks for which Greedy had more than one phone to pick from."""
    meek_lead_points: Interval | None
    meek_extra_move_percent: Interval | None


@dataclass(frozen=True, slots=True)
class _Reading:
    name: str
    setting: Setting
    meek: Callable[[MeekSettings], Policy] = Meek


@dataclass(frozen=True, slots=True)
class _Priced:
    """Meek, with another cost for a hypothetical task that nobody can take."""

    settings: MeekSettings
    diagonals: float

    def __call__(self, choice: Choice) -> Slot:
        task = forecast(self.settings, choice)
        lattice = replace(task.lattice, diagonal_km=self.diagonals * task.lattice.diagonal_km)
        costs = expected_costs(choice, replace(task, lattice=lattice))
        return shortest_move(choice.slots.where(costs <= costs.min() + DISTANCE_TOLERANCE_KM))


def _timeless(settings: MeekSettings) -> Policy:
    """A task so far off, and so loose, that every phone can take it from where its plan ends."""
    return Meek(replace(settings, lead_s=_YEAR_S, window_s=_YEAR_S, epsilon=0.0))


def _fine(settings: MeekSettings) -> Policy:
    return Meek(replace(settings, step_deg=None))


def _readings(base: Setting) -> Iterator[_Reading]:
    yield _Reading("As in the sweeps", base)
    yield _Reading("The globe", replace(base, area=GLOBE))
    for side_deg in (30, 3, 1):
        yield _Reading(f"{side_deg}° × {side_deg}°", replace(base, area=square(side_deg)))
    yield _Reading("Duration is ε × the task's own window", replace(base, own_window=True))
    yield _Reading("Capabilities are dealt in turn", replace(base, dealt=True))
    yield _Reading("Meek's lattice has 1,024 points", base, _fine)
    yield _Reading("Meek ignores time", base, _timeless)
    yield _Reading("An unservable task costs Meek nothing", base, partial(_Priced, diagonals=0))
    yield _Reading("It costs 100 diagonals", base, partial(_Priced, diagonals=100))
    urgent = replace(base, lead_s=0.0, spread_s=0.0, epsilon=0.2)
    yield _Reading("Beyond the paper: no notice, ε 0.2", urgent)
    skilled = replace(urgent, capabilities=3, capabilities_per_phone=2)
    yield _Reading("The same, phones with 2 of 3 capabilities", skilled)


def run_readings(base: Setting, trials: int, seed: int, jobs: int | None = None) -> list[Finding]:
    cases = [(reading, phones) for reading in _readings(base) for phones in FLEETS]
    runs = [
        partial(
            run_trial,
            replace(reading.setting, phones=phones),
            {"greedy": greedy, "meek": reading.meek(reading.setting.forecast())},
            (seed, phones, trial),
        )
        for reading, phones in cases
        for trial in range(trials)
    ]
    done = iter(run_all(runs, "Trials", jobs))
    return [
        _finding(reading.name, phones, Series([phones], [[next(done) for _ in range(trials)]]))
        for reading, phones in cases
    ]


def _finding(reading: str, phones: int, series: Series) -> Finding:
    runs = [trial["greedy"] for trial in series.trials[0]]
    return Finding(
        reading,
        phones,
        float(series.accepted("greedy").mean()) / 100,
        sum(run.choices for run in runs) / sum(run.measures.tasks for run in runs),
        interval(lead_points(series)[0]),
        interval(excess(series.move_km("meek"), series.move_km("greedy"))),
    )
