"""A coordinator with no broker, disk or clock: for the simulators, the tests and the benchmarks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Chore, Incoming, Input, Tick
from meek.coordinator.dispatch.records import Event, Snapshot, TaskRecord
from meek.coordinator.ledger.schema import PHONE, ROADS, TASK
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.rearranging.solver import solve
from meek.coordinator.settings import Settings
from meek.protocol.topics import Topics


class MemoryLedger:
    """Keeps records as the real ledger's JSON, so that a restart sees only what was committed."""

    def __init__(self) -> None:
        self.tasks: dict[str, bytes] = {}
        self.phones: dict[str, bytes] = {}
        self.events: list[Event] = []
        self._roads, self._plan_revision = b"{}", 0

    def commit(self, changes: Changes) -> None:
        self.tasks |= {name: TASK.dump_json(record) for name, record in changes.tasks.items()}
        for name, record in changes.phones.items():
            if record:
                self.phones[name] = PHONE.dump_json(record)
            else:
                self.phones.pop(name, None)
        self._roads = ROADS.dump_json(changes.roads) if changes.roads else self._roads
        self.events += changes.events
        self._plan_revision = changes.plan_revision

    def find(self, ids: Iterable[str]) -> list[TaskRecord]:
        return [TASK.validate_json(self.tasks[name]) for name in ids if name in self.tasks]

    def snapshot(self) -> Snapshot:
        tasks, roads = self.find(self.tasks), ROADS.validate_json(self._roads)
        phones = [PHONE.validate_json(record) for record in self.phones.values()]
        open_tasks, history = [t for t in tasks if not t.finished], [t.task() for t in tasks]
        return Snapshot("memory", self._plan_revision, phones, open_tasks, history, roads)


class MemoryCoordinator:
    """Runs a dispatcher as the service does, but solves each puzzle on the spot.

    To restart it, make another on the same ledger. `options` are the dispatcher's.
    """

    def __init__(
        self,
        ledger: MemoryLedger,
        publish: Callable[[Changes], object],
        settings: Settings,
        policy: Policy,
        **options: Any,
    ) -> None:
        self._ledger, self._publish = ledger, publish
        self.dispatcher = Dispatcher(ledger.snapshot(), settings, Topics(), policy, **options)

    def turn(self, now: float, *inputs: Input) -> None:
        """Decide, commit and publish."""
        waiting = [*inputs]
        while waiting:
            messages = (each for each in waiting if isinstance(each, Incoming))
            finished = self._ledger.find(self.dispatcher.missing_task_ids(messages))
            changes = self.dispatcher.step(untaken := iter(waiting), now, finished)
            self._ledger.commit(changes)
            self._publish(changes)
            waiting = [*untaken]
            if changes.puzzle:
                solve(changes.puzzle)
            if request := changes.put_off:
                # Only work that is due at once can bring the dispatcher up to date.
                request.may_wait &= self.dispatcher.next_due <= now
                waiting[:0] = [Tick(), replace(request, solved=changes.puzzle)]
            elif changes.puzzle:
                waiting.insert(0, changes.puzzle)
            elif not waiting and self.dispatcher.may_improve:
                waiting = [Chore.IMPROVE]
