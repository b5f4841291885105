"""All that is known of one person, and must outlast a restart. Times are on the region's clock."""

import math
from typing import Literal

from pydantic import BaseModel

from meek.protocol.messages import Assignment, Assignments
from meek.travel.geo import Place

Step = Literal["accept", "decline", "arrive", "extend", "done"]
Kind = Step | Literal["on_duty", "off_duty"]
Stage = Literal["new", "accepted", "arrived", "done", "declined"]
Source = Literal["page", "owntracks", "traccar", "task", "home"]
Loudness = Literal["quiet", "routine", "urgent", "emergency"]
STAGE_AFTER: dict[Kind, Stage] = {
    "accept": "accepted",
    "arrive": "arrived",
    "done": "done",
    "decline": "declined",
}
_HEARD = 64
_STAGES: tuple[Stage, ...] = ("new", "accepted", "arrived", "done", "declined")
_STAGE_OF_STATE: dict[str, Stage] = {"confirmed": "accepted", "started": "arrived"}


class Fix(BaseModel):
    lat: float
    lon: float
    at: float
    source: Source

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


class Answer(BaseModel):
    """A press of a button."""

    id: str
    kind: Kind
    at: float
    held_until: float | None
    """The coordinator can take nothing back, so a slip has time to be undone. None once firm."""
    until: float = 0.0
    """For more time: when the work will end."""
    sent: bool = False


class Job(BaseModel):
    """A booking, with what its person has been told of it, and has said."""

    entry: Assignment
    answers: list[Answer] = []
    told: Assignment | None = None
    told_at: float = 0.0
    reminders: int = 0
    asked: list[str] = []
    """The prompts that have been sent."""
    ended_at: float | None = None
    """When it left the plan."""

    @property
    def leave_by(self) -> float:
        return self.entry.leave_by.timestamp()

    @property
    def stage(self) -> Stage:
        """Answers that may yet be undone count."""
        stages = [STAGE_AFTER.get(answer.kind, "new") for answer in self.answers]
        return max([_STAGE_OF_STATE.get(self.entry.state, "new"), *stages], key=_STAGES.index)

    def has(self, name: str) -> bool:
        return any(answer.id == name for answer in self.answers)

    def is_past(self, stage: Stage) -> bool:
        return _STAGES.index(self.stage) >= _STAGES.index(stage)

    @property
    def arrived_at(self) -> float:
        """Infinite until a press of Arrived can no longer be undone."""
        firm = (a.at for a in self.answers if a.kind == "arrive" and a.held_until is None)
        return next(firm, math.inf)

    @property
    def own_end(self) -> float:
        """By the person's own word. The coordinator's estimate grows without one."""
        start = self.entry.start.timestamp()
        arrived_at = next((a.at for a in self.answers if a.kind == "arrive"), start)
        return max([arrived_at + self.entry.duration_s, *(answer.until for answer in self.answers)])


class Alert(BaseModel):
    task: str = ""
    booking: int = 0
    title: str
    body: str
    loudness: Loudness
    buttons: list[Step] = []
    at: float
    sending: list[str] = []
    delivered: list[str] = []
    """Like `sending`, the addresses' fingerprints."""


class Memory(BaseModel):
    plan: Assignments | None = None
    """Without its entries, which are in `jobs`."""
    jobs: list[Job] = []
    ended: list[Job] = []
    duty: list[Answer] = []
    """The last firm word, and any since."""
    heard: list[str] = []
    """The ids of the latest answers, since a page with a poor signal sends them twice."""
    fix: Fix | None = None
    """Where they were last really seen."""
    reported: Fix | None = None
    """What the coordinator was last told."""
    outbox: list[Alert] = []
    waypoints: str = ""
    """The last command to their OwnTracks app."""

    @property
    def ahead(self) -> list[Job]:
        return [job for job in self.jobs if not job.is_past("done")]

    @property
    def all_jobs(self) -> list[Job]:
        return [*self.ended, *self.jobs]

    def job(self, task: str, booking: int) -> Job | None:
        return next((j for j in self.all_jobs if j.entry.key == (task, booking)), None)

    def is_new(self, name: str) -> bool:
        """Note an answer's id."""
        new = name not in self.heard
        self.heard = [*self.heard, name][-_HEARD:] if new else self.heard
        return new

    def answer_lists(self) -> list[list[Answer]]:
        return [self.duty, *(job.answers for job in self.all_jobs)]

    def rewind(self, now: float) -> None:
        """The region's clock was set back, and nothing can have happened after `now`."""
        answers = [answer for answers in self.answer_lists() for answer in answers]
        dated: list[Fix | Answer | Alert | None] = [self.fix, self.reported, *answers, *self.outbox]
        for thing in dated:
            if thing and thing.at > now:
                thing.at = now
                if isinstance(thing, Answer) and thing.held_until is not None:
                    thing.held_until = now
        for job in self.jobs:
            job.told_at = min(job.told_at, now)
