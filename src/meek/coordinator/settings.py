"""The coordinator's limits. Each is a flag of `meek serve`; times are on the region's clock."""

from dataclasses import dataclass, field, fields, replace
from typing import Any


def _time(default_s: float, meaning: str) -> Any:
    return field(default=default_s, metadata={"help": meaning, "time": True})


def _count(default: int, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True, slots=True)
class Settings:
    turnout_s: float = _time(60, "Time for a phone to hear of a booking and react.")
    confirm_timeout_s: float = _time(120, "A phone that confirms must do so within this.")
    offline_grace_s: float = _time(120, "An offline phone keeps its bookings this long.")
    late_tolerance_s: float = _time(120, "A booking moves if its phone would be later than this.")
    start_grace_s: float = _time(300, "A booking moves if not seen to start this long after.")
    overrun_grace_s: float = _time(900, "A started task moves if it runs over by this.")
    position_max_age_s: float = _time(1800, "A phone with an older position gets no new work.")
    recovery_grace_s: float = _time(60, "Time for phones to be heard again after an outage.")
    keep_status_s: float = _time(86_400, "A finished task's retained status is cleared after this.")
    max_phones: int = _count(100_000, "Further phones are not enrolled.")
    max_open_tasks: int = _count(200_000, "Further tasks are rejected as overloaded.")
    max_backlog: int = _count(50_000, "With more requests waiting, tasks are rejected likewise.")
    supervisors: frozenset[str] = frozenset()

    def stretched(self, at_least_s: float) -> "Settings":
        """Raise the patience of a fast clock, on which a hiccup would look like a failure."""
        times = [f.name for f in fields(self) if "time" in f.metadata and f.name != "turnout_s"]
        longer: dict[str, Any] = {name: max(getattr(self, name), at_least_s) for name in times}
        longer["position_max_age_s"] = max(self.position_max_age_s, 5 * at_least_s)
        return replace(self, **longer)
