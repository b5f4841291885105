"""Who may reach the page.

Any web page can aim requests at a loopback port, and can point its own name at 127.0.0.1 to read
the answers. So the `Origin` must be our own, and with no token the `Host` must be loopback.
"""

import hashlib
import hmac
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from meek.console.settings import ConsoleSettings, is_loopback

STATIC = Path(__file__).with_name("static")

_FOR_SIGNING_IN = ("/static/theme.css", "/static/icon.svg")
_COOKIE_AGE_S = 30 * 86_400


class Guard:
    def __init__(self, settings: ConsoleSettings) -> None:
        self._settings = settings
        # Derived, so that a page stays signed in when the console restarts.
        key = _bytes(settings.token or "")
        self._pass = hmac.new(key, b"meek console", hashlib.sha256).hexdigest()
        # Cookies ignore ports, and one machine may serve several consoles.
        self._cookie = f"meek-console-{settings.port}"

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._settings.token is None and not _names_loopback(request.host):
            raise web.HTTPForbidden(text="With no token, the console answers only as localhost.")
        if not _same_origin(request):
            raise web.HTTPForbidden(text="The console refuses requests from other origins.")
        if self._settings.token is None or request.path in _FOR_SIGNING_IN:
            return await handler(request)
        if request.method == "POST" and request.path == "/":
            return await self._sign_in(request, self._settings.token)
        if _equal(request.cookies.get(self._cookie, ""), self._pass):
            return await handler(request)
        return _sign_in_page(wrong=False)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        images = f"'self' data: {self._settings.tiles_origin}".strip()
        response.headers.update(
            {
                "Content-Security-Policy": (
                    f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
                    "connect-src 'self'; form-action 'self'; base-uri 'none'; "
                    "frame-ancestors 'none'"
                ),
                "X-Content-Type-Options": "nosniff",
                "Cross-Origin-Resource-Policy": "same-origin",
                "Referrer-Policy": "strict-origin",
                "Cache-Control": "no-cache",
                "Server": "meek",
            }
        )

    async def _sign_in(self, request: web.Request, token: str) -> web.Response:
        try:
            given = (await request.post()).get("token")
        except (ValueError, LookupError):
            given = None
        if not isinstance(given, str) or not _equal(given.strip(), token):
            return _sign_in_page(wrong=True)
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(
            self._cookie,
            self._pass,
            max_age=_COOKIE_AGE_S,
            httponly=True,
            samesite="Lax",
            secure=request.headers.get("Origin", "").startswith("https:"),
        )
        return response


def _sign_in_page(wrong: bool) -> web.Response:
    page = (STATIC / "sign-in.html").read_text(encoding="utf-8")
    text = page.replace(" hidden>", ">") if wrong else page
    return web.Response(status=401, text=text, content_type="text/html")


def _names_loopback(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


def _same_origin(request: web.Request) -> bool:
    if (origin := request.headers.get("Origin")) is not None:
        return origin.lower() in (f"{s}://{request.host.lower()}" for s in ("http", "https"))
    # A link from elsewhere may open the page; nothing else from elsewhere is served.
    foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    return not foreign or request.headers.get("Sec-Fetch-Dest") == "document"


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _equal(given: str, wanted: str) -> bool:
    return hmac.compare_digest(_bytes(given), _bytes(wanted))
