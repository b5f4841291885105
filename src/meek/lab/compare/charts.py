"""The report's plots and its map, each as a data URI."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from meek.coordinator.scheduling.policies.lattice import Area
from meek.lab.compare.results import HINDSIGHT, FleetResults, Result, Score
from meek.lab.compare.tables import label
from meek.lab.outcomes import one_each
from meek.lab.plots import Style, figure, styles
from meek.protocol.text import printable
from meek.travel.geo import KM_PER_DEGREE, Floats, Place

_MOST_CAPABILITIES = 8
_MOST_TICKS = 8
_SHIFT = 0.025
_MEASURES: dict[str, Callable[[Score], float | None]] = {
    "Tasks accepted, %": lambda s: 100 * s.measures.acceptance_rate,
    "Mean move, km": lambda s: s.measures.mean_move_km,
    "90th-percentile wait, min": lambda s: None if s.p90_wait_s is None else s.p90_wait_s / 60,
}
_REASON_COLOURS = {"all_busy": "#d55e00", "too_far": "#0072b2", "no_capable_phone": "#cc79a7"}
_OTHER_REASON = "#333333"


def overview(fleets: Sequence[FleetResults]) -> dict[str, str]:
    """By title: lines over the fleet's size, or bars where there is one fleet."""
    charts, looks = {}, _looks(fleets[0])
    for title, value in _MEASURES.items():
        drawn, axes = figure(3.6, 3.2 if len(fleets) > 1 else 2.4)
        axes.set_title(title, loc="left", fontsize=11)
        values = np.array([[value(r.overall) for r in f.results] for f in fleets], np.float64)
        if len(fleets) > 1:
            _lines(axes, fleets, values, looks)
        else:
            _bars(axes, fleets[0].results, values[0], looks)
        charts[title] = _svg(drawn)
    return charts


def by_capability(fleet: FleetResults) -> str:
    drawn, axes = figure(10, 2.8)
    names = list(fleet.results[0].by_capability)[:_MOST_CAPABILITIES]
    width, looks = 0.8 / len(fleet.results), _looks(fleet)
    for i, result in enumerate(fleet.results):
        rates = [100 * result.by_capability[name].measures.acceptance_rate for name in names]
        x = np.arange(len(names)) - 0.4 + (i + 0.5) * width
        axes.bar(x, rates, 0.9 * width, color=looks[result.policy].colour, label=label(result))
    axes.set_xticks(range(len(names)), [printable(n)[:16] for n in names], parse_math=False)
    axes.set_ylim(0, 100)
    axes.set_title("Tasks accepted, %", loc="left", fontsize=11)
    drawn.legend(loc="outside right center", frameon=False)
    return _svg(drawn)


def rejection_map(fleet: FleetResults) -> tuple[str, int]:
    """One panel a policy, and how many tasks lie too far from the rest to be shown."""
    places = [outcome.task.place for outcome in one_each(fleet.results[0].outcomes)]
    area = Area.around(np.array([place.xyz for place in places]).T)
    km, homes_km = _projected(places, area), _projected([p.place for p in fleet.phones], area)
    corner = _projected([Place(area.north, area.east)], area)[:, 0]
    half_km = np.maximum(np.abs(corner), np.abs(corner).max() / 3) * 1.06
    columns = min(3, len(fleet.results))
    rows = math.ceil(len(fleet.results) / columns)
    height_in = min(4.2, 3.1 * half_km[1] / half_km[0]) + 0.6
    drawn = Figure((3.4 * columns, rows * height_in + 0.4), layout="constrained")
    for i, result in enumerate(fleet.results):
        axes = drawn.add_subplot(rows, columns, i + 1, aspect="equal")
        _panel(axes, result, km, homes_km)
        axes.set(xlim=(-half_km[0], half_km[0]), ylim=(-half_km[1], half_km[1]))
    drawn.legend(handles=_key(fleet), loc="outside lower center", ncols=columns * 2, frameon=False)
    outside = int((np.abs(km) > half_km[:, None]).any(axis=0).sum())
    return _uri(drawn, "png", "image/png"), outside


