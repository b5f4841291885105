"""The running coordinator."""

import asyncio
import time
from collections.abc import Iterator

import structlog

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.faults import PhoneFault
from meek.coordinator.dispatch.inputs import Chore, ClockSet, Input, SetAside, Tick
from meek.coordinator.ledger.errors import LedgerError, LedgerLost
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.scheduling.verdicts import Rejection
from meek.coordinator.service.committer import Committer
from meek.coordinator.service.guard import Batch, Guard
from meek.coordinator.service.inbox import EMERGENCY, Delivery
from meek.coordinator.service.lease import Lease
from meek.coordinator.service.links import NO_BROKER, Links
from meek.coordinator.service.logs import log_events, log_serving, log_warnings
from meek.coordinator.service.queries import Queries, is_query
from meek.coordinator.service.retained import RetainedState
from meek.coordinator.service.setup import Setup
from meek.coordinator.service.solver import Solver
from meek.coordinator.service.states import DUTIES, NEXT_STATE, Signal, State
from meek.coordinator.service.timekeeper import Timekeeper
from meek.protocol import VERSION
from meek.protocol.clock import moment, steady_s
from meek.protocol.messages import ClockReading, CoordinatorInfo

log = structlog.get_logger()

# One commit covers at most this many messages of each kind, and about this much deciding.
BATCH = 256
BATCH_S = 0.025
# An emergency waits this long at most for the phones' backlog to be read.
CATCH_UP_S = 0.1
CHORES_EVERY_S = 0.5
HEARTBEAT_EVERY_S = 10.0
STUCK_S = 10.0
_NO_TIME_LIMITS = "time limits are not being kept; see the coordinator's log"


