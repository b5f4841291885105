"""The open pages: each gets the whole region, then its changes, and may send requests."""

import asyncio
import contextlib
from datetime import datetime, tzinfo
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import ValidationError
from pydantic_core import to_json

from meek.console.asks import Ask, answer
from meek.console.client import ConsoleClient
from meek.console.settings import ConsoleSettings
from meek.console.streets import Streets
from meek.protocol import limits
from meek.protocol.clock import steady_s
from meek.protocol.errors import MeekError

_TICK_S = 0.2
# A page that hears nothing for a few of these calls its rows old.
_QUIET_S = 1.0
_FRAMES_BEHIND = 10
_REQUESTS_AT_ONCE = 16


class Pages:
    def __init__(
        self, client: ConsoleClient, settings: ConsoleSettings, streets: Streets | None
    ) -> None:
        self._client, self._streets = client, streets
        self._setup = {
            "tiles": settings.tiles,
            "tiles_credit": settings.tiles_credit,
            "streets": streets and streets.summary,
            "timezone": settings.timezone and _zone_name(settings.timezone),
            "presets": settings.presets,
            "spectator": settings.spectator,
        }
        self._queues: dict[web.WebSocketResponse, asyncio.Queue[bytes | None]] = {}
        """Frames that each page has yet to get. None stands for the whole region."""

    async def broadcast(self) -> None:
        said: object = None
        said_at = 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            changes, condition = self._client.tables.changes(), self._client.condition()
            if self._queues and (changes or condition != said or steady_s() - said_at > _QUIET_S):
                said, said_at, frame = condition, steady_s(), self._frame(changes)
                for queue in self._queues.values():
                    _offer(queue, frame)

    async def attend(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(heartbeat=30, max_msg_size=limits.MESSAGE_BYTES, timeout=1)
        await socket.prepare(request)
        queue = self._queues[socket] = asyncio.Queue()
        queue.put_nowait(None)
        jobs = {asyncio.create_task(self._send_frames(socket, queue))}
        try:
            async for message in socket:
                try:
                    ask = Ask.model_validate_json(message.data)
                except ValidationError:
                    await socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"not a request")
                    break
                if len(jobs) > _REQUESTS_AT_ONCE:
                    await _tell(socket, ask, error="too many requests await an answer; try again")
                else:
                    jobs.add(job := asyncio.create_task(self._answer(socket, ask)))
                    job.add_done_callback(jobs.discard)
        finally:
            del self._queues[socket]
            for job in jobs:
                job.cancel()
        return socket

    async def close(self, _app: web.Application) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1):
                await asyncio.gather(*(s.close(code=WSCloseCode.GOING_AWAY) for s in self._queues))

    def _frame(self, rows: dict[str, Any]) -> bytes:
        head = {"now": self._client.view.clock.now(), "condition": self._client.condition()}
        return to_json(head | rows, inf_nan_mode="null")

    async def _send_frames(
        self, socket: web.WebSocketResponse, queue: asyncio.Queue[bytes | None]
    ) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                frame = await queue.get() or self._frame(self._client.tables.whole() | self._setup)
                await socket.send_frame(frame, WSMsgType.TEXT)

    async def _answer(self, socket: web.WebSocketResponse, ask: Ask) -> None:
        try:
            await _tell(socket, ask, **await answer(ask, self._client, self._streets))
        except MeekError as error:
            await _tell(socket, ask, error=str(error))


async def _tell(socket: web.WebSocketResponse, ask: Ask, **answer: object) -> None:
    with contextlib.suppress(ConnectionError):
        await socket.send_frame(to_json({"ask": ask.ask} | answer), WSMsgType.TEXT)


def _offer(queue: asyncio.Queue[bytes | None], frame: bytes) -> None:
    """A page that lags skips to the present, so it neither holds others up nor shows the past."""
    if queue.qsize() < _FRAMES_BEHIND:
        queue.put_nowait(frame)
        return
    while not queue.empty():
        queue.get_nowait()
    queue.put_nowait(None)


def _zone_name(zone: tzinfo) -> str:
    """As a browser names it: Europe/Berlin, or +05:30."""
    return getattr(zone, "key", None) or datetime.now(zone).isoformat()[-6:]
