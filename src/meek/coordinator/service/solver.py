"""Solving the dispatcher's replanning puzzles in a thread, so that no report waits for one."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import structlog

from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.replans import Puzzle
from meek.coordinator.service.inbox import Delivery

log = structlog.get_logger()


class _Job(NamedTuple):
    setter: Dispatcher
    puzzle: Puzzle
    solved: asyncio.Future[None]


class Solver:
    """A request whose puzzle is out keeps its place, so only more urgent ones pass it."""

    def __init__(self, on_solved: Callable[[], None]) -> None:
        self._on_solved = on_solved
        self._thread = ThreadPoolExecutor(1, "replanning")
        self._jobs: dict[Delivery | None, _Job] = {}
        """By the request that is to be fitted in. None stands for saving travel."""

    def holds(self, delivery: Delivery) -> bool:
        return delivery in self._jobs and not self._jobs[delivery].solved.done()

    def prepares(self, dispatcher: Dispatcher, delivery: Delivery, now: float) -> bool:
        """Whether the request can be handled now, which it then must be."""
        if delivery in self._jobs:
            return self._take(dispatcher, delivery, now)
        if not delivery.input:
            return True
        # If replanning is what spoilt its last turn, it can still be answered without.
        if not delivery.suspect and (puzzle := dispatcher.puzzle(now, delivery.input)):
            self._start(dispatcher, delivery, puzzle)
            return False
        return True

    def improve(self, dispatcher: Dispatcher, now: float, idle: bool) -> None:
        if None in self._jobs:
            self._take(dispatcher, None, now)
        elif idle and not self._jobs and (puzzle := dispatcher.puzzle(now)):
            self._start(dispatcher, None, puzzle)

    def forget(self, delivery: Delivery) -> None:
        """It is being refused for another cause."""
        self._jobs.pop(delivery, None)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _start(self, dispatcher: Dispatcher, key: Delivery | None, puzzle: Puzzle) -> None:
        solved = asyncio.wrap_future(self._thread.submit(puzzle.solve))
        solved.add_done_callback(lambda _: self._on_solved())
        self._jobs[key] = _Job(dispatcher, puzzle, solved)

    def _take(self, dispatcher: Dispatcher, key: Delivery | None, now: float) -> bool:
        if not self._jobs[key].solved.done():
            return False
        job = self._jobs.pop(key)
        if error := job.solved.exception():
            log.error("replanning failed, and the plans stay as they are", exc_info=error)
        elif job.setter is dispatcher:
            dispatcher.take(job.puzzle, now)
        return True
