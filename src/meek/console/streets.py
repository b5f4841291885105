"""The console's map: streets for the page to draw, places by name, and routes."""

import asyncio
import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from aiohttp import web

from meek.console.rows import Row
from meek.protocol.messages import Closure
from meek.travel.geo import Place
from meek.travel.model import Pace, Travel
from meek.travel.roads import load_roads

T = TypeVar("T")


class Streets:
    def __init__(self, path: Path) -> None:
        self._roads = load_roads(path)
        from meek.travel.atlas import Atlas  # only now is the extra known to be there

        self._atlas = atlas = Atlas(self._roads.atlas())
        self._closed: tuple[list[Closure], Travel] = [], self._roads
        # Neither is safe in two threads, and an address must not wait behind routes.
        self._finder, self._router = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        version = hashlib.blake2b(atlas.drawing, digest_size=8).hexdigest()
        self.summary: Row = {"bounds": atlas.bounds, "credit": atlas.credit, "version": version}

    async def serve(self, _request: web.Request) -> web.Response:
        gzipped = {"Content-Encoding": "gzip"}
        return web.Response(
            body=self._atlas.drawing, content_type="application/json", headers=gzipped
        )

    async def find(self, text: str, near: Place) -> list[Row]:
        matches = await _on(self._finder, lambda: self._atlas.find(text, near))
        return [match._asdict() for match in matches]

    async def label(self, place: Place) -> str | None:
        return await _on(self._finder, lambda: self._atlas.label(place))

    async def route(
        self, origin: Place, target: Place, pace: Pace, closures: list[Closure]
    ) -> list[tuple[float, float]]:
        def search() -> list[tuple[float, float]]:
            if closures != self._closed[0]:
                self._closed = closures, self._roads.under(closures)
            places = self._closed[1].way(origin, target, pace).places
            return [(round(place.lat, 6), round(place.lon, 6)) for place in places]

        return await _on(self._router, search)


async def _on(thread: ThreadPoolExecutor, work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(thread, work)
