"""Finding what makes a turn go wrong, so that all else is still served.

The broker redelivers and the ledger remembers, so a fault of ours that simply ended the process
would end every later one too. Instead, each part of a failed turn is given a turn to itself. One
that fails alone is to blame:

- a message is answered as invalid or, if even that fails, dropped;
- a phone whose plan cannot be reviewed is set aside, and its tasks move or fail;
- time limits that fail for another cause are put off, ever longer, and the health check says so.
"""

from dataclasses import dataclass, field, replace
from itertools import takewhile

import structlog

from meek.coordinator.dispatch.faults import PhoneFault
from meek.coordinator.service.inbox import Delivery
from meek.protocol.clock import steady_s
from meek.protocol.decode import BadMessage

log = structlog.get_logger()

_FIRST_PAUSE_S, _LAST_PAUSE_S = 1.0, 60.0
_RETRY_S = 30.0


@dataclass(slots=True)
class Batch:
    reports: list[Delivery] = field(default_factory=list)
    requests: list[Delivery] = field(default_factory=list)
    timed: bool = False
    """Whether the dispatcher also does its own work: time limits, and saving positions."""
    at_hand: Delivery | None = None
    """The message with which the dispatcher is busy."""


class Guard:
    def __init__(self) -> None:
        self.to_set_aside: set[str] = set()
        self._tried: dict[str, float] = {}
        self._timed_is_suspect = False
        self._pause_s = self._paused_until = 0.0

    @property
    def time_limits_fail(self) -> bool:
        return self._pause_s > 0

    @property
    def paused(self) -> bool:
        return self._pause_s > 0 and steady_s() < self._paused_until

    def batch(self, reports: list[Delivery], requests: list[Delivery], timed: bool) -> Batch:
        """As much of these as may share a turn."""
        timed = timed and not self.paused
        if reports and reports[0].suspect:
            return Batch(reports=reports[:1])
        if timed and self._timed_is_suspect and not reports:
            return Batch(timed=True)
        if requests and requests[0].suspect:
            return Batch(requests=requests[:1])
        timed = timed and not self._timed_is_suspect
        return Batch(_until_suspect(reports), _until_suspect(requests), timed)

    def passed(self, batch: Batch) -> None:
        if batch.timed:
            if self._pause_s:
                log.warning("time limits run again")
            self.to_set_aside.clear()
            self._timed_is_suspect, self._pause_s = False, 0.0

    def failed(self, batch: Batch, error: Exception) -> None:
        deliveries = [*batch.reports, *batch.requests]
        if not deliveries and self._timed_is_suspect:
            self._blame_time(error)
        elif len(deliveries) == 1 and not batch.timed and deliveries[0].suspect:
            _blame_message(deliveries[0], error)
        else:
            log.error("a turn went wrong, and its parts are tried alone", exc_info=error)
            self._timed_is_suspect |= not deliveries or (batch.timed and not batch.at_hand)
            for delivery in [batch.at_hand] if batch.at_hand else deliveries:
                delivery.suspect = True

    def sets_aside(self, fault: PhoneFault) -> bool:
        """Unless that has just been tried, and did not help."""
        now = steady_s()
        self._tried = {phone: at for phone, at in self._tried.items() if now - at < _RETRY_S}
        if fault.phone in self._tried:
            return False
        log.error("a phone's plan broke the dispatcher", phone=fault.phone, exc_info=fault)
        self._tried[fault.phone] = now
        self.to_set_aside.add(fault.phone)
        return True

    def _blame_time(self, error: Exception) -> None:
        if isinstance(error, PhoneFault) and self.sets_aside(error):
            return
        self._pause_s = min(_LAST_PAUSE_S, 2 * self._pause_s or _FIRST_PAUSE_S)
        self._paused_until = steady_s() + self._pause_s
        log.error("time limits broke the dispatcher", next_try_s=self._pause_s, exc_info=error)


def _until_suspect(deliveries: list[Delivery]) -> list[Delivery]:
    return list(takewhile(lambda delivery: not delivery.suspect, deliveries))


def _blame_message(delivery: Delivery, error: Exception) -> None:
    log.error("a message broke the dispatcher", topic=delivery.message.topic[:200], exc_info=error)
    parsed = delivery.input
    if parsed is None or isinstance(parsed.message, BadMessage):
        delivery.input = None
    else:
        delivery.input = replace(parsed, message=unhandled(error, parsed.message))


def unhandled(error: Exception, message: object = None) -> BadMessage:
    """What the sender of a message that met a fault of ours is told."""
    cause = type(error.__cause__ if isinstance(error, PhoneFault) else error).__name__
    detail = f"the coordinator could not handle this ({cause})"
    return BadMessage(detail, message and vars(message))
