"""Each claim of section 6 as a quantity and the range that the paper's words allow it.

A quantity has one sample a trial. Policies are compared within a trial, on the same tasks, so the
intervals are paired.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from meek.lab.intervals import Interval, interval
from meek.lab.paper.setting import Sweep
from meek.lab.paper.trials import Series
from meek.travel.geo import Floats

_ABOVE_ZERO, _BELOW_ZERO = (0.0, math.inf), (-math.inf, 0.0)


@dataclass(frozen=True, slots=True)
class Claim:
    section: str
    says: str
    quantity: str
    allowed: tuple[float, float]
    samples: Floats
    unit: str

    @property
    def measured(self) -> Interval | None:
        return interval(self.samples)

    @property
    def verdict(self) -> str:
        """`yes` if the whole interval is in the allowed range, `no` if none of it is."""
        (low, high), found = self.allowed, self.measured
        if found and low < found.low and found.high < high:
            return "yes"
        if found and (found.high <= low or high <= found.low):
            return "no"
        return "not shown"


def claims(results: Mapping[Sweep, Series]) -> list[Claim]:
    series = {sweep.name: found for sweep, found in results.items()}
    return [
        *_capabilities(series["capabilities"]),
        *_arrivals(series["arrivals"]),
        *_phones(series["phones"]),
        *_slack(series["slack"]),
        *_conclusion(list(series.values())),
    ]


def lead_points(series: Series) -> Floats:
    """Meek's acceptance less Greedy's."""
    return series.accepted("meek") - series.accepted("greedy")


def excess(ours: Floats, theirs: Floats) -> Floats:
    """By how many percent one sum over the first axis exceeds another. NaN counts in neither."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio: Floats = np.sum(ours, axis=0, where=both) / np.sum(theirs, axis=0, where=both)
    return 100 * (ratio - 1)


def _change(values: Floats) -> Floats:
    change: Floats = values[-1] - values[0]
    return change


def _trend(section: str, says: str, s: Series, span: str, allowed: tuple[float, float]) -> Claim:
    change = _change(s.accepted("greedy"))
    return Claim(section, says, f"Greedy's acceptance, {span}", allowed, change, " points")


def _lead(section: str, says: str, lead: Floats, allowed: tuple[float, float]) -> Claim:
    return Claim(section, says, "Meek − Greedy", allowed, lead.mean(axis=0), " points")


def _gain(section: str, says: str, s: Series, rival: str, allowed: tuple[float, float]) -> Claim:
    """The paper's "10% higher" is read as a ratio, which asks less than 10 points would."""
    gain = excess(s.accepted("meek"), s.accepted(rival))
    return Claim(section, says, f"Meek over {rival.title()}", allowed, gain, "%")


def _move(section: str, says: str, s: Series, rival: str, allowed: tuple[float, float]) -> Claim:
    farther = excess(s.move_km("meek"), s.move_km(rival))
    return Claim(section, says, f"Meek over {rival.title()}", allowed, farther, "%")


def _drift(s: Series, policy: str) -> Floats:
    return excess(s.move_km(policy)[-1:], s.move_km(policy)[:1])


def _capabilities(s: Series) -> Iterator[Claim]:
    yield _trend("6.1", "Acceptance falls as capabilities grow", s, "1 to 20", _BELOW_ZERO)
    says = "It falls more sharply for Greedy"
    yield Claim(
        "6.1", says, "Meek − Greedy, 1 to 20", _ABOVE_ZERO, _change(lead_points(s)), " points"
    )
    yield _lead("6.1", "Meek accepts more", lead_points(s), _ABOVE_ZERO)
    yield _move("6.1", "Meek moves about half as far as Greedy", s, "greedy", (-60, -40))
    yield _move("6.1", "Meek moves about half as far as Random", s, "random", (-60, -40))


def _arrivals(s: Series) -> Iterator[Claim]:
    span = "0.5 to 10 h"
    yield _trend("6.2", "Acceptance rises as arrivals thin out", s, span, _ABOVE_ZERO)
    yield _gain("6.2", "Meek accepts 20–30% more than Greedy", s, "greedy", (20, 30))
    yield _gain("6.2", "Meek accepts 20–30% more than Random", s, "random", (20, 30))
    says = "Greedy's move falls as arrivals thin out"
    yield Claim("6.2", says, f"Greedy's move, {span}", _BELOW_ZERO, _drift(s, "greedy"), "%")
    says = "Meek's move stays fairly constant"
    yield Claim("6.2", says, f"Meek's move, {span}", (-20, 20), _drift(s, "meek"), "%")
    yield _move("6.2", "Meek moves least", s, "greedy", _BELOW_ZERO)


def _phones(s: Series) -> Iterator[Claim]:
    five = list(s.values).index(5)
    yield _trend("6.3", "Acceptance rises with more phones", s, "1 to 10", _ABOVE_ZERO)
    at_five = np.mean([s.accepted(name)[five] for name in ("random", "greedy", "meek")], axis=0)
    says = "Five phones accept about 50%"
    yield Claim("6.3", says, "The three's mean, less 50%", (-10, 10), at_five - 50, " points")
    yield _lead("6.3", "With fewer, Meek accepts more", lead_points(s)[:five], _ABOVE_ZERO)
    yield _lead("6.3", "With more, Meek accepts less", lead_points(s)[five + 1 :], _BELOW_ZERO)


def _slack(s: Series) -> Iterator[Claim]:
    span = "0.1 to 1"
    yield _trend("6.4", "Acceptance falls as ε grows", s, span, _BELOW_ZERO)
    yield _gain("6.4", "Meek accepts 10% more than Greedy", s, "greedy", (5, 15))
    says = "Greedy's move rises with ε"
    yield Claim("6.4", says, f"Greedy's move, {span}", _ABOVE_ZERO, _drift(s, "greedy"), "%")
    says, slower = "Meek's move scales better", _drift(s, "meek") - _drift(s, "greedy")
    yield Claim("6.4", says, "Meek's rise − Greedy's", _BELOW_ZERO, slower, " points")


def _conclusion(every: list[Series]) -> Iterator[Claim]:
    pooled = Series([v for s in every for v in s.values], [t for s in every for t in s.trials])
    yield _lead("7", "Over all sweeps, Meek accepts more", lead_points(pooled), _ABOVE_ZERO)
    yield _move("7", "Over all sweeps, Meek moves less", pooled, "greedy", _BELOW_ZERO)
