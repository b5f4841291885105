"""Messages that one connection has received, and that are still to be handled.

The most urgent go first. Among equals, senders take turns, so that nobody waits behind another's
backlog. A request never passes an earlier one about the same task. All are acknowledged in order of
receipt, since some brokers drop a client that does not do so.
"""

from collections import deque
from collections.abc import Callable, Collection, Container, Iterable
from dataclasses import dataclass

from meek.coordinator.dispatch.inputs import Incoming
from meek.protocol.connection import Received
from meek.protocol.fields import PRIORITIES
from meek.protocol.messages import Presence
from meek.protocol.operations import OPERATIONS

EMERGENCY = PRIORITIES.index("emergency")
# A stock Mosquitto hands over no more while this many messages are unacknowledged.
_SMALLEST_WINDOW = 20


@dataclass(slots=True, eq=False)
class Delivery:
    message: Received
    input: Incoming | None
    """None for a message that only needs acknowledging in its turn."""
    suspect: bool = False
    """It was in a turn that went wrong, so it gets a turn to itself."""
    put_off: bool = False
    sender: str = ""
    lane: int = 0
    subject: str | None = None
    """The task that a request is about, or the connection that a presence is."""
    after: "Delivery | None" = None
    """The last before it with the same subject."""
    handled: bool = False
    may_acknowledge: bool = False


class Inbox:
    def __init__(self) -> None:
        self._lanes: list[dict[str, deque[Delivery]]] = [{} for _ in PRIORITIES]
        """Each sender's messages. The sender whose turn is next comes first."""
        self._sizes = [0] * len(PRIORITIES)
        self._last_of: dict[str, Delivery] = {}
        self._unacknowledged: deque[Delivery] = deque()
        self.received = self.acknowledged = self.acknowledged_early = 0

    def __len__(self) -> int:
        return sum(self._sizes)

    @property
    def holds_up_the_broker(self) -> bool:
        """Whether one message may be keeping others with the broker: later ones that have been
        handled cannot be acknowledged before it."""
        held = self._unacknowledged
        return len(held) >= _SMALLEST_WINDOW and any(each.may_acknowledge for each in held)

    def add(self, delivery: Delivery) -> None:
        if parsed := delivery.input:
            delivery.sender = parsed.sender
            if operation := OPERATIONS.get(parsed.kind):
                delivery.subject = parsed.task_id
                if operation.effect == "changes":
                    priority = getattr(parsed.message, "priority", None)
                    delivery.lane = PRIORITIES.index(priority or "routine")
                else:
                    # Its sender asks again if we die. Meanwhile the broker can hand over the next.
                    delivery.may_acknowledge = True
            elif parsed.kind == "presence" and isinstance(parsed.message, Presence):
                delivery.subject = parsed.message.connection if parsed.message.shared else None
        if delivery.subject:
            if earlier := self._last_of.get(delivery.subject):
                delivery.after, delivery.lane = earlier, min(delivery.lane, earlier.lane)
            self._last_of[delivery.subject] = delivery
        self._lanes[delivery.lane].setdefault(delivery.sender, deque()).append(delivery)
        self._sizes[delivery.lane] += 1
        self._unacknowledged.append(delivery)
        self.received += 1
        if delivery.may_acknowledge:
            self._acknowledge()

    def first(self, count: int, ready: Callable[[Delivery], bool] | None = None) -> list[Delivery]:
        """The next to handle, all of one priority, so that no reply waits for lesser work.

        One that is not `ready` holds back the rest of its sender's queue.
        """
        found: dict[Delivery, None] = {}
        for lane in reversed(self._lanes):
            queues: Collection[deque[Delivery]] = lane.values()
            depth = 0
            while queues:
                longer = []
                for queue in queues:
                    head = queue[depth]
                    in_order = not head.after or head.after.handled or head.after in found
                    if in_order and (ready is None or ready(head)):
                        found[head] = None
                        if len(found) == count:
                            return [*found]
                        if len(queue) > depth + 1:
                            longer.append(queue)
                queues, depth = longer, depth + 1
            if found:
                break
        return [*found]

    def senders_beyond(self, taken: list[Delivery]) -> Container[str]:
        """Those with a routine message, as every report is, that waits behind these."""
        if len(taken) == self._sizes[0]:
            return ()
        last_taken = {delivery.sender: delivery for delivery in taken}
        return {name for name, its in self._lanes[0].items() if its[-1] is not last_taken.get(name)}

    def as_urgent_as(self, delivery: Delivery) -> int:
        """How many wait that are at least as urgent. A flood of routine calls is no reason to
        refuse an emergency."""
        return sum(self._sizes[delivery.lane :])

    def finish(self, deliveries: Iterable[Delivery]) -> None:
        """These, which began a list that `first` gave, need never come again."""
        for delivery in deliveries:
            lane = self._lanes[delivery.lane]
            queue = lane.pop(delivery.sender)
            queue.popleft()
            if queue:
                lane[delivery.sender] = queue
            self._sizes[delivery.lane] -= 1
            delivery.handled = delivery.may_acknowledge = True
            delivery.after = None
            if delivery.subject and self._last_of[delivery.subject] is delivery:
                del self._last_of[delivery.subject]
        self._acknowledge()

    def _acknowledge(self) -> None:
        while self._unacknowledged and self._unacknowledged[0].may_acknowledge:
            (delivery := self._unacknowledged.popleft()).message.ack()
            self.acknowledged += 1
            self.acknowledged_early += not delivery.handled
