"""A console beside a replay, in a process of its own so that it cannot hold up a decision."""

import asyncio
import contextlib
import multiprocessing
import signal
from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import structlog

from meek.console.settings import ConsoleSettings, require_console
from meek.protocol.broker import Broker
from meek.protocol.errors import MeekError
from meek.protocol.topics import Topics


@contextlib.asynccontextmanager
async def console_process(
    broker: Broker, topics: Topics, roads: Path | None = None
) -> AsyncIterator[str]:
    """Yield the page's address, on loopback. The child ends when our end of its pipe closes."""
    require_console()
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    settings = ConsoleSettings(roads=roads, spectator=True)
    child = context.Process(target=_run, args=(broker, topics, settings, theirs), daemon=True)
    child.start()
    theirs.close()
    try:
        while not ours.poll():
            await asyncio.sleep(0.02)
        try:
            answer: str | MeekError = ours.recv()
        except EOFError:
            raise MeekError("the console did not start") from None
        if isinstance(answer, MeekError):
            raise answer
        yield answer
    finally:
        ours.close()
        await asyncio.to_thread(child.join, 5)
        child.kill()


def _run(broker: Broker, topics: Topics, settings: ConsoleSettings, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    # The parent reports the broker's troubles, and its stdout holds the summary alone.
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with (
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
        contextlib.suppress(EOFError, ConnectionError),
    ):
        try:
            runner.run(_serve(broker, topics, settings, pipe))
        except MeekError as error:
            pipe.send(MeekError(str(error)))


async def _serve(broker: Broker, topics: Topics, settings: ConsoleSettings, pipe: Any) -> None:
    from meek.console.client import ConsoleClient
    from meek.console.server import CannotListen, serving

    client = ConsoleClient(broker, topics)
    async with contextlib.AsyncExitStack() as stack:
        try:
            address = await stack.enter_async_context(serving(client, settings))
        except CannotListen:
            address = await stack.enter_async_context(serving(client, replace(settings, port=0)))
        pipe.send(address)
        await asyncio.to_thread(pipe.recv)