class Observer:
    """Told of the coordinator's work, for metrics, which are loaded only if asked for."""

    def decided(self, seconds: float) -> None:
        """One submitted task took this long."""

    def published(self, changes: Changes) -> None:
        """A batch has gone out."""

    def faulted(self) -> None:
        """A turn went wrong."""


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
        self._chores_at = self._heartbeat_at = self._state_since = 0.0
        self._resumed = self._left_out = self._stopping = False
        self._most_requests = BATCH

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
        purging = self._retained.keep_purging(self.now, lambda: DUTIES[self.state].commits)
        beside = (self._ledger.check(), self._queries.answer_all(), self._lease.lost(), purging)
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
        await self._commit(self.dispatcher.step([Chore.SAVE_POSITIONS], self.now()), chores=True)

    def _signal(self, signal: Signal) -> None:
        self.state, self._state_since = NEXT_STATE[self.state].get(signal, self.state), steady_s()
        if signal in (Signal.CONNECTED, Signal.RELOADED, Signal.LEDGER_BACK):
            self._retained.rebuild()
            self.links.note_backlog()
        if signal in (Signal.LEDGER_FAILED, Signal.LEDGER_BACK):
            self.links.announce()

    def _waiting(
        self, most_reports: int, most_requests: int
    ) -> tuple[list[Delivery], list[Delivery]]:
        """The reports and the requests that this state has it handle."""
        duties, links = DUTIES[self.state], self.links
        reports = links.reports.first(most_reports) if duties.reports else []
        if not (duties.requests and links.has_room):
            return reports, []
        ready = self._is_ready if duties.requests == "all" else self._is_overdue_emergency
        return reports, links.requests.first(most_requests, ready)

    def _is_ready(self, request: Delivery) -> bool:
        if request not in self.links.requests.put_off or self._refusal(request, handled=0):
            return True
        # Searching a map can take seconds. Its task is rejected rather than keep emergencies out.
        if self._solver.is_searching_for(request):
            return self.links.broker_holds_requests()
        return self.dispatcher.up_to_date and not self._solver.is_working_for(request)

    def _is_overdue_emergency(self, request: Delivery) -> bool:
        """It is tried on what is known so far. The dispatcher puts off a rejection."""
        tried = request.suspect or request in self.links.requests.put_off
        new = request.lane == EMERGENCY and request.input and request.input.kind == "submit"
        return bool(new) and not tried and steady_s() > self._state_since + CATCH_UP_S

    async def _rest(self) -> None:
        links = self.links
        await links.read_questions(BATCH_S)
        links.stirred.clear()
        reports, requests = self._waiting(1, 1)
        if self._solver.searching and not (requests and requests[0].lane == EMERGENCY):
            self._solver.search_some()
            await asyncio.sleep(0.001)  # long enough for what came meanwhile to be read
            return
        wait_s = max(0.0, self._chores_at - steady_s())
        if reports or requests or (self.state is State.CATCHING_UP and links.caught_up):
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
        waiting = self._waiting(BATCH, self._most_requests)
        batch = self._guard.batch(*waiting, timed=DUTIES[self.state].commits)
        try:
            changes = await self._decide(batch, chores)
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
            if delivery.input and is_query(delivery.input):
                self._queries.take(delivery.input)
        catching_up = self.state is State.CATCHING_UP
        if catching_up and self.links.caught_up and (batch.timed or self._guard.paused):
            self._signal(Signal.CAUGHT_UP)
        if self.state is State.SERVING and not self.ready.is_set():
            self.ready.set()
            log_serving(self._setup, self.dispatcher.census(), self._ledger.term)
        await self._tend_broker(chores)

    async def _decide(self, batch: Batch, chores: bool) -> Changes:
        """One step of the dispatcher. The batch is cut down to what that has handled."""
        inputs = (d.input for d in (*batch.reports, *batch.requests) if d.input)
        ids = self.dispatcher.missing_task_ids(each for each in inputs if not is_query(each))
        finished = await self._committer.find(ids) if ids else []
        batch.timed = batch.timed and self._runs_time_limits(batch, chores)
        shift_s = self._keep_clock() if batch.timed and chores else 0.0
        changes = self.dispatcher.step(self._inputs(batch, chores, shift_s), self.now(), finished)
        if put_off := batch.at_hand:
            del batch.requests[batch.requests.index(put_off) :]
            put_off.input, batch.at_hand = changes.put_off, None
            self.links.requests.put_off.add(put_off)
        # Each request in a batch is looked up in the ledger, so take few more than will be handled.
        self._most_requests = min(BATCH, 8 + len(batch.requests) * 5 // 4)
        if changes.puzzle:
            self._solver.start(put_off, changes.puzzle)
        return changes

    def _runs_time_limits(self, batch: Batch, chores: bool) -> bool:
        """They are left out of an emergency's turn, but never of two turns running."""
        emergency = bool(batch.requests) and batch.requests[0].lane == EMERGENCY
        self._left_out = emergency and self._resumed and not (self._left_out or chores)
        caught_up = self.state is State.CATCHING_UP and self.links.caught_up
        return (caught_up or DUTIES[self.state].time_limits) and not self._left_out

    def _inputs(self, batch: Batch, chores: bool, shift_s: float) -> Iterator[Input]:
        """Reports first, then the time limits that have run out, then requests."""
        if shift_s:
            yield ClockSet(shift_s)
        if not DUTIES[self.state].time_limits:
            self._resumed = False
            yield Chore.PAUSE
        yield from self._in_time(batch, batch.reports)
        if batch.timed:
            yield from map(SetAside, self._guard.to_set_aside)
            if not self._resumed:
                self._resumed = True
                yield Chore.RESUME
            yield Tick(self.links.reports.senders_beyond(batch.reports))
            if not self._solver.is_working_for(None) and (solved := self._solver.take(None)):
                yield solved
            if self.dispatcher.may_improve and self._solver.idle and not self.links.requests:
                yield Chore.IMPROVE
            if chores and steady_s() >= self._heartbeat_at:
                yield Chore.SAVE_POSITIONS
        yield from self._in_time(batch, batch.requests)

    def _in_time(self, batch: Batch, deliveries: list[Delivery]) -> Iterator[Input]:
        """As many as the dispatcher takes in `BATCH_S`. The rest are dropped from the list."""
        until = (began := time.perf_counter()) + BATCH_S
        for count, delivery in enumerate(deliveries):
            if began > until:
                del deliveries[count:]
                break
            if not (message := delivery.input) or is_query(message):
                continue
            if deliveries is batch.requests:
                message.refusal = self._refusal(delivery, handled=count)
                message.solved = self._solver.take(delivery)
                # If replanning is what spoilt its last turn, it can still be answered without.
                message.may_wait &= not delivery.suspect
            batch.at_hand = delivery
            yield message
            batch.at_hand, ended = None, time.perf_counter()
            if message.kind == "submit":
                self.observer.decided(ended - began)
            began = ended

    def _refusal(self, delivery: Delivery, handled: int) -> Rejection | None:
        if problem := self._committer.problem:
            return Rejection("ledger_error", problem)
        if self._guard.time_limits_fail:
            return Rejection("overloaded", _NO_TIME_LIMITS)
        backlog = self.links.requests.backlog_of(delivery) - handled
        if backlog > self._setup.settings.max_backlog:
            return Rejection("overloaded", f"{backlog:,} requests are waiting")
        return None

    def _keep_clock(self) -> float:
        """Notice a step of the wall clock. Return by how much the region's clock was set."""
        stepped = self._time.wall_stepped()
        shift_s = 0.0 if self.dispatcher.open_tasks else self._time.rejoin_wall()
        if stepped or shift_s:
            self._heartbeat_at = 0.0
            self.links.announce()
        return shift_s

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
        """What it says of itself: retained, as its will, and as its heartbeat."""
        settings, ledger = self._setup.settings, self._ledger
        return CoordinatorInfo(
            online=online,
            version=VERSION,
            policy=self._setup.policy_name,
            epoch=ledger.meta.epoch,
            clock=ClockReading.of(self._time.clock),
            turnout_s=settings.turnout_s,
            confirm_timeout_s=settings.confirm_timeout_s,
            position_max_age_s=settings.position_max_age_s,
            recall_s=settings.recall_s,
            started=moment(self._time.started),
            commits=ledger.meta.commits,
            term=ledger.term or None,
            problem=self._committer.problem,
        )
