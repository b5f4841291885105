"""A scenario run live: a coordinator, phones and a submitter that talk only through MQTT."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

from meek.client import Client
from meek.coordinator.scheduling.model import Task
from meek.coordinator.service.roles import open_coordinator
from meek.coordinator.service.setup import Setup
from meek.lab.casting import spec_of, terms_of
from meek.lab.outcomes import Outcome, Run, fulfilment, with_moves
from meek.lab.scenario import Scenario
from meek.lab.tally import Tally, parts_of
from meek.live.view import RegionView
from meek.phone_agent.emulated.fleet import fleet
from meek.phone_agent.emulated.habits import Habits
from meek.protocol.connection import Received, Session
from meek.protocol.decode import read
from meek.protocol.errors import MeekError
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import END_STATES, Progress, Reply, Status

T = TypeVar("T")
Errand = Callable[[Client], Coroutine[Any, Any, None]]

CLIENT = "replay"
# A task counts as fulfilled if its phone reports its start and its end this close to the booking.
TOLERANCE_S = 30.0
_ENROL_TIMEOUT_S = 60.0


def turnout_for(time_scale: float, least_s: float) -> float:
    """On a busy machine phones need a fifth of a real second to hear, whatever the clock's pace."""
    return max(least_s, math.ceil(0.2 * time_scale))


@dataclass(frozen=True, slots=True)
class Result:
    run: Run
    fulfilled: int
    moved: int
    failed: int
    worst_deviation_s: float
    """The farthest that a reported start or end fell from its booking."""


