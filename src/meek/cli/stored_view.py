"""A region as the broker's stored messages show it."""

import asyncio
import contextlib

from meek.cli.broker_options import Target
from meek.live.view import RegionView
from meek.protocol.connection import Received, Session
from meek.protocol.link import Link, unique_id

# MQTT does not say when the last stored message has come, so a lull stands for that.
_LULL_S, _PATIENCE_S = 0.7, 10.0


async def stored_view(target: Target, filters: list[str]) -> RegionView:
    view, news = RegionView(target.topics), asyncio.Event()

    def take(message: Received) -> None:
        # Not every broker marks what it had stored, so a topic's first message counts too.
        if message.retained or message.topic not in seen:
            news.set()
        seen.add(message.topic)
        view.apply(message)

    seen: set[str] = set()
    link = Link(target.broker, Session(unique_id("look"), filters), take, quiet=True)
    await link.start()
    try:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                while True:
                    await asyncio.wait_for(news.wait(), _LULL_S)
                    news.clear()
    finally:
        await link.close()
    return view
