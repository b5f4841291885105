"""The web server: the page, Leaflet from its own package, and one websocket."""

import asyncio
import contextlib
import importlib
import logging
import os
from collections.abc import AsyncIterator

import structlog
from aiohttp import web

from meek.console.desk import Desk
from meek.console.guard import STATIC, Guard
from meek.console.pages import Pages
from meek.console.site import Site
from meek.protocol import limits
from meek.protocol.errors import MeekError


class CannotListen(MeekError):
    """The address is taken, or is not this machine's."""


@contextlib.asynccontextmanager
async def serving(desk: Desk, site: Site) -> AsyncIterator[str]:
    """Yield the page's address."""
    pages = Pages(desk, site)
    # aiohttp's own logs quote malformed requests, which may hold the token or the cookie.
    silent = logging.Logger("meek.console", logging.CRITICAL)
    runner = web.AppRunner(_app(pages, site), access_log=None, logger=silent, shutdown_timeout=1)
    async with contextlib.AsyncExitStack() as stack:
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, site.host, site.port).start()
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number).lower() if number > 0 else "no such host"
            raise CannotListen(f"cannot listen on {site.host} port {site.port}: {cause}") from None
        await stack.enter_async_context(desk)
        for work in (pages.broadcast(), desk.probe()):
            job = asyncio.create_task(work)
            job.add_done_callback(_log_fault)
            stack.callback(job.cancel)
        host, port = runner.addresses[0][:2]
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _app(pages: Pages, site: Site) -> web.Application:
    async def index(_request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    guard = Guard(site)
    app = web.Application(middlewares=[guard.check], client_max_size=limits.MESSAGE_BYTES)
    app.on_response_prepare.append(guard.add_headers)
    app.on_shutdown.append(pages.close)
    app.router.add_get("/", index)
    app.router.add_get("/live", pages.attend)
    app.router.add_static("/static", STATIC)
    app.router.add_static("/leaflet", importlib.import_module("xstatic.pkg.leaflet").BASE_DIR)
    return app


def _log_fault(job: asyncio.Task[None]) -> None:
    if not job.cancelled() and (error := job.exception()):
        structlog.get_logger().error("the console stopped updating", exc_info=error)
