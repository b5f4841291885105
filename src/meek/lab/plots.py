"""The look that every plot shares. Importing this needs matplotlib, from the `lab` extra."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers tell apart.
_COLOURS = ["#7f7f7f", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
_MARKERS = "^soDvPX"


@dataclass(frozen=True, slots=True)
class Style:
    colour: str
    marker: str
    weight: float = 1.0
    """Policies often coincide, so each is drawn thinner than the one beneath it."""


def styles(policies: list[str]) -> dict[str, Style]:
    """The paper's three policies look the same in every plot, whatever stands beside them."""
    order = list(dict.fromkeys(["random", "greedy", "meek", *policies]))
    weights = {name: 2 - i / max(1, len(policies) - 1) for i, name in enumerate(policies)}
    return {
        name: Style(_COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)], weights[name])
        for i, name in enumerate(order)
        if name in weights
    }


def figure(width_in: float, height_in: float) -> tuple[Figure, Axes]:
    made = Figure((width_in, height_in), layout="constrained")
    axes = made.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(axis="y", color="#e5e5e5")
    return made, axes
