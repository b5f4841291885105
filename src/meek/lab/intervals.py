"""A mean with its 95% confidence interval."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, slots=True)
class Interval:
    mean: float
    low: float
    high: float


def worded(found: Interval | None, unit: str = "") -> str:
    if found is None:
        return "-"
    form = "+z.2f" if max(-found.low, found.high) < 1 else "+z.1f"
    return f"{found.mean:{form}}{unit} ({found.low:{form}} to {found.high:{form}})"


def interval(samples: ArrayLike) -> Interval | None:
    """Student's interval over independent samples, less any NaN. None if under two are left."""
    values = np.asarray(samples, np.float64)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return None
    mean = float(values.mean())
    margin = _student_95(len(values) - 1) * float(values.std(ddof=1)) / math.sqrt(len(values))
    return Interval(mean, mean - margin, mean + margin)


@cache
def _student_95(degrees: int) -> float:
    """With t = √degrees · tan θ, the density of θ is a power of its cosine. This spares SciPy."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(np.interp(0.95 * mass[-1], mass, edges[1:]))
