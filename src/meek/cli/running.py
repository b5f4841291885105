"""Running a command's coroutine until it ends, or a signal asks it to."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    """SIGTERM cancels it as Ctrl-C does, so that its clean-up runs."""

    async def guarded() -> T:
        task = asyncio.current_task()
        assert task
        on_stop(task.cancel)
        return await main

    # paho needs `add_reader`, which Windows' default loop lacks.
    factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None
    try:
        with asyncio.Runner(loop_factory=factory) as runner:
            return runner.run(guarded())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def on_stop(callback: Callable[[], object]) -> None:
    """What SIGINT and SIGTERM do from now on."""
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(number, callback)


def stop_event() -> asyncio.Event:
    """For a command whose normal end is a signal."""
    stop = asyncio.Event()
    on_stop(stop.set)
    return stop
