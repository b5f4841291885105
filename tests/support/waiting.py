import asyncio
import time

# Only a failing test waits this long. It must outlast a machine that is very busy.
PATIENCE_S = 120


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value


async def until(condition, what="a condition"):
    """`wait_for`, with the event loop left running."""
    return await asyncio.to_thread(wait_for, condition, what)
