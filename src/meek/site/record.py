"""What a site is made of: its addresses and accounts. Every other file follows from these."""

import ipaddress
import re
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, ValidationError

from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError
from meek.protocol.topics import checked_name

Role = Literal[
    "coordinator",
    "phone",
    "client",
    "supervisor",
    "observer",
    "console",
    "responders",
    "bridge",
    "app",
]
RECORD = "site.json"
CONSOLE, RESPONDERS = "site-console", "site-responders"
"""The accounts of the two web services that `up` runs."""
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"


def new_password() -> str:
    return secrets.token_hex(16)


class Account(BaseModel):
    """A coordinator's account is named after its region, and has a certificate for a password."""

    role: Role
    region: str
    password: str = Field(default_factory=new_password, repr=False)
    watch_password: str = Field(default_factory=new_password, repr=False)
    supervises: bool = False
    bridge: str = ""
    """For an app, the bridge on whose roster it is."""
    device: str = ""
    """For an app, `user/device`."""


class Team(BaseModel):
    """The console and the responders' pages. A site that is only a broker has none."""

    region: str
    timezone: str
    token: str = Field(default_factory=new_password, repr=False)
    roster: Path | None = None
    encoding: str | None = None
    day_first: bool | None = None
    roads: Path | None = None
    ntfy: str = ""
    alert_details: bool = False
    pages_port: int = 8443
    console_port: int = 8642
    tls_cert: Path | None = None
    tls_key: Path | None = None
    proxy: str = ""
    """Where a proxy serves the pages, as `https://host`."""

    @property
    def conventions(self) -> Conventions:
        return Conventions(ZoneInfo(self.timezone), self.day_first, self.encoding)


