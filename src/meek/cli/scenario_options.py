"""The flags that reshape a scenario before it is run."""

from dataclasses import replace
from typing import TYPE_CHECKING

from meek.cli.options import option
from meek.cli.values import DURATION

if TYPE_CHECKING:
    from meek.lab.scenario import Scenario

flexible_option = option(
    "--flexible-over",
    "flexible_over_s",
    type=DURATION,
    help="Make every task flexible whose start has more room than this, such as 1h.",
)


def reshaped(scenario: "Scenario", limit: int | None, flexible_over_s: float | None) -> "Scenario":
    scenario = replace(scenario, tasks=scenario.tasks[:limit])
    return scenario if flexible_over_s is None else scenario.flexible_over(flexible_over_s)
