"""Many emulated phones in one process."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator, Callable, Sequence

from meek.phone_agent.emulated.agent import PhoneAgent
from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.protocol.broker import Broker
from meek.protocol.errors import MeekError
from meek.protocol.topics import Topics

# More at once would overflow a broker's listen queue, and each lost SYN costs a second.
_CONNECTING_AT_ONCE = 32
_SPARE_FILES = 64


@contextlib.asynccontextmanager
async def fleet(
    specs: Sequence[PhoneSpec],
    habits: Habits,
    broker_for: Callable[[str], Broker],
    topics: Topics,
    *,
    retire: bool = False,
) -> AsyncIterator[list[PhoneAgent]]:
    """Connect every phone; on the way out they go offline, or `retire`."""
    allow_files(len(specs) + _SPARE_FILES)
    agents = [PhoneAgent(spec, habits, broker_for(spec.id), topics) for spec in specs]
    waiting = iter(zip(specs, agents, strict=True))

    async def connect() -> None:
        for spec, agent in waiting:
            try:
                await agent.start()
            except MeekError as error:
                raise MeekError(f"phone {spec.id}: {error}") from error

    connecting = [asyncio.create_task(connect()) for _ in range(_CONNECTING_AT_ONCE)]
    try:
        await asyncio.gather(*connecting)
        yield agents
    finally:
        for task in connecting:
            task.cancel()
        await asyncio.gather(*connecting, return_exceptions=True)
        await asyncio.gather(*(agent.stop(retire) for agent in agents))


def allow_files(count: int) -> None:
    """Raise this process's limit on open files: each phone has a socket."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < count:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
        except (ValueError, OSError):
            raise MeekError(f"this needs {count:,} open files; raise `ulimit -n`") from None