class Site(BaseModel):
    hosts: list[str] = []
    bind: str = ""
    coordinator_bind: str = "127.0.0.1"
    port: int = 8883
    coordinator_port: int = 8884
    wss_port: int = 8885
    accounts: dict[str, Account] = {}
    team: Team | None = None

    @staticmethod
    def require(folder: Path) -> None:
        if not (folder / RECORD).is_file():
            raise MeekError(f"there is no site at {folder}; `init --host NAME` makes one")

    @classmethod
    def load(cls, folder: Path) -> "Site":
        cls.require(folder)
        path = folder / RECORD
        try:
            return cls.model_validate_json(path.read_bytes())
        except ValidationError as error:  # its own text would quote passwords
            cause = error.errors()[0]["msg"]
            raise MeekError(f"{path} is damaged ({cause}); restore it from a backup") from None

    @property
    def regions(self) -> list[str]:
        return [name for name, account in self.accounts.items() if account.role == "coordinator"]

    @property
    def listens_on(self) -> str:
        """Empty for everywhere. A team that is known only as localhost is seen only there."""
        loopback = [loopback_address(host) for host in self.hosts]
        return self.bind or (loopback[0] if self.team and all(loopback) else "")

    @property
    def local_host(self) -> str:
        """By which the site's own programs reach it. Its public name may not work from inside."""
        address = ip_address(self.listens_on)
        if address and not address.is_unspecified:
            return str(address)
        return "::1" if address and address.version == 6 else "127.0.0.1"

    @property
    def coordinator_host(self) -> str:
        address = ip_address(self.coordinator_bind)
        return str(address) if address and not address.is_unspecified else self.hosts[0]

    @property
    def pages_url(self) -> str:
        assert self.team
        return f"{self.team.proxy or url('https', self.hosts[0], self.team.pages_port)}/"

    @property
    def console_url(self) -> str:
        assert self.team
        if self.team.proxy:
            return f"{self.team.proxy}/desk/"
        return f"{url('https', self.hosts[0], self.team.console_port)}/"

    def region(self, given: str | None) -> str:
        """The region meant, which need not be given where there is only one."""
        if given in self.regions or (given is None and len(self.regions) == 1):
            return given or self.regions[0]
        if given is None and self.regions:
            raise MeekError(f"give --region: one of {', '.join(self.regions)}")
        name = given or "default"
        raise MeekError(f"there is no region {name}; `add coordinator {name}` makes it")

    def account(self, name: str) -> Account:
        if name not in self.accounts:
            raise MeekError(f"there is no account named {name}")
        return self.accounts[name]

    def set_addresses(
        self, hosts: Sequence[str], regions: Sequence[str], given: Mapping[str, object]
    ) -> None:
        """Whatever is empty or None stays as it was."""
        for key in ("bind", "coordinator_bind"):
            if given.get(key) and not ip_address(str(given[key])):
                raise MeekError(f"--{key.replace('_', '-')} {given[key]!r} must be an IP address")
        self.hosts = [checked_host(host) for host in hosts] or self.hosts
        for key, value in given.items():
            if value is not None:
                setattr(self, key, value)
        for region in regions or self.regions or ["default"]:
            self.add(region, "coordinator", region)

    def add(self, name: str, role: Role, region: str) -> Account:
        """An account that is already there keeps its password."""
        checked_name("the name", name)
        if ":" in name:
            raise MeekError(f"{name} cannot be an account: Mosquitto ends a username at a colon")
        if not name.strip("."):
            raise MeekError(f"{name!r} cannot be an account, since it cannot name a folder")
        account = self.accounts.setdefault(name, Account(role=role, region=region))
        if (account.role, account.region) != (role, region):
            raise MeekError(
                f"{name} is already the name of a {account.role} account in region "
                f"{account.region}; remove that first, or choose another name"
            )
        return account

    def remove(self, name: str) -> None:
        """A bridge takes its apps with it."""
        account = self.account(name)
        if name in self.services:
            raise MeekError(f"{name} is the account of one of the site's own services")
        others = [n for n, other in self.accounts.items() if other.region == name and n != name]
        if account.role == "coordinator" and others:
            raise MeekError(f"region {name} still has accounts, such as {others[0]}")
        for gone in (name, *self.apps(name)):
            del self.accounts[gone]

    def reset(self, name: str) -> None:
        account = self.account(name)
        if account.role == "coordinator":
            raise MeekError(f"the coordinator {name} has a certificate, not a password")
        account.password, account.watch_password = new_password(), new_password()
        if self.team and name == CONSOLE:
            self.team.token = new_password()

    @property
    def services(self) -> list[str]:
        """The accounts of the web services that `up` runs."""
        return [name for name in (CONSOLE, RESPONDERS) if self.team and name in self.accounts]

    def apps(self, bridge: str) -> dict[str, Account]:
        return {name: app for name, app in self.accounts.items() if app.bridge == bridge}

    def check(self) -> None:
        if not self.hosts:
            raise MeekError("give --host: the name or address by which phones reach the broker")
        if len({self.port, self.coordinator_port, self.wss_port}) < 3:
            raise MeekError("--port, --coordinator-port and --wss-port must all differ")
        if team := self.team:
            ports = {self.port, self.coordinator_port, self.wss_port}
            if len(ports | {team.pages_port, team.console_port}) < 5:
                raise MeekError("--pages-port and --console-port must each be a port of its own")
        folders: dict[str, str] = {}
        devices: dict[str, str] = {}
        for name, account in self.accounts.items():
            if (first := folders.setdefault(name.lower(), name)) != name:
                raise MeekError(f"{first} and {name} differ only in case; choose another name")
            if account.device and (first := devices.setdefault(account.device, name)) != name:
                raise MeekError(f"{first} and {name} are both the device {account.device}")


def ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return None if "%" in text else ipaddress.ip_address(text)
    except ValueError:
        return None


def loopback_address(host: str) -> str:
    """Empty for a host that other machines may know."""
    address = ip_address("127.0.0.1" if host == "localhost" else host)
    return str(address) if address and address.is_loopback else ""


def url(scheme: str, host: str, port: int) -> str:
    name = f"[{host}]" if ":" in host else host
    return f"{scheme}://{name}" if (scheme, port) == ("https", 443) else f"{scheme}://{name}:{port}"


def checked_host(text: str) -> str:
    """As a certificate spells it."""
    if address := ip_address(text):
        return str(address)
    try:
        name = text.removesuffix(".").encode("idna").decode().lower()
    except UnicodeError:
        name = ""
    if not re.fullmatch(rf"{_LABEL}(\.{_LABEL})*", name):
        raise MeekError(f"--host {text!r} must be a DNS name or an IP address, with no port")
    return name
