"""What the console asks of a street map."""

from typing import Protocol

from aiohttp import web

from meek.console.rows import Row
from meek.protocol.messages import Closure
from meek.travel.geo import Place
from meek.travel.model import Pace


class Streets(Protocol):
    summary: Row

    async def serve(self, request: web.Request) -> web.Response: ...

    async def find(self, text: str, near: Place) -> list[Row]: ...

    async def label(self, place: Place) -> str | None: ...

    async def route(
        self, origin: Place, target: Place, pace: Pace, closures: list[Closure]
    ) -> list[tuple[float, float]]: ...
