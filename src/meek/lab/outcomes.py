"""What became of each task in a run, and the measures taken from that."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from statistics import fmean

from meek.coordinator.scheduling.model import Phone, Task
from meek.travel.geo import Place
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE

# Work is late when it begins more than this after the latest start that its window allows.
LATE_AFTER_S = 120.0


@dataclass(frozen=True, slots=True)
class Fate:
    """How an accepted task went for one member, where phones need not do as booked."""

    task_state: str
    state: str
    began: float | None
    """When somebody truly began it, whatever the coordinator came to believe."""
    ended: float | None
    moved: bool
    """To another phone, other than to make room."""
    alerted: bool
    """Its status showed an alert or a failure at the moment when it came to count as late."""
    failed_at_work: bool
    """While its responder was doing it and had a signal."""
    moved_at_work: bool


@dataclass(frozen=True, slots=True)
class PostMove:
    phone: str
    leave: float
    post: Place
    km: float
    """As far as it got."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """Of a task, or of one member of its team."""

    task: Task
    phone: str | None = None
    start: float | None = None
    reason: str | None = None
    move_km: float = 0.0
    fate: Fate | None = None

    @property
    def accepted(self) -> bool:
        return self.phone is not None or self.fate is not None

    @property
    def began(self) -> float | None:
        return self.fate.began if self.fate else self.start

    @property
    def late_s(self) -> float | None:
        return None if self.began is None else max(0.0, self.began - self.task.start_by)


@dataclass(frozen=True, slots=True)
class Run:
    outcomes: list[Outcome]
    post_moves: Sequence[PostMove] = ()
    phone_changes: int = 0
    """Flexible bookings that went to another phone to make room."""
    turned_round: Sequence[PostMove] = ()
    """Trips to flexible bookings that an emergency cut short."""


@dataclass(frozen=True, slots=True)
class Measures:
    """A team counts as one task. The means are over members, and None with nothing accepted."""

    tasks: int
    accepted: int
    acceptance_rate: float
    mean_move_km: float | None
    mean_wait_s: float | None


@dataclass(frozen=True, slots=True)
class Fulfilment:
    """Counts of accepted tasks. What befell one member of a team befell its task."""

    done: int
    failed: int
    failed_at_work: int
    short_handed: int
    """Done, though a member was lost."""
    moved: int
    moved_at_work: int
    on_time: int
    late: int
    late_alerted: int
    never_begun: int
    """Neither late nor on time, since somebody never came."""


def with_moves(
    outcomes: Sequence[Outcome], phones: Sequence[Phone], travel: Travel = STRAIGHT_LINE
) -> list[Outcome]:
    """Take each move from the final plans, since a later booking may have gone in ahead of it."""
    plans: dict[str, list[tuple[float, float, int]]] = defaultdict(list)
    for index, outcome in enumerate(outcomes):
        if outcome.phone is not None and outcome.start is not None:
            plans[outcome.phone].append((outcome.start, outcome.task.duration_s, index))
    moved = list(outcomes)
    for phone in phones:
        place = phone.place
        for *_, index in sorted(plans[phone.id]):
            task = moved[index].task
            moved[index] = replace(
                moved[index], move_km=travel.trip(place, task.place, phone.pace).distance_km
            )
            place = task.place
    return moved


def one_each(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """One outcome for each task. A team's members are booked all or none, so any stands for it."""
    return list({outcome.task.id: outcome for outcome in outcomes}.values())


def rejections(outcomes: Sequence[Outcome]) -> dict[str, int]:
    """Tasks by the reason for their rejection, the commonest first."""
    reasons = Counter(o.reason or "unknown" for o in one_each(outcomes) if not o.accepted)
    return dict(reasons.most_common())


def waits_s(outcomes: Sequence[Outcome]) -> list[float]:
    """From the window's opening to the start. No window opens before its task arrives."""
    return [
        o.began - max(o.task.not_before, o.task.arrival) for o in outcomes if o.began is not None
    ]


def measure(outcomes: Sequence[Outcome]) -> Measures:
    moves = [outcome.move_km for outcome in outcomes if outcome.began is not None]
    tasks = one_each(outcomes)
    accepted = sum(outcome.accepted for outcome in tasks)
    return Measures(
        tasks=len(tasks),
        accepted=accepted,
        acceptance_rate=accepted / len(tasks) if tasks else 0.0,
        mean_move_km=fmean(moves) if moves else None,
        mean_wait_s=fmean(waits_s(outcomes)) if moves else None,
    )


def fulfilment(outcomes: Sequence[Outcome]) -> Fulfilment:
    befell: dict[str, set[str]] = defaultdict(set)
    for outcome in outcomes:
        if fate := outcome.fate:
            late = (outcome.late_s or 0) > LATE_AFTER_S
            marks = {
                fate.task_state: True,
                "failed_at_work": fate.failed_at_work,
                "short_handed": fate.task_state == "done" and fate.state == "failed",
                "moved": fate.moved,
                "moved_at_work": fate.moved_at_work,
                "late": late,
                "unwarned": late and not fate.alerted,
                "never_begun": fate.began is None,
            }
            befell[outcome.task.id].update(name for name, true in marks.items() if true)
    counts: Counter[str] = Counter()
    for events in befell.values():
        if "late" in events:
            events.discard("never_begun")
        counts.update(events)
    counts["late_alerted"] = counts["late"] - counts["unwarned"]
    counts["on_time"] = len(befell) - counts["late"] - counts["never_begun"]
    return Fulfilment(*(counts[field.name] for field in fields(Fulfilment)))
