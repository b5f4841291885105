"""Where the page is served, to whom, and with what."""

import ipaddress
import re
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from meek.console.presets import Preset
from meek.protocol.errors import MeekError, require_extra

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8642
# Guesses are not rate-limited, so the token itself must be beyond them.
MIN_TOKEN_CHARS = 16

_TILES = re.compile(r"(https?://(?:\{s\}\.)?[\w.-]+(?::\d+)?)/[^\s]*", re.ASCII)


def require_console() -> None:
    require_extra("console", "aiohttp", "xstatic.pkg.leaflet", purpose="the console")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True, kw_only=True)
class ConsoleSettings:
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    token: str | None = field(default=None, repr=False)
    tiles: str | None = None
    tiles_credit: str | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    timezone: tzinfo | None = None
    """Absent, each browser shows its own."""
    roads: Path | None = None
    presets: tuple[Preset, ...] = ()
    spectator: bool = False
    """Beside a demo or a replay, where the controls for working a shift would be clutter."""

    def __post_init__(self) -> None:
        if self.token is None and not is_loopback(self.host):
            raise MeekError(
                f"other machines could reach --host {self.host!r}, so it needs a token: "
                "set MEEK_TOKEN or give --token-file"
            )
        if self.token is not None and len(self.token) < MIN_TOKEN_CHARS:
            raise MeekError(f"the token must have at least {MIN_TOKEN_CHARS} characters")
        if self.token is not None and not self.token.isprintable():
            raise MeekError("the token must be one line of text")
        if self.tls_key and not self.tls_cert:
            raise MeekError("--tls-key needs --tls-cert")
        if self.tiles is not None:
            slots = set(re.findall(r"\{-?(.*?)\}", self.tiles)) - {"s", "r"}
            if not self.tiles_origin or slots != {"z", "x", "y"}:
                raise MeekError("--tiles must look like https://host/{z}/{x}/{y}.png")

    @property
    def tiles_origin(self) -> str:
        """As a Content-Security-Policy names it. Empty without tiles."""
        match = _TILES.fullmatch(self.tiles or "")
        return match[1].replace("{s}", "*") if match else ""
