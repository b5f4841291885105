"""The flags that say how the phones of a run behave, and how they are planned for."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from meek.cli.fleet_options import realistic_option
from meek.cli.options import bundle, option
from meek.cli.values import DURATION

if TYPE_CHECKING:
    from meek.coordinator.settings import Settings
    from meek.lab.conditions import Conditions

SIMULATED_TURNOUT_HELP = (
    "Time allowed for a phone to hear and react.  [default: 0s, or 60s with --realistic]"
)


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    realistic: bool = False
    travel_margin_s: float | None = None
    max_delay_s: float | None = None

    def conditions(self, seed: int, settings: "Settings") -> "Conditions":
        from meek.lab.conditions import Conditions
        from meek.phone_agent.habits import Habits
        from meek.phone_agent.realism import Realism

        habits = Habits(seed=seed, realism=Realism() if self.realistic else None)
        if self.travel_margin_s is not None:
            settings = replace(settings, travel_margin_s=self.travel_margin_s)
        if self.max_delay_s is not None:
            settings = replace(settings, max_delay_s=self.max_delay_s)
        return Conditions(settings, habits)

    def simulated(self, seed: int, turnout_s: float | None) -> "Conditions":
        from meek.coordinator.settings import Settings

        settings = Settings()
        if turnout_s is not None or not self.realistic:
            settings = replace(settings, turnout_s=turnout_s or 0.0)
        return self.conditions(seed, settings)


run_options = bundle(
    "flags",
    RunFlags,
    [
        realistic_option,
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