class Replay:
    def __init__(
        self, scenario: Scenario, setup: Setup, serving: asyncio.Task[None], realistic: bool
    ) -> None:
        self._scenario, self._setup, self._serving = scenario, setup, serving
        self.view = RegionView(setup.topics)
        self.tally, self._realistic = Tally(scenario), realistic
        self.on_status: Callable[[Status], None] = lambda status: None
        self.on_lag: Callable[[float], None] = lambda lag_s: None
        """Called when an answer comes later than the turnout allows, with the delay."""
        self._ends: dict[str, Status] = {}
        """Kept here, since the view forgets a status that is cleared or old."""
        self._reports: dict[tuple[str, int | None, str], float] = {}

    def receive(self, message: Received) -> None:
        route = self.view.apply(message)
        if route and route.kind == "progress":
            if (news := read(Progress, message.payload)) and news.at:
                self._reports[news.task, news.booking, news.event] = news.at.timestamp()
        elif route and route.kind == "status" and (status := self._status(route.task)):
            if status.state in END_STATES:
                self._ends[status.id] = status
            self.tally.told(status)
            self.on_status(status)

    async def play(self, beside: Errand | None = None) -> Result:
        """Submit each task at its arrival, with `beside` running, and wait for the last to end."""
        setup = self._setup
        client = Client(setup.broker, name=CLIENT, region=setup.topics.region, timeout_s=None)
        async with client:
            await self.unless_stopped(self._submit_all(client, beside))
            await self.unless_stopped(self._wait_for_ends(client))
        return self._result()

    async def unless_stopped(self, work: Awaitable[T]) -> T:
        """Await something that needs the coordinator, or raise what stopped the coordinator."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, self._serving], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise self._serving.exception() or MeekError("the coordinator stopped")
            return task.result()
        finally:
            task.cancel()

    def _status(self, task_id: str) -> Status | None:
        """A broker may still hold statuses from an earlier run."""
        status, info = self.view.tasks.get(task_id), self.view.coordinator
        return status if status and info and info.online and status.epoch == info.epoch else None

    async def _submit_all(self, client: Client, beside: Errand | None) -> None:
        async with asyncio.TaskGroup() as sending:
            if beside:
                sending.create_task(beside(client))
            for task in self._scenario.tasks:
                await asyncio.sleep(self.view.clock.real_s_until(task.arrival))
                sending.create_task(self._submit(client, task))

    async def _submit(self, client: Client, task: Task) -> None:
        try:
            reply = await client.submit(**terms_of(task))
        except MeekError as error:
            reply = Reply(
                op="submit", id=task.id, outcome="invalid", reason="bad_message", detail=str(error)
            )
        self.tally.replies[task.id] = reply
        if (lag_s := self.view.clock.now() - task.arrival) > self._setup.settings.turnout_s:
            self.on_lag(lag_s)

    async def _wait_for_ends(self, client: Client) -> None:
        for reply in self.tally.replies.values():
            if reply.outcome == "accepted" and reply.id and reply.id not in self._ends:
                *_, last = [status async for status in client.follow(reply.id)]
                # The observer's connection is the slower by a moment, or has missed it.
                await asyncio.sleep(0.05)
                self._ends[reply.id] = last
                self.tally.told(last)

    def _result(self) -> Result:
        outcomes = self.tally.outcomes()
        kept = fulfilment(outcomes)
        deviations = [
            deviation
            for task, members in groupby(outcomes, lambda outcome: outcome.task.id)
            if (deviation := self._deviation_s(self._ends.get(task), [*members])) is not None
        ]
        fulfilled = sum(deviation <= TOLERANCE_S for deviation in deviations)
        if not self._realistic:
            booked = [replace(outcome, fate=None) for outcome in outcomes]
            outcomes = with_moves(booked, self._scenario.phones, self._setup.travel)
        run = Run(outcomes, self.tally.post_moves, self.tally.phone_changes)
        return Result(run, fulfilled, kept.moved, kept.failed, max(deviations, default=0.0))

    def _deviation_s(self, status: Status | None, members: list[Outcome]) -> float | None:
        """None unless the task is done, and each of its phones has reported its start and end."""
        if status is None or status.state != "done":
            return None
        errors_s = []
        for part, outcome in zip(parts_of(status), members, strict=True):
            times = [self._reports.get((status.id, part.booking, e)) for e in ("started", "done")]
            if self._realistic and outcome.fate:  # whose clocks may be wrong
                times = [outcome.fate.began, outcome.fate.ended]
            for at, booked in zip(times, (part.start, part.end), strict=True):
                if at is None or booked is None:
                    return None
                errors_s.append(abs(at - booked.timestamp()))
        return max(errors_s)


@contextlib.asynccontextmanager
async def staged(scenario: Scenario, setup: Setup, habits: Habits) -> AsyncIterator[Replay]:
    """Start the coordinator and enrol the phones, on a clock set shortly before the first task."""
    if isinstance(setup.db, Path) and setup.db.exists():
        raise MeekError(f"{setup.db} exists, and a replay needs a new ledger")
    # The first search of a map loads it, which would take minutes of a fast clock.
    for phone in {phone.mode: phone for phone in scenario.phones}.values():
        habits.travel.trip(phone.place, scenario.tasks[0].place, phone.pace)
    lead_s = (1.5 + len(scenario.phones) / 200) * setup.time_scale
    setup = replace(setup, start_time=scenario.tasks[0].arrival - lead_s, durable_session=False)
    async with contextlib.AsyncExitStack() as stack:
        coordinator = await stack.enter_async_context(open_coordinator(setup))
        serving = asyncio.create_task(coordinator.run())
        stack.push_async_callback(asyncio.wait, [serving])
        stack.callback(coordinator.stop)
        replay = Replay(scenario, setup, serving, habits.realism is not None)
        await replay.unless_stopped(coordinator.ready.wait())

        known = coordinator.dispatcher.enrolled()
        if strangers := sorted(known - {phone.id for phone in scenario.phones}):
            raise MeekError(
                f"region {setup.topics.region} already has other phones, such as {strangers[0]}; "
                "give the replay a --region of its own"
            )
        filters = [*replay.view.filters, setup.topics.progress("+")]
        observer = Link(setup.broker, Session(unique_id("replay"), filters), replay.receive)
        await observer.start()
        stack.push_async_callback(observer.close)

        specs = [spec_of(phone) for phone in scenario.phones]
        habits = replace(habits, witness=replay.tally)
        phones = fleet(specs, habits, lambda _: setup.broker, setup.topics, retire=True)
        agents = await stack.enter_async_context(phones)
        try:
            async with asyncio.timeout(_ENROL_TIMEOUT_S):
                while not (replay.view.coordinator_alive and all(a.enrolled for a in agents)):
                    await replay.unless_stopped(asyncio.sleep(0.01))
        except TimeoutError:
            raise MeekError("the phones could not enrol; may this account publish?") from None
        yield replay
