"""The open pages: each gets the whole picture, then its changes, and may send requests."""

import asyncio
import contextlib
from typing import Any, Literal

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError
from pydantic_core import to_json

from meek.console.desk import Desk
from meek.console.site import Site
from meek.protocol import limits
from meek.protocol.clock import steady_s
from meek.protocol.errors import MeekError
from meek.protocol.messages import Reply

_TICK_S = 0.2
# A page that hears nothing for a few of these calls its picture old.
_QUIET_S = 1.0
_FRAMES_BEHIND = 10
_REQUESTS_AT_ONCE = 16


class _Draft(BaseModel):
    """The client checks the values, and words their faults."""

    model_config = ConfigDict(extra="forbid")

    lat: float
    lon: float
    duration_s: float
    start_within_s: float
    not_before: AwareDatetime | None = None
    requires: list[str] = []
    note: str | None = None


class _Ask(BaseModel):
    ask: int
    op: Literal["quote", "submit", "cancel"]
    id: str
    task: _Draft | None = None


class Pages:
    def __init__(self, desk: Desk, site: Site) -> None:
        self._desk, self._site = desk, site
        self._queues: dict[web.WebSocketResponse, asyncio.Queue[bytes | None]] = {}
        """Frames that each page has yet to get. None stands for the whole picture."""

    async def broadcast(self) -> None:
        said: object = None
        said_at = 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            changes, condition = self._desk.picture.changes(), self._desk.condition()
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
                    ask = _Ask.model_validate_json(message.data)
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
        head = {"now": self._desk.view.clock.now(), "condition": self._desk.condition()}
        return to_json(head | rows, inf_nan_mode="null")

    async def _send_frames(
        self, socket: web.WebSocketResponse, queue: asyncio.Queue[bytes | None]
    ) -> None:
        tiles = {"tiles": self._site.tiles, "tiles_credit": self._site.tiles_credit}
        with contextlib.suppress(ConnectionError):
            while True:
                frame = await queue.get() or self._frame(self._desk.picture.whole() | tiles)
                await socket.send_frame(frame, WSMsgType.TEXT)

    async def _answer(self, socket: web.WebSocketResponse, ask: _Ask) -> None:
        try:
            await _tell(socket, ask, reply=await self._request(ask))
        except MeekError as error:
            await _tell(socket, ask, error=str(error))

    async def _request(self, ask: _Ask) -> Reply:
        desk = self._desk
        if desk.sending == "off":
            raise MeekError("this console was started with --read-only")
        if ask.op == "cancel":
            return await desk.cancel(ask.id)
        if ask.task is None:
            raise MeekError(f"a {ask.op} needs a task")
        return await (desk.submit if ask.op == "submit" else desk.quote)(ask.id, **dict(ask.task))


async def _tell(socket: web.WebSocketResponse, ask: _Ask, **answer: object) -> None:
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
