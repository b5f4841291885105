"""Independent runs spread over the cores, with progress on stderr."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from meek.protocol.errors import MeekError

T = TypeVar("T")


def run_all(runs: Sequence[Callable[[], T]], label: str, jobs: int | None = None) -> list[T]:
    """The results in order. Runs must pickle, unless `jobs` is 1, which keeps them in-process."""
    workers = min(jobs or _cores(), len(runs))
    with _progress(label, len(runs)) as advance:
        if workers > 1:
            return _in_pool(runs, workers, advance)
        results = []
        for run in runs:
            results.append(run())
            advance()
        return results


def _in_pool(runs: Sequence[Callable[[], T]], workers: int, advance: Callable[[], None]) -> list[T]:
    # Not forked, since the progress bar has a thread.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        futures = [pool.submit(run) for run in runs]
        for future in as_completed(futures):
            future.result()
            advance()
        return [future.result() for future in futures]
    except BrokenProcessPool as error:
        raise MeekError("a worker process died, perhaps out of memory; try --jobs 1") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    """A worker ends in silence on Ctrl-C, and does not outlive a parent that was killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal; elsewhere a line for each tenth."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task, done = bar.add_task(label, total=total), 0

    def advance() -> None:
        nonlocal done
        done += 1
        bar.advance(task)
        if not console.is_terminal and done * 10 // total > (done - 1) * 10 // total:
            console.out(f"{label}: {done} of {total}", highlight=False)

    if console.is_terminal:
        with bar:
            yield advance
    else:
        yield advance
