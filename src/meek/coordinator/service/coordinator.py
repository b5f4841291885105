"""The running coordinator."""

import asyncio
import time

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.faults import PhoneFault
from meek.coordinator.ledger.errors import LedgerError, LedgerLost
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.scheduling.verdicts import Rejection
from meek.coordinator.service.committer import Committer
from meek.coordinator.service.guard import Batch, Guard
from meek.coordinator.service.inbox import Delivery
from meek.coordinator.service.lease import Lease
from meek.coordinator.service.links import NO_BROKER, Links
from meek.coordinator.service.logs import log_events, log_serving, log_warnings
from meek.coordinator.service.observer import Observer
from meek.coordinator.service.presence import presence
from meek.coordinator.service.queries import Queries
from meek.coordinator.service.retained import RetainedState
from meek.coordinator.service.setup import Setup
from meek.coordinator.service.solver import Solver
from meek.coordinator.service.states import DUTIES, NEXT_STATE, Signal, State
from meek.coordinator.service.timekeeper import Timekeeper
from meek.protocol.clock import steady_s
from meek.protocol.messages import CoordinatorInfo
from meek.protocol.topics import QUERY_OPS

log = structlog.get_logger()

# One commit covers at most this many messages of each kind, and about this much deciding.
BATCH = 256
BATCH_S = 0.025
CHORES_EVERY_S = 0.5
HEARTBEAT_EVERY_S = 10.0
STUCK_S = 10.0
_NO_TIME_LIMITS = "time limits are not being kept; see the coordinator's log"


