"""The dispatcher as the service sees it."""

import math
from collections.abc import Iterable, Iterator

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.board import Board
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.promises import Promises
from meek.coordinator.dispatch.records import Snapshot, TaskRecord
from meek.coordinator.dispatch.reports import Reports
from meek.coordinator.dispatch.requests import Requests
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.scheduling.verdicts import Rejection
from meek.coordinator.settings import Settings
from meek.protocol.topics import REQUEST_OPS, Publication, Topics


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
    ) -> None:
        history = History([*prime, *snapshot.history])
        scheduler = Scheduler(Schedule(), policy, settings.turnout_s, seed, history)
        self.board = Board(snapshot, scheduler, settings, topics)
        self._promises = Promises(self.board)
        self._requests = Requests(self.board, self._promises)
        self._reports = Reports(self.board, self._promises)

    @property
    def next_due(self) -> float:
        """When `tick` may next have something to do."""
        return self._promises.next_due

    def lacks(self, inputs: Iterable[Input]) -> set[str]:
        """Ids to look for among the finished tasks of the ledger."""
        return {i for event in inputs if (i := event.task_id) and not self.board.find(i)}

    def recall(self, finished: Iterable[TaskRecord]) -> None:
        self.board.finished.update((record.id, record) for record in finished)

    def handle(self, event: Input, now: float, refusal: Rejection | None = None) -> None:
        if event.kind in REQUEST_OPS:
            self._requests.answer(event, now, refusal)
        else:
            self._reports.hear(event, now)
        self._promises.settle(now)

    def tick(self, now: float) -> None:
        self._promises.review_due(now)
        self._promises.settle(now)

    def pause(self) -> None:
        """Phones cannot be heard, so no time limit runs out. A new dispatcher starts so."""
        self._promises.hearing_since = math.inf

    def resume(self, now: float) -> None:
        """Phones can be heard again, and all that they sent meanwhile has been handled."""
        self._promises.hearing_since = now
        for phone in list(self.board.phones.values()):
            self._promises.review(phone, now)
        self._promises.settle(now)

    def shift_clock(self, by_s: float, now: float) -> None:
        """The clock was set while no task was open. Positions keep their age."""
        for phone in self.board.phones.values():
            phone.heard_at, phone.fix.at = phone.heard_at + by_s, min(phone.fix.at + by_s, now)
            phone.dated_at = phone.connected_at = None
            self.board.save(phone)
        self.resume(now)

    def save_positions(self) -> None:
        """Have the next commit take the positions that were not worth one of their own."""
        for name in self.board.moved_phones & self.board.phones.keys():
            self.board.save(self.board.phones[name])
        self.board.moved_phones.clear()

    def drain(self) -> Changes:
        return self.board.drain()

    def retained(self) -> Iterator[Publication]:
        """Every plan and every open task's status, each as it stands when it is taken."""
        board = self.board
        for name in sorted(board.phones, key=lambda name: not board.phones[name].plan):
            if (phone := board.phones.get(name)) and phone.revision:
                yield board.assignments(phone)
        for task_id in list(board.tasks):
            if record := board.tasks.get(task_id):
                yield views.status(record, board.topics, board.epoch)
