"""Messages that one connection has received, and that are still to be handled."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice

from meek.coordinator.dispatch.inputs import Input
from meek.protocol.connection import Received
from meek.protocol.fields import PRIORITIES


@dataclass(slots=True, eq=False)
class Delivery:
    message: Received
    input: Input | None
    """None for a message that only needs acknowledging in its turn."""
    suspect: bool = False
    """It was in a turn that went wrong, so it gets a turn to itself."""
    handled: bool = False
    lane: int = 0
    task: str | None = None


class Inbox:
    """Urgent requests are handled first, though never before an earlier one about the same task.
    All are acknowledged in order of receipt, since some brokers drop a client that does not."""

    def __init__(self) -> None:
        self._unacknowledged: deque[Delivery] = deque()
        self._lanes: list[deque[Delivery]] = [deque() for _ in PRIORITIES]
        self._last_of_task: dict[str, Delivery] = {}
        self._waiting = 0

    def __len__(self) -> int:
        return self._waiting

    def add(self, delivery: Delivery) -> None:
        if parsed := delivery.input:
            delivery.lane, delivery.task = parsed.urgency, parsed.task_id
        if delivery.task:
            if earlier := self._last_of_task.get(delivery.task):
                delivery.lane = min(delivery.lane, earlier.lane)
            self._last_of_task[delivery.task] = delivery
        self._lanes[delivery.lane].append(delivery)
        self._unacknowledged.append(delivery)
        self._waiting += 1

    def first(self, count: int) -> list[Delivery]:
        if not self._waiting:
            return []
        return list(islice(chain.from_iterable(reversed(self._lanes)), count))

    def as_urgent_as(self, delivery: Delivery) -> int:
        """How many wait that are at least as urgent. A flood of routine calls is no reason to
        refuse an emergency."""
        return sum(map(len, self._lanes[delivery.lane :]))

    def finish(self, deliveries: Iterable[Delivery]) -> None:
        """These, which began a list that `first` gave, need never come again."""
        for delivery in deliveries:
            self._lanes[delivery.lane].popleft().handled = True
            self._waiting -= 1
            if delivery.task and self._last_of_task[delivery.task] is delivery:
                del self._last_of_task[delivery.task]
        while self._unacknowledged and self._unacknowledged[0].handled:
            self._unacknowledged.popleft().message.ack()