def _looks(fleet: FleetResults) -> dict[str, Style]:
    looks = styles([result.policy for result in fleet.results])
    return looks | {HINDSIGHT: Style("#000000", "x")}


def _lines(
    axes: Axes, fleets: Sequence[FleetResults], values: Floats, looks: dict[str, Style]
) -> None:
    sizes = [len(fleet.phones) for fleet in fleets]
    results = fleets[0].results
    # Policies often coincide. Side by side, and with gaps in their lines, each still shows.
    step = min(_SHIFT * (sizes[-1] - sizes[0]), min(np.diff(sizes)) / (len(results) + 1))
    for i, (result, line) in enumerate(zip(results, values.T, strict=True)):
        look, x = looks[result.policy], np.array(sizes) + (i - (len(results) - 1) / 2) * step
        (drawn,) = axes.plot(x, line, color=look.colour, label=label(result), linewidth=1)
        drawn.set(marker=look.marker, markersize=4, linestyle=(2 * i, (5 + i, 3)))
    axes.set_xlabel("Phones")
    if len(sizes) <= _MOST_TICKS:
        axes.set_xticks(sizes)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)


def _bars(axes: Axes, results: Sequence[Result], values: Floats, looks: dict[str, Style]) -> None:
    colours = [looks[result.policy].colour for result in results]
    bars = axes.barh([label(result) for result in results], np.nan_to_num(values), color=colours)
    axes.bar_label(bars, ["-" if np.isnan(v) else f"{v:,.1f}" for v in values], padding=2)
    axes.margins(x=0.2)
    axes.grid(visible=False, axis="y")
    axes.invert_yaxis()


def _projected(places: Sequence[Place], area: Area) -> Floats:
    """Kilometres east and north of the area's middle."""
    lat, lon = np.array([(place.lat, place.lon) for place in places]).T
    middle_lat, middle_lon = (area.south + area.north) / 2, (area.west + area.east) / 2
    east = ((lon - middle_lon + 180) % 360 - 180) * math.cos(math.radians(middle_lat))
    return np.array([east * KM_PER_DEGREE, (lat - middle_lat) * KM_PER_DEGREE])


def _panel(axes: Axes, result: Result, km: Floats, homes_km: Floats) -> None:
    outcomes = one_each(result.outcomes)
    rejected = np.array([not outcome.accepted for outcome in outcomes])
    reasons = [outcome.reason or "" for outcome in outcomes if not outcome.accepted]
    colours = [_REASON_COLOURS.get(reason, _OTHER_REASON) for reason in reasons]
    (x, y), (home_x, home_y) = km, homes_km
    size = 5 if len(rejected) > 500 else 20
    axes.scatter(x[~rejected], y[~rejected], s=size, c="#d4d4d4", linewidths=0)
    axes.scatter(x[rejected], y[rejected], s=1.6 * size, c=colours, alpha=0.65, linewidths=0)
    axes.scatter(home_x, home_y, s=22, marker="^", c="white", edgecolors="k", linewidths=0.7)
    axes.set_title(f"{label(result)}: {len(reasons):,} rejected", fontsize=10)
    axes.tick_params(labelsize=8)


def _key(fleet: FleetResults) -> list[Line2D]:
    reasons = sorted({reason for result in fleet.results for reason in result.rejections})
    dots = {"accepted": "#d4d4d4"} | {r: _REASON_COLOURS.get(r, _OTHER_REASON) for r in reasons}
    key = [Line2D([], [], ls="", marker="o", color=c, label=name) for name, c in dots.items()]
    return [*key, Line2D([], [], ls="", marker="^", mfc="white", mec="k", label="phone at first")]


def _svg(drawn: Figure) -> str:
    # Text is left to the browser, which has the scripts that matplotlib's font lacks.
    fonts = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "meek"})
    with fonts, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        return _uri(drawn, "svg", "image/svg+xml")


def _uri(drawn: Figure, form: str, media_type: str) -> str:
    data = io.BytesIO()
    drawn.savefig(data, format=form, dpi=130, metadata={"Date": None})
    return f"data:{media_type};base64,{base64.b64encode(data.getvalue()).decode()}"
