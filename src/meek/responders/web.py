"""The web server. The page is the same for everyone, and holds nothing until it shows its key."""

import asyncio
import contextlib
import logging
import os
import re
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

import structlog
from aiohttp import web

from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.responders.api import Api
from meek.responders.service import Service
from meek.responders.team import file_version

log = structlog.get_logger()

STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "X-Robots-Tag": "noindex",
    "Server": "meek",
}
_RENEWAL_CHECK_S = 5.0


def listening_socket(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except (OSError, TypeError, ValueError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else "no such host"
        raise MeekError(f"cannot listen on {host} port {port}: {cause}") from None


class Certificate:
    """It is read again when its files change, since certificates now last only weeks."""

    def __init__(self, cert: Path, key: Path | None) -> None:
        self._cert, self._key = cert, key
        self.context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._load()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_RENEWAL_CHECK_S)
            if self._versions() != self._loaded:
                try:
                    self._load()
                except MeekError as error:
                    log.warning("the certificate stays as it was", cause=str(error))

    def _versions(self) -> list[tuple[int, ...]]:
        return [file_version(self._cert), file_version(self._key or self._cert)]

    def _load(self) -> None:
        self._loaded = self._versions()
        try:
            # A pair that does not match would spoil the context in use, so try it on another.
            for context in (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.context):
                context.load_cert_chain(self._cert, self._key, password="")
        except OSError as error:
            raise MeekError(f"cannot use {self._cert} with its key: {error}") from None


@contextlib.asynccontextmanager
async def serving(
    service: Service, listener: socket.socket, certificate: Certificate | None
) -> AsyncIterator[None]:
    # aiohttp's own logs quote malformed requests, which may hold a key.
    silent = logging.Logger("meek.responders", logging.CRITICAL)
    runner = web.AppRunner(_app(Api(service)), access_log=None, logger=silent, shutdown_timeout=1)
    async with contextlib.AsyncExitStack() as stack:
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        tls = certificate.context if certificate else None
        await web.SockSite(runner, listener, ssl_context=tls).start()
        if certificate:
            stack.callback(asyncio.create_task(certificate.follow()).cancel)
        yield


def _app(api: Api) -> web.Application:
    app = web.Application(middlewares=[_log_faults], client_max_size=limits.MESSAGE_BYTES)
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/", _file("index.html"))
    # A service worker rules only the addresses below its own.
    app.router.add_get("/offline.js", _file("offline.js"))
    app.router.add_get("/manifest.json", _manifest)
    app.router.add_static("/static", STATIC)
    app.router.add_get("/health", api.health)
    app.router.add_post("/api/sync", api.sync)
    app.router.add_post("/api/answer", api.answer)
    for path in ("/track", "/track/"):
        app.router.add_post(path, api.track)
        app.router.add_get(path, api.track, allow_head=False)
    return app


async def _manifest(request: web.Request) -> web.Response:
    """Chrome installs a page only if it has a start_url, and then finds the secret in its storage.
    Apple's home screen has storage of its own, but with no start_url it keeps the whole link."""
    apple = re.search("iPhone|iPad|Macintosh", request.headers.get("User-Agent", ""))
    icon = {"src": "static/icon.png", "sizes": "512x512", "purpose": "any maskable"}
    manifest = {"name": "Meek", "display": "standalone", "icons": [{**icon, "type": "image/png"}]}
    return web.json_response(manifest if apple else {**manifest, "start_url": "./"})


def _file(name: str) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
    async def handle(_request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / name)

    return handle


@web.middleware
async def _log_faults(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except (web.HTTPException, ConnectionError):
        raise
    except Exception:
        log.exception("a request failed")
        raise


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers["Cache-Control"] = "no-store" if request.method == "POST" else "no-cache"
    if request.path == "/api/answer":  # ntfy's web app presses its buttons from its own origin
        response.headers["Access-Control-Allow-Origin"] = "*"
