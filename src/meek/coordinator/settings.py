"""The coordinator's limits. Each is a flag of `meek serve`; times are on the region's clock."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from meek.coordinator.scheduling.posts import PostSettings


def _time(default_s: float, meaning: str) -> Any:
    """A time for which the coordinator bears with a phone."""
    return field(default=default_s, metadata={"help": meaning, "time": True, "patience": True})


def _choice(default_s: float, meaning: str) -> Any:
    """A time that shapes bookings."""
    return field(default=default_s, metadata={"help": meaning, "time": True})


def _count(default: int, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True, slots=True)
class Settings:
    turnout_s: float = _choice(60, "Time for a phone to hear of a booking and react.")
    confirm_timeout_s: float = _time(120, "A phone that confirms must do so within this.")
    offline_grace_s: float = _time(120, "An offline phone keeps every booking this long.")
    recall_s: float = _time(1800, "A silent phone's booking may move this long before leave_by.")
    late_tolerance_s: float = _time(120, "A late booking moves only to gain this much.")
    start_grace_s: float = _time(300, "A silent phone loses a booking this long after its start.")
    overrun_grace_s: float = _time(900, "A silent phone loses work this long after its end.")
    give_up_s: float = _time(21_600, "Unless at work, a task fails this long after its window.")
    travel_margin_s: float = _choice(0, "Added to each trip, so that fewer are late.")
    max_delay_s: float = _choice(300, "An urgent task starts within this of the soonest slot.")
    position_max_age_s: float = _time(1800, "A phone with an older position gets no new work.")
    recovery_grace_s: float = _time(60, "Time for phones to be heard again after an outage.")
    keep_status_s: float = _time(86_400, "A finished task's retained status is cleared after this.")
    max_phones: int = _count(100_000, "Further phones are not enrolled.")
    max_open_tasks: int = _count(200_000, "Further tasks are rejected as overloaded.")
    max_backlog: int = _count(50_000, "With more requests waiting, tasks are rejected likewise.")
    retain_s: float = math.inf
    """How long places are kept once they are of no more use."""
    posts: "PostSettings | None" = None
    """With none, no posts are suggested."""
    replan: bool = True
    """Whether PyVRP, where it is installed, rearranges flexible bookings."""
    supervisors: frozenset[str] = frozenset()

    @property
    def quiet_s(self) -> float:
        """Longer than a phone that stands still may go without reporting."""
        return 2 * self.start_grace_s

    def stretched(self, at_least_s: float) -> "Settings":
        """Raise the patience of a fast clock, on which a hiccup would look like a failure."""
        times = [f.name for f in fields(self) if "patience" in f.metadata]
        longer: dict[str, Any] = {name: max(getattr(self, name), at_least_s) for name in times}
        longer["position_max_age_s"] = max(self.position_max_age_s, 5 * at_least_s)
        return replace(self, **longer)
