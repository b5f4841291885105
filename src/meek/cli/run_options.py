"""The flags that say how the phones of a run behave, and how they are planned for."""

import functools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from meek.cli.fleet_options import realistic_option
from meek.cli.options import Function, bundle, option
from meek.cli.planning_options import PlanningFlags, planning_options
from meek.cli.roads_options import roads_option
from meek.cli.values import DURATION, number
from meek.protocol import limits
from meek.protocol.errors import MeekError

if TYPE_CHECKING:
    from meek.coordinator.settings import Settings
    from meek.lab.conditions import Conditions
    from meek.travel.model import Travel

SIMULATED_TURNOUT_HELP = (
    "Time allowed for a phone to hear and react.  [default: 0s, or 60s with --realistic]"
)


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    planning: PlanningFlags = field(default_factory=PlanningFlags)
    travel: "Travel | None" = None
    straight_speed_kmh: float | None = None
    realistic: bool = False
    travel_margin_s: float | None = None
    max_delay_s: float | None = None

    def conditions(self, seed: int, settings: "Settings") -> "Conditions":
        from meek.lab.conditions import Conditions
        from meek.phone_agent.emulated.habits import Habits
        from meek.phone_agent.emulated.realism import Realism
        from meek.travel.straight import STRAIGHT_LINE

        travel = self.travel or STRAIGHT_LINE
        if self.straight_speed_kmh and not (travel.path and self.realistic):
            raise MeekError("--plan-straight needs --roads for phones to drive, and --realistic")
        settings = self.planning.apply(settings)
        habits = Habits(
            travel=travel,
            stated_speed_kmh=self.straight_speed_kmh,
            seed=seed,
            takes_posts=settings.posts is not None,
            realism=Realism() if self.realistic else None,
        )
        if self.travel_margin_s is not None:
            settings = replace(settings, travel_margin_s=self.travel_margin_s)
        if self.max_delay_s is not None:
            settings = replace(settings, max_delay_s=self.max_delay_s)
        return Conditions(settings, habits, STRAIGHT_LINE if self.straight_speed_kmh else travel)

    def simulated(self, seed: int, turnout_s: float | None) -> "Conditions":
        from meek.coordinator.settings import Settings

        settings = Settings()
        if turnout_s is not None or not self.realistic:
            settings = replace(settings, turnout_s=turnout_s or 0.0)
        return self.conditions(seed, settings)


_own_options = bundle(
    "flags",
    RunFlags,
    [
        realistic_option,
        option(
            "--plan-straight",
            "straight_speed_kmh",
            metavar="KMH",
            type=number(limits.MIN_SPEED_KMH, limits.MAX_SPEED_KMH),
            help="Plan by straight lines at this speed, while the phones drive the --roads.",
        ),
        option(
            "--travel-margin",
            "travel_margin_s",
            type=DURATION,
            help="Time added to each planned trip, so that fewer are late.  [default: 0s]",
        ),
        option(
            "--max-delay",
            "max_delay_s",
            type=DURATION,
            help="An urgent task starts within this of the soonest slot.  [default: 5m]",
        ),
    ],
)


def run_options(function: Function) -> Function:
    """Passes the command `flags`, a `RunFlags`."""

    @functools.wraps(function)
    def merged(flags: RunFlags, planning: PlanningFlags, travel: "Travel", **values: Any) -> Any:
        return function(flags=replace(flags, planning=planning, travel=travel), **values)

    return _own_options(roads_option(planning_options(merged)))
