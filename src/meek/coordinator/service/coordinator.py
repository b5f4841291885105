"""The running coordinator."""

import asyncio
import contextlib
import time
from dataclasses import replace
from itertools import islice

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.schema import LedgerError
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.scheduling.verdicts import Rejection
from meek.coordinator.service.journal import Watcher, log_events, log_warnings
from meek.coordinator.service.probe import RegionTaken
from meek.coordinator.service.saving import Saving
from meek.coordinator.service.setup import Setup
from meek.coordinator.service.timekeeper import Timekeeper
from meek.coordinator.service.upkeep import Upkeep
from meek.coordinator.service.wire import Delivery, Wire
from meek.protocol import VERSION
from meek.protocol.clock import moment, steady_s
from meek.protocol.decode import BadMessage
from meek.protocol.link import IN_FLIGHT
from meek.protocol.messages import ClockReading, CoordinatorInfo

log = structlog.get_logger()

# One commit covers at most this many messages of each kind, and about this much deciding.
BATCH = 256
BATCH_S = 0.025
CHORES_EVERY_S = 0.5
HEARTBEAT_EVERY_S = 10.0
STUCK_S = 10.0


class Coordinator:
    def __init__(self, setup: Setup, ledger: Ledger, snapshot: Snapshot) -> None:
        self._setup, self._ledger = setup, ledger
        self._time = Timekeeper(ledger.meta, setup.resync_clock)
        self._saving = Saving(ledger, self._time, setup.settings.max_backlog)
        self._started = moment(time.time())
        self.dispatcher = self._dispatcher(snapshot)
        self.wire = Wire(setup, self._time.now, self._info)
        self.watcher = Watcher()
        self.ready = asyncio.Event()
        self._upkeep = Upkeep(ledger, self.wire.link)
        self._resumed_on = self._rebuilt_on = 0
        self._chores_at = self._heartbeat_at = 0.0
        self._stopping = False

    @property
    def problem(self) -> str | None:
        return self._saving.problem

    def stop(self) -> None:
        """`run` returns once the batch at hand is out."""
        self._stopping = True
        self.wire.stirred.set()

    def faults(self) -> list[str]:
        """Whatever keeps it from its work. Any thread may ask."""
        checks = {
            "not connected to the broker": not self.wire.connected,
            self.problem or "": self.problem,
            "the coordinator is stuck": self.ready.is_set()
            and steady_s() > self._chores_at + STUCK_S,
        }
        return [fault for fault, present in checks.items() if present]

    async def run(self) -> None:
        checking = asyncio.create_task(self._ledger.check())
        try:
            await self.wire.start()
            for reply in await self._ledger.owed():
                self.wire.link.publish(reply)
            self._upkeep.note_replies(self._ledger.meta.commits)
            while not self._stopping:
                if self.wire.rival:
                    raise RegionTaken(self._setup.topics)
                if checking.done():
                    checking.result()
                await self._turn()
                await self._rest()
            await self._finish()
        except LedgerError as error:
            self._saving.problem = str(error)
            raise
        finally:
            checking.cancel()
            await asyncio.gather(checking, self.wire.close(), return_exceptions=True)

    @property
    def _hearing(self) -> bool:
        return self.wire.link.connected and self._resumed_on == self.wire.connections

    @property
    def _takes_requests(self) -> bool:
        link = self.wire.link
        # Without a ledger there are only refusals to give, and those need no news of phones.
        informed = link.connected if self.problem else self._hearing
        return informed and link.published - link.confirmed < 2 * IN_FLIGHT

    @property
    def _reports_wait(self) -> bool:
        # While the ledger is out, reports stay unacknowledged and are handled when it is back.
        return bool(self.wire.reports) and not self.problem

    async def _rest(self) -> None:
        wire = self.wire
        wire.stirred.clear()
        if self._reports_wait or (wire.requests and self._takes_requests):
            await asyncio.sleep(0)
            return
        wait_s = max(0.0, self._chores_at - steady_s())
        if self._hearing and not self.problem:
            wait_s = min(wait_s, self._time.clock.real_s_until(self.dispatcher.next_due))
        if wire.link.connected and (wire.requests or self._upkeep.busy):
            wait_s = min(wait_s, 0.005)
        timer = asyncio.get_running_loop().call_later(wait_s, wire.stirred.set)
        await wire.stirred.wait()
        timer.cancel()

    async def _turn(self) -> None:
        wire = self.wire
        if not self._hearing:
            self.dispatcher.pause()
        chores = steady_s() >= self._chores_at
        reports = list(islice(wire.reports, BATCH if self._reports_wait else 0))
        requests = list(islice(wire.requests, BATCH if self._takes_requests else 0))
        handled = await self._decide(reports, requests)
        if handled is None:
            return
        if chores:
            self._chores()
        changes = self.dispatcher.drain()
        if not await self._commit(changes, chores):
            return
        for publication in (*changes.retained, *changes.replies):
            wire.link.publish(publication)
        if changes.owed:
            self._upkeep.note_replies(self._ledger.meta.commits)
        for queue, count in zip((wire.reports, wire.requests), handled, strict=True):
            for _ in range(count):
                queue.popleft().message.ack()
        log_warnings(changes)
        if self._setup.logs_decisions:
            log_events(changes)
        self.watcher.published(changes)
        await self._tend_broker(chores)

    async def _decide(
        self, reports: list[Delivery], requests: list[Delivery]
    ) -> tuple[int, int] | None:
        """How many of each were handled; None if the batch must be tried again."""
        dispatcher, wire, now = self.dispatcher, self.wire, self._time.now
        ids = dispatcher.lacks(d.input for d in (*reports, *requests) if d.input)
        dispatcher.recall(await self._saving.find(ids))
        counts = []
        for deliveries in (reports, requests):
            until, count = time.perf_counter() + BATCH_S, 0
            for delivery in deliveries:
                if not self._handle(delivery, backlog=len(wire.requests) - count):
                    await self._reload()
                    return None
                count += 1
                if time.perf_counter() > until:
                    break
            counts.append(count)
            # Silence is judged only once all that phones have said is heard.
            if deliveries is reports and not self.problem and count == len(reports) < BATCH:
                if self._hearing:
                    dispatcher.tick(now())
                elif wire.caught_up and count == len(wire.reports):
                    self._resumed_on = wire.connections
                    dispatcher.resume(now())
                    self._say_ready()
        return counts[0], counts[1]

    def _say_ready(self) -> None:
        setup, board = self._setup, self.dispatcher.board
        if setup.logs_decisions and not self.ready.is_set():
            log.info(
                "serving",
                region=setup.topics.region,
                broker=str(setup.broker),
                policy=setup.policy_name,
                ledger=str(setup.db),
                phones=len(board.schedule.plans),
                open_tasks=len(board.tasks),
            )
        self.ready.set()

    def _handle(self, delivery: Delivery, backlog: int) -> bool:
        event, refusal = delivery.input, None
        if event is None:
            return True
        if self.problem:
            refusal = Rejection("ledger_error", self.problem)
        elif backlog > self._setup.settings.max_backlog:
            refusal = Rejection("overloaded", f"{backlog:,} requests are waiting")
        began = time.perf_counter()
        try:
            self.dispatcher.handle(event, self._time.now(), refusal)
        except Exception as error:
            if isinstance(event.message, BadMessage):
                raise
            # A fault of ours must not become a message that stops every restart in turn.
            log.exception("a message broke the dispatcher", kind=event.kind, sender=event.sender)
            detail = f"the coordinator could not handle this ({type(error).__name__})"
            delivery.input = replace(
                event, message=BadMessage(detail, event.message and vars(event.message))
            )
            return False
        if event.kind == "submit":
            self.watcher.decided(time.perf_counter() - began)
        return True

    async def _commit(self, changes: Changes, chores: bool) -> bool:
        """Whether the batch may go out."""
        if self.problem:
            self._saving.hold(changes)
            if chores and await self._saving.recover():
                self._resumed_on = self._rebuilt_on = 0
                self.wire.announce()
            return True
        if not (changes.needs_commit or chores):
            return True
        sent_through, cleared = self._upkeep.take_confirmed()
        due = changes.needs_commit or sent_through or cleared or self._beat_due()
        if due and not await self._saving.write(changes, sent_through, cleared):
            self.wire.announce()
            await self._reload()
            return False
        return True

    async def _reload(self) -> None:
        """Forget whatever was decided and not committed."""
        self.dispatcher = self._dispatcher(await self._ledger.snapshot())
        self._rebuilt_on = 0
        if not self.problem:
            self._resumed_on = 0
            self.wire.stirred.set()

    def _beat_due(self) -> bool:
        return steady_s() >= self._heartbeat_at

    def _chores(self) -> None:
        self._chores_at = steady_s() + CHORES_EVERY_S
        if self.problem:
            return
        if step_s := self._time.wall_step_s():
            log.warning("the wall clock stepped; bookings keep their time", by_s=round(step_s, 1))
            self._heartbeat_at = 0.0
            self.wire.announce()
        idle = self._hearing and not self.dispatcher.board.tasks
        if idle and (shift_s := self._time.rejoin_wall()):
            log.warning("no task is open, so the clock rejoins real time", by_s=round(shift_s, 1))
            self.dispatcher.shift_clock(shift_s, self._time.now())
            self._heartbeat_at = 0.0
            self.wire.announce()
        if self._beat_due():
            self.dispatcher.save_positions()

    async def _tend_broker(self, chores: bool) -> None:
        if chores and self._beat_due():
            self._heartbeat_at = steady_s() + HEARTBEAT_EVERY_S
            self.wire.heartbeat()
        if not self.wire.link.connected:
            return
        if self._rebuilt_on != self.wire.connections:
            self._rebuilt_on = self.wire.connections
            self._upkeep.rebuild(self.dispatcher)
        await self._upkeep.rebuild_some()
        if not self.problem and (chores or self._upkeep.more_to_clear):
            await self._upkeep.clear_some(self.dispatcher, self._time.now())

    async def _finish(self) -> None:
        if self.wire.link.connected:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.wire.link.flush(), 2.0)
        self.dispatcher.save_positions()
        await self._commit(self.dispatcher.drain(), chores=True)

    def _dispatcher(self, snapshot: Snapshot) -> Dispatcher:
        s = self._setup
        return Dispatcher(snapshot, s.settings, s.topics, s.policy, seed=s.seed, prime=s.prime)

    def _info(self, online: bool) -> CoordinatorInfo:
        return CoordinatorInfo(
            online=online,
            version=VERSION,
            policy=self._setup.policy_name,
            epoch=self._ledger.meta.epoch,
            clock=ClockReading.of(self._time.clock),
            turnout_s=self._setup.settings.turnout_s,
            confirm_timeout_s=self._setup.settings.confirm_timeout_s,
            position_max_age_s=self._setup.settings.position_max_age_s,
            started=self._started,
            commits=self._ledger.meta.commits,
            problem=self.problem,
        )
