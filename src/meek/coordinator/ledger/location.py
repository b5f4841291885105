"""Where a ledger is: an SQLite file, or a PostgreSQL database."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from meek.coordinator.ledger.errors import LedgerError

_SECRETS = {"password", "sslpassword"}


@dataclass(frozen=True, slots=True)
class PostgresUrl:
    """As text it shows no password, and no part of the URL in which one could stand."""

    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # Parsers cut an unescaped password at such a character, and quote its pieces in errors.
        try:
            parts = urlsplit(self.url)
        except ValueError:
            parts = None
        if not parts or parts.netloc.count("@") > 1 or "@" in parts.path + parts.fragment:
            raise _misspelt()
        if "@" in parts.query and re.search(r":(?!\d+(,|$))", parts.netloc.rpartition("@")[2]):
            raise _misspelt()

    @property
    def holds_password(self) -> bool:
        parts = urlsplit(self.url)
        return bool(parts.password) or bool(_SECRETS & dict(parse_qsl(parts.query)).keys())

    def one_for_each_host(self) -> list[str]:
        netloc = urlsplit(self.url).netloc
        account, at, hosts = netloc.rpartition("@")
        return [self.url.replace(netloc, account + at + host, 1) for host in hosts.split(",")]

    def __str__(self) -> str:
        parts = urlsplit(self.url)
        user = f"{parts.username}@" if parts.username else ""
        return f"postgresql://{user}{parts.netloc.rpartition('@')[2]}{parts.path}"


Location = Path | PostgresUrl


def locate(where: Location | str, password: str | None = None) -> Location:
    if not isinstance(where, str):
        return where
    scheme = re.match(r"\s*([A-Za-z][\w+.-]+)://", where)
    if not scheme:
        return Path(where)
    if scheme[1].lower() not in ("postgresql", "postgres"):
        raise LedgerError(f"a ledger is a file or a postgresql:// URL, not {scheme[1]}://")
    return PostgresUrl(f"postgresql://{where[scheme.end() :].strip()}", password)


def _misspelt() -> LedgerError:
    return LedgerError(
        "the ledger's URL is not postgresql://USER@HOST:PORT/DATABASE; in a user's name or a "
        "password, write @ as %40, / as %2F, ? as %3F and # as %23"
    )
