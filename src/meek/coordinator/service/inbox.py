"""Messages that one connection has received, and that are still to be handled.

The most urgent go first. Among equals, senders take turns. A request never passes an earlier one
about the same task. All are acknowledged in order of receipt, since some brokers drop a client that
does not do so.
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
    sender: str = ""
    lane: int = 0
    subject: str | None = None
    """The task that a request is about, or the connection that a presence is."""
    after: "Delivery | None" = None
    """The last before it with the same subject."""
    handled: bool = False
    is_question: bool = False
    """It changes nothing, so its sender may safely ask again."""


class Inbox:
    def __init__(self) -> None:
        self._lanes: list[dict[str, deque[Delivery]]] = [{} for _ in PRIORITIES]
        """Each sender's messages. The sender whose turn is next comes first."""
        self._sizes = [0] * len(PRIORITIES)
        self._last_of: dict[str, Delivery] = {}
        self._unacknowledged: deque[Delivery] = deque()
        self.put_off: set[Delivery] = set()
        """Requests that the dispatcher has seen, and cannot answer yet."""
        self.received = self.acknowledged = self.acknowledged_early = 0

    def __len__(self) -> int:
        return sum(self._sizes)

    @property
    def has_emergency(self) -> bool:
        return self._sizes[EMERGENCY] > 0

    @property
    def may_fill_window(self) -> bool:
        """Whether so many are unacknowledged that the broker may be holding back the next."""
        return len(self._unacknowledged) >= _SMALLEST_WINDOW

    def add(self, delivery: Delivery) -> None:
        if parsed := delivery.input:
            delivery.sender = parsed.sender
            if operation := OPERATIONS.get(parsed.kind):
                delivery.subject = parsed.task_id
                delivery.is_question = operation.effect != "changes"
                priority = not delivery.is_question and getattr(parsed.message, "priority", None)
                delivery.lane = PRIORITIES.index(priority or "routine")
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
        if delivery.is_question:
            self._acknowledge()

    def first(self, count: int, ready: Callable[[Delivery], bool] | None = None) -> list[Delivery]:
        """The next to handle, all of one priority, so that no reply waits for lesser work.

        One that is not `ready` holds back the rest of its sender's queue. A change that is put off
        holds back other changes that are no more urgent, since they could take its slot. Neither
        holds back an emergency.
        """
        found: dict[Delivery, None] = {}
        held_to = max((each.lane for each in self.put_off if not each.is_question), default=-1)
        for lane in reversed(range(len(self._lanes))):
            queues: Collection[deque[Delivery]] = self._lanes[lane].values()
            depth, held = 0, lane <= held_to and lane != EMERGENCY
            while queues:
                longer = []
                for queue in queues:
                    head = queue[depth]
                    in_order = not head.after or head.after.handled or head.after in found
                    may_pass = not held or head.is_question or head in self.put_off
                    if taken := in_order and may_pass and (ready is None or ready(head)):
                        found[head] = None
                        if len(found) == count:
                            return [*found]
                    if (taken or lane == EMERGENCY) and len(queue) > depth + 1:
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

    def backlog_of(self, delivery: Delivery) -> int:
        """How many wait that are at least as urgent. A flood of routine calls is no reason to
        refuse an emergency, nor one sender's flood a reason to refuse another sender."""
        lane = self._lanes[delivery.lane]
        own = len(lane[delivery.sender])
        has_its_share = own * len(lane) >= self._sizes[delivery.lane]
        return sum(self._sizes[delivery.lane :]) if has_its_share else own

    def finish(self, deliveries: Iterable[Delivery]) -> None:
        """These need never come again."""
        for delivery in deliveries:
            lane = self._lanes[delivery.lane]
            queue = lane.pop(delivery.sender)
            queue.remove(delivery)
            if queue:
                lane[delivery.sender] = queue
            self._sizes[delivery.lane] -= 1
            delivery.handled, delivery.after = True, None
            self.put_off.discard(delivery)
            if delivery.subject and self._last_of[delivery.subject] is delivery:
                del self._last_of[delivery.subject]
        self._acknowledge()

    def _acknowledge(self) -> None:
        """Questions are acknowledged unanswered only if they may be keeping an emergency out."""
        waiting, crowded = self._unacknowledged, self.may_fill_window
        while waiting and (waiting[0].handled or (crowded and waiting[0].is_question)):
            (delivery := waiting.popleft()).message.ack()
            self.acknowledged += 1
            self.acknowledged_early += not delivery.handled
