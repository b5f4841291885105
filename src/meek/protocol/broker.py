"""Where a broker is, and how to sign in to it."""

import ssl
import string
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from meek.protocol.errors import MeekError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    query: str = field(default="", repr=False)
    """Of a websocket's URL. It may hold a token, so it is never shown."""

    @classmethod
    def parse(cls, url: str) -> "Address":
        """Its errors never repeat the URL, which may hold a password."""
        form = "a broker's address looks like mqtt://host:port (or mqtts://, ws://, wss://)"
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise MeekError(f"bad host or port: {form}") from None
        if parts.scheme not in _PORTS or not parts.hostname or port == 0 or "@" in parts.path:
            raise MeekError(f"bad scheme, host or port: {form}")
        if parts.query and parts.scheme not in ("ws", "wss"):
            raise MeekError("only a ws:// or wss:// address can carry a query, after '?'")
        if parts.fragment or "@" in parts.query:
            raise MeekError("in a broker's address, write '#' as %23, and '@' in a query as %40")
        username, password = (part and unquote(part) for part in (parts.username, parts.password))
        port = port or _PORTS[parts.scheme]
        return cls(parts.scheme, parts.hostname, port, parts.path, username, password, parts.query)

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def websocket(self) -> bool:
        return self.scheme in ("ws", "wss")

    @property
    def resource(self) -> str:
        """The path and query that a websocket asks for."""
        asked = (self.path or "/mqtt") + (f"?{self.query}" if self.query else "")
        return quote(asked, safe=string.punctuation)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path if self.websocket else ''}"


@dataclass(frozen=True)
class Broker:
    """One broker, or the nodes of one cluster: `url` may hold several, separated by commas."""

    url: str = field(default=DEFAULT_URL, repr=False)
    username: str | None = field(default=None, kw_only=True)
    password: str | None = field(default=None, kw_only=True, repr=False)
    ca_file: str | Path | None = field(default=None, kw_only=True)
    """The authority to trust, in place of the system's."""
    cert_file: str | Path | None = field(default=None, kw_only=True)
    key_file: str | Path | None = field(default=None, kw_only=True)

    @property
    def addresses(self) -> list[Address]:
        urls = self.url.split(",")
        if any("?" in url and "://" not in following for url, following in pairwise(urls)):
            raise MeekError("in a broker's address, write a comma as %2C and a space as %20")
        return [Address.parse(url.strip()) for url in urls]

    def __str__(self) -> str:
        return ",".join(map(str, self.addresses))

    def tls_context(self) -> ssl.SSLContext:
        return _tls_context(self.ca_file, self.cert_file, self.key_file)


@lru_cache(maxsize=8)  # a fleet's phones share one
def _tls_context(
    ca_file: str | Path | None, cert_file: str | Path | None, key_file: str | Path | None
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise MeekError(f"cannot read the CA file {ca_file}: {error}") from error
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file)
        except OSError as error:
            raise MeekError(
                f"cannot read the certificate {cert_file} or its key: {error}"
            ) from error
    return context