class Coordinator:
    def __init__(self, setup: Setup, ledger: Ledger, lease: Lease, dispatcher: Dispatcher) -> None:
        self._setup, self._ledger, self._lease = setup, ledger, lease
        self.dispatcher, self.state = dispatcher, State.DISCONNECTED
        self._time = Timekeeper(ledger.meta, setup.resync_clock)
        self.now = self._time.now
        self.links = Links(setup, lease, self.now, self._info, self._signal)
        link = self.links.main
        self._committer = Committer(ledger, link, self._time, setup.settings.max_backlog)
        self._retained = RetainedState(setup, ledger, link)
        self._queries = Queries(setup, ledger, self._publish)
        self._guard, self._solver = Guard(), Solver(self.links.stirred.set)
        self.observer = Observer()
        self.ready = asyncio.Event()
        self._chores_at = self._heartbeat_at = 0.0
        self._resumed = self._stopping = False

    def stop(self) -> None:
        """`run` returns once the batch at hand is out."""
        self._stopping = True
        self.links.stirred.set()

    def faults(self) -> list[str]:
        """Whatever keeps it from its work. Any thread may ask."""
        problem, stuck = self._committer.problem, steady_s() > self._chores_at + STUCK_S
        checks = {
            NO_BROKER: not self.links.connected,
            problem or "": problem,
            _NO_TIME_LIMITS: self._guard.time_limits_fail,
            "the coordinator is stuck": self.ready.is_set() and stuck,
        }
        return [fault for fault, present in checks.items() if present]

    async def run(self) -> None:
        serving = asyncio.create_task(self._serve())
        beside = (self._ledger.check(), self._queries.answer_all(), self._lease.lost())
        tasks = [serving, *map(asyncio.create_task, beside)]
        try:
            for ending in asyncio.as_completed(tasks):
                await ending
                if serving.done():
                    return serving.result()
        except LedgerError as error:
            if isinstance(error, LedgerLost):
                self._lease.give_up()
            self._committer.problem = str(error)
            raise
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._solver.close()
            await self.links.close()

    async def _serve(self) -> None:
        await self.links.start()
        await self._committer.send_owed()
        while not self._stopping:
            self.links.check()
            await self._turn()
            await self._rest()
        await self.links.flush()
        self.dispatcher.save_positions()
        await self._commit(self.dispatcher.drain(), chores=True)

    def _signal(self, signal: Signal) -> None:
        self.state = NEXT_STATE[self.state].get(signal, self.state)
        if signal in (Signal.CONNECTED, Signal.RELOADED, Signal.LEDGER_BACK):
            self._retained.rebuild()
        if signal in (Signal.LEDGER_FAILED, Signal.LEDGER_BACK):
            self.links.announce()

    def _waiting(self, most: int) -> tuple[list[Delivery], list[Delivery]]:
        """The reports and the requests that this state has it handle."""
        duties, links = DUTIES[self.state], self.links
        reports = links.reports.first(most) if duties.reports else []
        requests = links.requests.first(most) if duties.requests and links.has_room else []
        return reports, [] if requests and self._solver.holds(requests[0]) else requests

    async def _rest(self) -> None:
        links = self.links
        links.stirred.clear()
        wait_s = max(0.0, self._chores_at - steady_s())
        if any(self._waiting(1)) or (self.state is State.CATCHING_UP and links.caught_up):
            wait_s = 0.0
        elif DUTIES[self.state].time_limits and not self._guard.paused:
            wait_s = min(wait_s, self._time.clock.real_s_until(self.dispatcher.next_due))
        if links.main.connected and (links.requests or self._retained.rebuilding):
            wait_s = min(wait_s, 0.005)
        if not wait_s or self._stopping:
            await asyncio.sleep(0)
            return
        timer = asyncio.get_running_loop().call_later(wait_s, links.stirred.set)
        await links.stirred.wait()
        timer.cancel()

    async def _turn(self) -> None:
        if chores := steady_s() >= self._chores_at:
            self._chores_at = steady_s() + CHORES_EVERY_S
        batch = self._guard.batch(*self._waiting(BATCH), timed=DUTIES[self.state].commits)
        try:
            await self._decide(batch, chores)
            changes = self.dispatcher.drain()
            stands = await self._commit(changes, chores)
        except LedgerError:
            raise
        except Exception as error:
            self._guard.failed(batch, error)
            self.observer.faulted()
            stands = False
        if not stands:
            await self._reload()
            return
        self._guard.passed(batch)
        self._publish(changes)
        self.links.reports.finish(batch.reports)
        self.links.requests.finish(batch.requests)
        for delivery in batch.requests:
            if delivery.input and delivery.input.kind in QUERY_OPS:
                self._queries.take(delivery.input)
        if self.state is State.SERVING and not self.ready.is_set():
            self.ready.set()
            log_serving(self._setup, self.dispatcher.census(), self._ledger.term)
        await self._tend_broker(chores)

    async def _decide(self, batch: Batch, chores: bool) -> None:
        """The batch is cut down to what there was time for."""
        sent_before = len(self.links.reports)
        inputs = (d.input for d in (*batch.reports, *batch.requests) if d.input)
        if ids := self.dispatcher.lacks(i for i in inputs if i.kind not in QUERY_OPS):
            self.dispatcher.recall(await self._committer.find(ids))
        if not DUTIES[self.state].time_limits:
            self.dispatcher.pause()
            self._resumed = False
        self._handle(batch, batch.reports)
        # Silence is judged only once all that phones said before this turn is heard.
        heard_all = len(batch.reports) == sent_before
        if self.state is State.CATCHING_UP and (batch.timed or self._guard.paused):
            heard_all = len(batch.reports) == len(self.links.reports) and self.links.caught_up
            if heard_all:
                self._signal(Signal.CAUGHT_UP)
        batch.timed = batch.timed and heard_all and DUTIES[self.state].time_limits
        if batch.timed:
            self._keep_time(chores)
        self._handle(batch, batch.requests)

    def _handle(self, batch: Batch, deliveries: list[Delivery]) -> None:
        dispatcher, now, began = self.dispatcher, self.now, time.perf_counter()
        until = began + BATCH_S
        for count, delivery in enumerate(deliveries):
            message, batch.at_hand = delivery.input, delivery
            refusal = self._refusal(delivery, handled=count)
            if refusal:
                self._solver.forget(delivery)
            if began > until or not (refusal or self._solver.prepares(dispatcher, delivery, now())):
                del deliveries[count:]
                break
            if not message or message.kind in QUERY_OPS:
                continue
            dispatcher.handle(message, now(), refusal)
            ended = time.perf_counter()
            if message.kind == "submit":
                self.observer.decided(ended - began)
            began = ended
        batch.at_hand = None

    def _refusal(self, delivery: Delivery, handled: int) -> Rejection | None:
        if problem := self._committer.problem:
            return Rejection("ledger_error", problem)
        if self._guard.time_limits_fail:
            return Rejection("overloaded", _NO_TIME_LIMITS)
        backlog = self.links.requests.as_urgent_as(delivery) - handled
        if backlog > self._setup.settings.max_backlog:
            return Rejection("overloaded", f"{backlog:,} requests are waiting")
        return None

    def _keep_time(self, chores: bool) -> None:
        dispatcher, now = self.dispatcher, self.now
        for phone in self._guard.to_set_aside:
            dispatcher.set_aside(phone, now())
        (dispatcher.tick if self._resumed else dispatcher.resume)(now())
        self._resumed = True
        self._solver.improve(dispatcher, now(), idle=not self.links.requests)
        if not chores:
            return
        stepped = self._time.wall_stepped()
        if shift_s := not dispatcher.open_tasks and self._time.rejoin_wall():
            dispatcher.shift_clock(shift_s, now())
        if stepped or shift_s:
            self._heartbeat_at = 0.0
            self.links.announce()
        if steady_s() >= self._heartbeat_at:
            dispatcher.save_positions()

    async def _commit(self, changes: Changes, chores: bool) -> bool:
        """Whether the batch may go out."""
        committer = self._committer
        if not DUTIES[self.state].commits:
            committer.hold(changes)
            if chores:
                if await committer.recover():
                    self._signal(Signal.LEDGER_BACK)
                # A try can take a second, which must not be added to every refusal.
                self._chores_at = steady_s() + CHORES_EVERY_S
            return True
        if not (changes.needs_commit or chores):
            return True
        cleared, beat = self._retained.take_cleared(), steady_s() >= self._heartbeat_at
        due = changes.needs_commit or cleared or beat or committer.replies_confirmed
        if due and not await committer.write(changes, cleared):
            self._signal(Signal.LEDGER_FAILED)
            return False
        return True

    async def _reload(self) -> None:
        """Forget whatever was decided and not committed."""
        self.dispatcher = await self._setup.dispatcher(await self._ledger.snapshot())
        self._resumed = False
        self._signal(Signal.RELOADED)

    def _publish(self, changes: Changes) -> None:
        for publication in (*changes.retained, *changes.replies):
            self.links.main.publish(publication)
        if changes.replies:
            self.links.main.push()
        if changes.owed:
            self._committer.note_replies()
        try:
            self.observer.published(changes)
            log_warnings(changes)
            if self._setup.logs_decisions:
                log_events(changes)
        except Exception:
            log.exception("a batch could not be logged")

    async def _tend_broker(self, chores: bool) -> None:
        if chores and steady_s() >= self._heartbeat_at:
            self._heartbeat_at = steady_s() + HEARTBEAT_EVERY_S
            self.links.heartbeat()
        try:
            if DUTIES[self.state].commits:
                await self._retained.purge_some(self.now())
            if self.links.main.connected:
                await self._retained.rebuild_some(self.dispatcher)
                if DUTIES[self.state].commits:
                    await self._retained.clear_some(self.now(), due=chores)
        except LedgerError:
            raise
        except Exception as error:
            self.observer.faulted()
            if isinstance(error, PhoneFault) and self._guard.sets_aside(error):
                await self._reload()
            else:
                log.exception("the broker's retained state could not be tended")

    def _info(self, online: bool) -> CoordinatorInfo:
        problem = self._committer.problem
        return presence(self._setup, self._ledger, self._time, online, problem)
