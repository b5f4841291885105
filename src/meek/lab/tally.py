"""What truly became of each task, beside what its submitter was told."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from meek.coordinator.scheduling.model import Task
from meek.lab.outcomes import LATE_AFTER_S, Fate, Outcome, PostMove
from meek.lab.scenario import MemberKey, Scenario
from meek.phone_agent.emulated.habits import Witness
from meek.protocol.messages import Reply, Status, TeamMember
from meek.travel.geo import Place


@dataclass(slots=True)
class _Visit:
    phone: str
    booking: int
    began: float
    moved_km: float
    ended: float = math.inf


@dataclass(slots=True)
class _Story:
    """One task's statuses, boiled down."""

    last: Status
    warnings: list[tuple[float, bool]] = field(default_factory=list)
    """When each came, and whether it showed an alert or a failure."""
    moved: set[int] = field(default_factory=set)
    losses: list[tuple[int, int, float, str]] = field(default_factory=list)
    """Each booking that was taken from its phone: the member, its number, when, and how."""

    def warned(self, at: float) -> bool:
        return next((warns for since, warns in reversed(self.warnings) if since <= at), False)


class Tally(Witness):
    """Give it to the phones as their witness, and pass it every reply and status."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.replies: dict[str, Reply] = {}
        self.post_moves: list[PostMove] = []
        self.phone_changes = 0
        self._stories: dict[str, _Story] = {}
        self._members: dict[tuple[str, int | None], int] = {}
        self._visits: dict[str, list[_Visit]] = defaultdict(list)
        self._gaps: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def on_scene_s(self, task: str, booking: int) -> float | None:
        # A plan may outrun the first status, whose bookings are numbered in the team's order.
        key: MemberKey = (task, self._members.get((task, booking), booking - 1))
        return self._scenario.actual_s.get(key)

    def began(self, phone: str, task: str, booking: int, at: float, moved_km: float) -> None:
        self._visits[task].append(_Visit(phone, booking, at, moved_km))

    def ended(self, phone: str, task: str, booking: int, at: float) -> None:
        for visit in self._visits[task]:
            if visit.booking == booking:
                visit.ended = at

    def signal(self, phone: str, present: bool, at: float) -> None:
        gaps = self._gaps[phone]
        gaps.append((gaps.pop()[0], at) if present else (at, math.inf))

    def went_to_post(self, phone: str, post: Place, left_at: float, moved_km: float) -> None:
        self.post_moves.append(PostMove(phone, left_at, post, moved_km))

    def told(self, status: Status) -> None:
        story = self._stories.setdefault(status.id, _Story(status))
        if status.revision < story.last.revision:
            return
        at = status.at.timestamp()
        story.warnings.append((at, bool(status.alert) or status.state == "failed"))
        for member, (old, new) in enumerate(
            zip(parts_of(story.last), parts_of(status), strict=False)
        ):
            self._members[status.id, new.booking] = member
            if new.phone != old.phone and new.reason == "replanned":
                self.phone_changes += 1
            elif new.phone != old.phone:
                story.moved.add(member)
            if old.booking and new.booking != old.booking:
                story.losses.append((member, old.booking, at, "moved"))
            elif old.booking and new.state == "failed" != old.state:
                story.losses.append((member, old.booking, at, "failed"))
        story.last = status

    def outcomes(self) -> list[Outcome]:
        """Once every task has been answered, and those that were accepted have ended."""
        return [outcome for task in self._scenario.tasks for outcome in self._outcomes(task)]

    def _outcomes(self, task: Task) -> Iterator[Outcome]:
        reply = self.replies[task.id]
        if reply.outcome != "accepted":
            yield from (Outcome(member, reason=reply.reason) for member in task.members)
            return
        story = self._stories[task.id]
        for member, part in zip(task.members, parts_of(story.last), strict=True):
            visits = [
                visit
                for visit in self._visits[task.id]
                if self._members.get((task.id, visit.booking)) == member.member
            ]
            first = min(visits, key=lambda visit: visit.began, default=None)
            taken = {
                how
                for whose, booking, at, how in story.losses
                for visit in visits
                if (whose, booking) == (member.member, visit.booking)
                and self._heard_at_work(visit, at)
            }
            fate = Fate(
                task_state=story.last.state,
                state=part.state,
                began=first.began if first else None,
                ended=first.ended if first and first.ended < math.inf else None,
                moved=member.member in story.moved,
                alerted=story.warned(member.start_by + LATE_AFTER_S),
                failed_at_work="failed" in taken,
                moved_at_work="moved" in taken,
            )
            start = part.start.timestamp() if part.start else None
            moved_km = first.moved_km if first else 0.0
            yield Outcome(member, part.phone, start, part.reason, moved_km, fate)

    def _heard_at_work(self, visit: _Visit, at: float) -> bool:
        dark = any(lost <= at < back for lost, back in self._gaps[visit.phone])
        return visit.began <= at < visit.ended and not dark


def parts_of(status: Status) -> list[Status | TeamMember]:
    return [*status.team] if status.team else [status]
