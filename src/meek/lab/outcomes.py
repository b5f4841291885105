"""What became of each task in a run, and the measures taken from that."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from meek.coordinator.scheduling.model import Phone, Task
from meek.travel.geo import distance_km


@dataclass(frozen=True, slots=True)
class Outcome:
    """Of a task, or of one member of its team."""

    task: Task
    phone: str | None = None
    start: float | None = None
    reason: str | None = None
    move_km: float = 0.0


@dataclass(frozen=True, slots=True)
class Measures:
    """A team counts as one task. The means are over members, and None with nothing accepted."""

    tasks: int
    accepted: int
    acceptance_rate: float
    mean_move_km: float | None
    mean_wait_s: float | None


def with_moves(outcomes: Sequence[Outcome], phones: Sequence[Phone]) -> list[Outcome]:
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
            moved[index] = replace(moved[index], move_km=distance_km(place, task.place))
            place = task.place
    return moved


def one_each(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """One outcome for each task. A team's members are booked all or none, so any stands for it."""
    return list({outcome.task.id: outcome for outcome in outcomes}.values())


def rejections(outcomes: Sequence[Outcome]) -> dict[str, int]:
    """Tasks by the reason for their rejection, the commonest first."""
    reasons = Counter(o.reason or "unknown" for o in one_each(outcomes) if o.phone is None)
    return dict(reasons.most_common())


def waits_s(outcomes: Sequence[Outcome]) -> list[float]:
    """From the window's opening to the start. No window opens before its task arrives."""
    return [
        o.start - max(o.task.not_before, o.task.arrival) for o in outcomes if o.start is not None
    ]


def measure(outcomes: Sequence[Outcome]) -> Measures:
    moves = [outcome.move_km for outcome in outcomes if outcome.phone is not None]
    tasks = one_each(outcomes)
    accepted = sum(outcome.phone is not None for outcome in tasks)
    return Measures(
        tasks=len(tasks),
        accepted=accepted,
        acceptance_rate=accepted / len(tasks) if tasks else 0.0,
        mean_move_km=fmean(moves) if moves else None,
        mean_wait_s=fmean(waits_s(outcomes)) if moves else None,
    )
