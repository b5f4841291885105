"""A leader's knowledge that no standby has replaced it."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import Self

from meek.coordinator.ledger.errors import LedgerError, LedgerLost
from meek.coordinator.ledger.store import Ledger
from meek.protocol.clock import steady_s

_RENEWALS = 5
# The database counts the lease on its own clock, and a message takes time to arrive.
_TRUSTED = 0.9


class Lease:
    """The database ends the session of a leader that is silent for `lease_s`, and only then lets
    a standby in. So for that long after a renewal was sent, the leader may publish."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._until = -math.inf if math.isfinite(ledger.lease_s) else math.inf
        self._asking: list[asyncio.Event] = []
        self._asked = asyncio.Event()
        self.on_renewal: Callable[[], None] = lambda: None

    async def __aenter__(self) -> Self:
        self._keeping = asyncio.create_task(self._keep())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._keeping.cancel()
        await asyncio.gather(self._keeping, return_exceptions=True)

    @property
    def held(self) -> bool:
        return self._until == math.inf or steady_s() < self._until

    async def confirm(self) -> None:
        """Wait for a new renewal. After a promotion of the database, a standby may lead before
        the lease has run out."""
        if self._until != math.inf:
            self._asking.append(answer := asyncio.Event())
            self._asked.set()
            await answer.wait()

    def give_up(self) -> None:
        self._until = -math.inf

    async def lost(self) -> None:
        """Raise LedgerLost once that is so. Return if the ledger is one that nobody can take."""
        await self._keeping

    async def _keep(self) -> None:
        while math.isfinite(lease_s := self._ledger.lease_s):
            asking, self._asking, sent = self._asking, [], steady_s()
            self._asked.clear()
            try:
                await self._ledger.renew()
            except LedgerLost:
                self.give_up()
                raise
            except LedgerError:
                pass  # as on a full disk: the session that answered still holds the lock
            self._until = sent + _TRUSTED * lease_s
            for answer in asking:
                answer.set()
            self.on_renewal()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(lease_s / _RENEWALS):
                    await self._asked.wait()
