"""Emptying one person's outbox. Each address has its own thread, so that none waits on another."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import get_args

import structlog

from meek.protocol.clock import moment, steady_s
from meek.protocol.messages import AlertTrouble
from meek.responders.memory import Alert, Loudness, Memory
from meek.responders.sending import Address

log = structlog.get_logger()

# In real seconds.
_SLOW_S = 3.0
_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 30.0


@dataclass
class _Channel:
    address: Address
    usable: bool
    alert: Alert | None = None
    """The one on its way, or that last failed."""
    began: float | None = None
    since: float = 0.0
    failures: int = 0
    fault: str = ""
    retry_at: float = 0.0


class Courier:
    def __init__(self, phone: str, memory: Memory, on_result: Callable[[], None]) -> None:
        self._phone, self._memory, self._on_result = phone, memory, on_result
        self._channels: dict[Address, _Channel] = {}
        self._addressed_at = 0.0

    @property
    def busy(self) -> bool:
        return any(channel.began is not None for channel in self._channels.values())

    def address(self, addresses: Sequence[Address], now: float) -> None:
        if list(self._channels) != addresses or not self._addressed_at:
            self._addressed_at = now
        self._channels = {a: self._channels.get(a) or self._open(a) for a in addresses}

    def _open(self, address: Address) -> _Channel:
        if not (usable := address.usable()):
            log.warning("Apprise cannot use a notify URL", phone=self._phone, of=address.service)
        return _Channel(address, usable)

    def take(self) -> list[tuple[Address, Alert]]:
        """Mark what is to go next. Save the memory, and then `send` each."""
        memory, taken = self._memory, []
        channels = {c.address.fingerprint: c for c in self._channels.values() if c.usable}
        memory.outbox = [a for a in memory.outbox if not channels.keys() <= set(a.delivered)]
        for fingerprint, channel in channels.items():
            owed = [alert for alert in memory.outbox if fingerprint not in alert.delivered]
            if not owed or channel.began is not None:
                continue
            alert = max(owed, key=lambda alert: get_args(Loudness).index(alert.loudness))
            if alert is channel.alert and steady_s() < channel.retry_at:
                continue
            channel.since = channel.since if channel.failures else alert.at
            channel.alert, channel.began = alert, steady_s()
            alert.sending.append(fingerprint)
            taken.append((channel.address, alert))
        return taken

    def send(self, address: Address, alert: Alert, public_url: str, key: str | None) -> None:
        loop, channel = asyncio.get_running_loop(), self._channels[address]

        def work() -> None:
            try:
                fault = address.send(alert, public_url, key)
            except Exception as error:  # its text may quote the URL
                fault = f"{address.service} failed with {type(error).__name__}"
            with contextlib.suppress(RuntimeError):  # the service has stopped meanwhile
                loop.call_soon_threadsafe(self._finish, channel, alert, fault)

        threading.Thread(target=work, daemon=True).start()

    def trouble(self) -> AlertTrouble | None:
        channels = list(self._channels.values())
        for channel in channels:
            slow = channel.began is not None and steady_s() - channel.began > _SLOW_S
            if channel.alert and (channel.failures or slow):
                detail = channel.fault or f"{channel.address.service} is slow to take the alert"
                if len(channels) > 1:
                    detail += f" (one of their {len(channels)} addresses)"
                return AlertTrouble(
                    phone=self._phone,
                    problem="failed" if channel.failures else "slow",
                    task=channel.alert.task or None,
                    since=moment(channel.since),
                    attempts=channel.failures,
                    detail=detail,
                )
        if any(channel.usable for channel in channels):
            return None
        cause = "holds no URL that Apprise can use" if channels else "is empty"
        return AlertTrouble(
            phone=self._phone,
            problem="no_address",
            since=moment(self._addressed_at),
            detail=f"their notify on the roster {cause}",
        )

    def _finish(self, channel: _Channel, alert: Alert, fault: str | None) -> None:
        fingerprint, channel.began = channel.address.fingerprint, None
        alert.sending.remove(fingerprint)
        if fault is None:
            alert.delivered.append(fingerprint)
            channel.alert, channel.failures, channel.fault = None, 0, ""
            log.info("alerted", phone=self._phone, task=alert.task, by=channel.address.service)
        else:
            if fault != channel.fault:
                log.warning("an alert failed", phone=self._phone, task=alert.task, cause=fault)
            wait_s = min(_LAST_RETRY_S, _FIRST_RETRY_S * 2 ** min(channel.failures, 10))
            channel.failures, channel.fault = channel.failures + 1, fault
            channel.retry_at = steady_s() + wait_s
        self._on_result()
