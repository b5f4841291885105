"""The paper's eight figures: means over the trials, with bars of one standard deviation."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from meek.lab.paper.setting import Sweep
from meek.lab.paper.trials import Series, mean_and_sd
from meek.lab.plots import figure, styles
from meek.travel.geo import Floats


def draw_figures(results: Mapping[Sweep, Series], folder: Path) -> None:
    number = 0
    for sweep, series in results.items():
        for name, title, axis, values in (
            ("acceptance", "Acceptance rate", "Tasks accepted, %", series.accepted),
            ("move", "Movement cost", "Mean move per accepted task, km", series.move_km),
        ):
            number += 1
            drawn = _plot(sweep, series.policies, values)
            drawn.axes[0].set_title(f"Figure {number}. {title}", loc="left")
            drawn.axes[0].set_ylabel(axis)
            drawn.savefig(folder / f"{number}-{name}-{sweep.name}.png", dpi=110)


def _plot(sweep: Sweep, policies: list[str], values: Callable[[str], Floats]) -> Figure:
    drawn, axes = figure(6, 4)
    x, looks = np.array(sweep.values, np.float64), styles(policies)
    for policy in policies:
        mean, sd = np.array([mean_and_sd(trials) for trials in values(policy)], np.float64).T
        look = looks[policy]
        axes.errorbar(
            x,
            mean,
            sd,
            label=policy,
            color=look.colour,
            marker=look.marker,
            markersize=3.5 * look.weight,
            linewidth=look.weight,
            elinewidth=0.6 * look.weight,
            capsize=2 * look.weight,
        )
    axes.set_xticks(x, [f"{value:g}" for value in x])
    axes.set_xlabel(sweep.axis)
    axes.set_ylim(bottom=0)
    drawn.legend(loc="outside lower center", ncols=min(5, len(policies)), frameon=False)
    return drawn
