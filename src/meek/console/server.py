"""The web server: the page, Leaflet from its own package, and one websocket."""

import asyncio
import contextlib
import functools
import importlib
import logging
import os
import ssl
from collections.abc import AsyncIterator

import structlog
from aiohttp import web

from meek.console.client import ConsoleClient
from meek.console.export import export_tasks
from meek.console.guard import STATIC, Guard
from meek.console.pages import Pages
from meek.console.settings import ConsoleSettings
from meek.console.streets import Streets
from meek.protocol import limits
from meek.protocol.errors import MeekError


class CannotListen(MeekError):
    """The address is taken, or is not this machine's."""


@contextlib.asynccontextmanager
async def serving(client: ConsoleClient, settings: ConsoleSettings) -> AsyncIterator[str]:
    """Yield the page's address."""
    tls = _tls(settings)
    streets = await asyncio.to_thread(Streets, settings.roads) if settings.roads else None
    pages = Pages(client, settings, streets)
    # aiohttp's own logs quote malformed requests, which may hold the token or the cookie.
    silent = logging.Logger("meek.console", logging.CRITICAL)
    runner = web.AppRunner(
        _app(pages, client, settings, streets), access_log=None, logger=silent, shutdown_timeout=1
    )
    async with contextlib.AsyncExitStack() as stack:
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, settings.host, settings.port, ssl_context=tls).start()
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number).lower() if number > 0 else "no such host"
            where = f"{settings.host} port {settings.port}"
            raise CannotListen(f"cannot listen on {where}: {cause}") from None
        await stack.enter_async_context(client)
        for work in (pages.broadcast(), client.probe()):
            job = asyncio.create_task(work)
            job.add_done_callback(_log_fault)
            stack.callback(job.cancel)
        host, port = runner.addresses[0][:2]
        host = f"[{host}]" if ":" in host else host
        yield f"{'https' if tls else 'http'}://{host}:{port}/"


def _tls(settings: ConsoleSettings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except ssl.SSLError:
        raise MeekError(
            "--tls-cert and --tls-key must be a PEM certificate and its own key, with no password"
        ) from None
    return context


def _app(
    pages: Pages, client: ConsoleClient, settings: ConsoleSettings, streets: Streets | None
) -> web.Application:
    async def index(_request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    guard = Guard(settings)
    app = web.Application(middlewares=[guard.check], client_max_size=limits.MESSAGE_BYTES)
    app.on_response_prepare.append(guard.add_headers)
    app.on_shutdown.append(pages.close)
    app.router.add_get("/", index)
    app.router.add_get("/live", pages.attend)
    app.router.add_get("/tasks.csv", functools.partial(export_tasks, client, settings.timezone))
    if streets:
        app.router.add_get("/streets", streets.serve)
    app.router.add_static("/static", STATIC)
    app.router.add_static("/leaflet", importlib.import_module("xstatic.pkg.leaflet").BASE_DIR)
    return app


def _log_fault(job: asyncio.Task[None]) -> None:
    if not job.cancelled() and (error := job.exception()):
        structlog.get_logger().error("the console stopped updating", exc_info=error)
