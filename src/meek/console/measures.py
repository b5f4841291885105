"""Acceptance, mean move and mean wait, and the course that each has run."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

_POINTS = 48


def running_measures(tasks: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Each measure is a series over the tasks in order of arrival, whose last value covers all."""
    ordered = sorted(tasks, key=itemgetter("received_at"))
    step = len(ordered) // _POINTS + 1
    accepted, move_km, wait_s = 0, 0.0, 0.0
    series: dict[str, list[float]] = {"acceptance_rate": [], "mean_move_km": [], "mean_wait_s": []}
    for seen, task in enumerate(ordered, 1):
        if task["start"] is not None:
            accepted += 1
            move_km += task["distance_km"] or 0.0
            wait_s += task["start"] - max(task["not_before"], task["received_at"])
        if (len(ordered) - seen) % step == 0:
            series["acceptance_rate"].append(accepted / seen)
            if accepted:
                series["mean_move_km"].append(move_km / accepted)
                series["mean_wait_s"].append(wait_s / accepted)
    return {"tasks": len(ordered), "accepted": accepted, **series}
