"""The flags that say how the phones of a run behave, and how they are planned for."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from meek.cli.fleet_options import realistic_option
from meek.cli.options import bundle

if TYPE_CHECKING:
    from meek.coordinator.settings import Settings
    from meek.lab.conditions import Conditions

SIMULATED_TURNOUT_HELP = (
    "Time allowed for a phone to hear and react.  [default: 0s, or 60s with --realistic]"
)


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    realistic: bool = False

    def conditions(self, seed: int, settings: "Settings") -> "Conditions":
        from meek.lab.conditions import Conditions
        from meek.phone_agent.habits import Habits
        from meek.phone_agent.realism import Realism

        habits = Habits(seed=seed, realism=Realism() if self.realistic else None)
        return Conditions(settings, habits)

    def simulated(self, seed: int, turnout_s: float | None) -> "Conditions":
        from meek.coordinator.settings import Settings

        settings = Settings()
        if turnout_s is not None or not self.realistic:
            settings = replace(settings, turnout_s=turnout_s or 0.0)
        return self.conditions(seed, settings)


run_options = bundle("flags", RunFlags, [realistic_option])
