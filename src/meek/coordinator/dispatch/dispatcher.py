"""The dispatcher as the service and the simulator see it."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.closures import RoadChanges
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.postings import Postings
from meek.coordinator.dispatch.promises import Promises
from meek.coordinator.dispatch.records import Belief, Fix, Snapshot, TaskRecord, Terms
from meek.coordinator.dispatch.region import Region
from meek.coordinator.dispatch.replans import Puzzle, Replans
from meek.coordinator.dispatch.reports import Reports
from meek.coordinator.dispatch.requests import Requests
from meek.coordinator.dispatch.submissions import Submissions, new_record
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.scheduling.verdicts import Rejection
from meek.coordinator.settings import Settings
from meek.protocol.decode import BadMessage
from meek.protocol.messages import TaskRequest
from meek.protocol.topics import REQUEST_OPS, Publication, Topics
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE


class Census(NamedTuple):
    phones: int
    phones_online: int
    open_tasks: int
    alerts: dict[str, int]
    """How many open tasks have each."""


class Dispatcher:
    """For each batch: `recall` the tasks that it `lacks`, `handle` each input, `tick`, `drain`."""

    def __init__(
        self,
        snapshot: Snapshot,
        settings: Settings,
        topics: Topics,
        policy: Policy,
        *,
        seed: int = 0,
        prime: Iterable[Task] = (),
        travel: Travel = STRAIGHT_LINE,
    ) -> None:
        schedule = Schedule((), travel.under(snapshot.roads.closures), settings.travel_margin_s)
        history = History([*prime, *snapshot.history])
        scheduler = Scheduler(
            schedule, policy, settings.turnout_s, seed, history, settings.max_delay_s
        )
        self._region = Region(snapshot, scheduler, settings, topics)
        self._roads = RoadChanges(self._region)
        self._replans, postings = Replans(self._region), Postings(self._region)
        self._promises = Promises(self._region, postings)
        submissions = Submissions(self._region, self._replans, postings)
        self._requests = Requests(self._region, self._promises, submissions, self._roads)
        self._reports = Reports(self._region)

    @property
    def next_due(self) -> float:
        """When `tick` may next have something to do. That is at once if it left work undone."""
        return min(self._promises.next_due, self._roads.next_due)

    def lacks(self, inputs: Iterable[Input]) -> set[str]:
        """Ids to look for among the finished tasks of the ledger."""
        return {i for message in inputs if (i := message.task_id) and not self._region.find(i)}

    def recall(self, finished: Iterable[TaskRecord]) -> None:
        self._region.finished.update((record.id, record) for record in finished)

    def handle(self, message: Input, now: float, refusal: Rejection | None = None) -> None:
        self._roads.catch_up(now)
        if message.kind in REQUEST_OPS:
            self._requests.answer(message, now, refusal)
        else:
            self._reports.hear(message, now)
            self._promises.keep(now)

    def tick(self, now: float) -> None:
        self._roads.catch_up(now)
        self._roads.check_some(now)
        self._promises.take_due(now)
        self._promises.keep(now)

    def puzzle(self, now: float, message: Input | None = None) -> Puzzle | None:
        """Replanning that is worth doing before this message is handled or, with none, while no
        request waits. `solve` it, in any thread, and `take` it. This changes no plan."""
        if not self._replans.possible:
            return None
        if message is None:
            return self._replans.to_improve(now)
        request = message.message
        if not isinstance(request, TaskRequest) or request.phone or message.retained:
            return None
        if request.priority == "emergency" or request.id in self._region.tasks:
            return None
        try:
            record = new_record(request, message.sender, min(now, message.received_at))
        except BadMessage:
            return None
        return self._replans.to_fit(record.task(), now)

    def take(self, puzzle: Puzzle, now: float) -> None:
        """A solved puzzle. One that was set for a message must be followed by that message."""
        self._replans.take(puzzle, now)
        self._promises.keep(now)

    def pause(self) -> None:
        """Phones cannot be heard, so no time limit runs out. A new dispatcher starts so."""
        self._promises.hearing_since = math.inf

    def resume(self, now: float) -> None:
        """Phones can be heard again, and all that they sent meanwhile has been handled."""
        self._promises.hearing_since = now
        self._roads.catch_up(now)
        self._promises.take_stock(now)
        self.tick(now)

    def set_aside(self, phone_id: str, now: float) -> None:
        """After a `PhoneFault`: treat the phone as retired, and forget all that it has said."""
        if phone := self._region.phones.get(phone_id):
            phone.enrolled, phone.left_at, phone.duty, phone.post = False, now, None, None
            phone.terms, phone.belief, phone.unbooked_work = Terms(), Belief(), None
            self._region.stand(phone, Fix(at=now), now)
            self._region.revise(phone)

    def shift_clock(self, by_s: float, now: float) -> None:
        """The clock was set while no task was open. Positions keep their age."""
        for phone in self._region.phones.values():
            belief = phone.belief
            belief.located_at, belief.spoke_at = belief.located_at + by_s, belief.spoke_at + by_s
            belief.fix = belief.fix and replace(belief.fix, at=min(belief.fix.at + by_s, now))
            phone.origin = replace(phone.origin, at=min(phone.origin.at + by_s, now))
            belief.dated_at, belief.clock.behind_s, belief.clock.odd = None, 0.0, None
            phone.left_at, phone.duty_sent_at = phone.left_at + by_s, 0.0
            self._region.save(phone)
        self.resume(now)

    def save_positions(self) -> None:
        """Have the next commit take the positions that were not worth one of their own."""
        region = self._region
        for name in region.unsaved & region.phones.keys():
            region.save(region.phones[name])
        region.unsaved.clear()

    def drain(self) -> Changes:
        return self._region.drain()

    def retained(self) -> Iterator[Publication]:
        """The closures, every plan and every open task's status, each as it stands when taken."""
        yield from self._roads.retained()
        region, plans = self._region, self._region.schedule.plans
        for name in sorted(region.phones, key=lambda n: not (n in plans and plans[n].bookings)):
            if (phone := region.phones.get(name)) and phone.revision:
                yield region.assignments(phone)
        for task_id in list(region.tasks):
            if record := region.tasks.get(task_id):
                yield self.status_of(record)

    def status_of(self, record: TaskRecord) -> Publication:
        return views.status(record, self._region.topics, self._region.epoch)

    def enrolled(self) -> set[str]:
        return {phone.id for phone in list(self._region.phones.values()) if phone.enrolled}

    @property
    def open_tasks(self) -> int:
        return len(self._region.tasks)

    def census(self) -> Census:
        phones = [phone for phone in list(self._region.phones.values()) if phone.enrolled]
        online = sum(phone.belief.offline_since is None for phone in phones)
        alerts = Counter(filter(None, map(views.alert_of, list(self._region.tasks.values()))))
        return Census(len(phones), online, self.open_tasks, dict(alerts))
