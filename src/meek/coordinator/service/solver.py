"""Solving the dispatcher's puzzles between turns, while reports and emergencies are handled.

The map is searched here, a slice after each turn: in a thread, SciPy would keep Python's lock for
each whole search, and a turn needs that lock back many times. PyVRP then runs in a thread.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import structlog

from meek.coordinator.scheduling.rearranging import solver
from meek.coordinator.scheduling.rearranging.replanning import Puzzle
from meek.coordinator.service.inbox import Delivery

log = structlog.get_logger()

_SLICE_S = 0.01


@dataclass(slots=True)
class _Job:
    puzzle: Puzzle
    solved: asyncio.Future[None] | None = None
    """None while the map is being searched."""


class Solver:
    def __init__(self, on_solved: Callable[[], None]) -> None:
        self._on_solved = on_solved
        self._thread = ThreadPoolExecutor(1, "replanning")
        self._jobs: dict[Delivery | None, _Job] = {}
        """By the request that is to be fitted in. None stands for saving travel."""

    @property
    def idle(self) -> bool:
        return not self._jobs

    @property
    def searching(self) -> bool:
        return any(job.solved is None for job in self._jobs.values())

    def start(self, request: Delivery | None, puzzle: Puzzle) -> None:
        self._jobs[request] = _Job(puzzle)

    def is_searching_for(self, request: Delivery) -> bool:
        return request in self._jobs and self._jobs[request].solved is None

    def is_working_for(self, request: Delivery | None) -> bool:
        job = self._jobs.get(request)
        return job is not None and not (job.solved and job.solved.done())

    def take(self, request: Delivery | None) -> Puzzle | None:
        """Its puzzle, if that has been solved. Any other is given up."""
        job = self._jobs.pop(request, None)
        if not (job and job.solved) or job.solved.cancel():
            return None
        if error := job.solved.exception():
            log.error("replanning failed, and the plans stay as they are", exc_info=error)
        return job.puzzle

    def search_some(self) -> None:
        """A request that waits comes before saving travel."""
        until, loop = time.perf_counter() + _SLICE_S, asyncio.get_running_loop()
        for _, job in sorted(self._jobs.items(), key=lambda item: item[0] is None):
            if job.solved is None:
                try:
                    if any(time.perf_counter() > until for _ in job.puzzle.searches):
                        return
                    job.solved = loop.run_in_executor(self._thread, solver.solve, job.puzzle)
                except Exception as error:
                    job.solved = loop.create_future()
                    job.solved.set_exception(error)
                job.solved.add_done_callback(lambda _: self._on_solved())

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
