"""The programs of a site, and what each is started with."""

import os
import shlex
import shutil
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from meek.files.decoding import read_text
from meek.protocol.errors import MeekError
from meek.site import pages
from meek.site.record import CONSOLE, RESPONDERS, Site

BROKER = "broker"
# Left in a shell from other work, these would point a program at another broker or ledger.
_NEVER_INHERITED = ["config", "username", "password", "password_file", "token", "client"]
_NEVER_INHERITED += ["cert_file", "key_file", "tls_cert", "tls_key"]


@dataclass(frozen=True)
class Program:
    name: str
    title: str
    """As a sentence names it."""
    command: list[str]
    ports: list[tuple[str, int]] = field(default_factory=list)
    """Where it listens, as this machine reaches it."""
    settings: Path | None = None
    restart_for: list[Path] = field(default_factory=list)
    """Files that it reads only when it starts."""
    reload_for: list[Path] = field(default_factory=list)
    """Files that it reads again on SIGHUP."""

    def environment(self) -> dict[str, str]:
        if not self.settings:
            return dict(os.environ)
        decided = [*tomllib.loads(read_text(self.settings)), *_NEVER_INHERITED]
        dropped = {f"MEEK_{key.upper()}" for key in decided}
        inherited = {name: value for name, value in os.environ.items() if name not in dropped}
        return inherited | _variables(self.settings.with_name("meek.env"))


def mosquitto() -> str | None:
    # Debian keeps it where only root's PATH looks.
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


def programs(folder: Path, site: Site) -> list[Program]:
    """In the order in which they start."""
    home = folder / "broker"
    settings, local = home / "mosquitto.conf", site.local_host
    inner = site.coordinator_host if site.coordinator_host == site.coordinator_bind else local
    found = [
        Program(
            BROKER,
            "the broker",
            [mosquitto() or "mosquitto", "-c", str(settings)],
            [(inner, site.coordinator_port), (local, site.port), (local, site.wss_port)],
            restart_for=[settings, home / "broker.crt", *sorted(home.glob("conf.d/*.conf"))],
            reload_for=[home / "acl", home / "passwords"],
        )
    ]
    team = site.team
    roads = [team.roads] if team and team.roads else []
    for region in site.regions:
        home = folder / "regions" / region
        files = [home / "coordinator.crt", *(roads if team and team.region == region else [])]
        title = coordinator_title(site, region)
        found.append(_meek(f"coordinator-{region}", title, "serve", home, [], files))
    if not team:
        return found
    host = "127.0.0.1" if team.proxy else local
    if CONSOLE in site.services:
        home, ports = folder / "accounts" / CONSOLE, [(host, team.console_port)]
        files = [home / "password", folder / pages.TOKEN, folder / pages.CERTIFICATE, *roads]
        found.append(_meek("console", "the console", "console", home, ports, files))
    if RESPONDERS in site.services:
        # It notices a new roster or certificate by itself.
        home, ports = folder / "accounts" / RESPONDERS, [(host, team.pages_port)]
        title = "the responders' service"
        found.append(_meek("responders", title, "responders", home, ports, [home / "password"]))
    return found


def coordinator_title(site: Site, region: str) -> str:
    return "the coordinator" + (f" of {region}" if len(site.regions) > 1 else "")


def _meek(
    name: str, title: str, verb: str, home: Path, ports: list[tuple[str, int]], files: list[Path]
) -> Program:
    settings = home / "meek.toml"
    command = [sys.executable, "-m", "meek", verb, "--config", str(settings)]
    read = [settings, home / "meek.env", home / "ca.crt", *files]
    return Program(name, title, command, ports, settings, read)


def _variables(path: Path) -> dict[str, str]:
    """Lines of NAME=value, as systemd's `EnvironmentFile` reads them."""
    found = {}
    for number, line in enumerate(read_text(path).split("\n") if path.exists() else [], 1):
        if not line.strip() or line.lstrip().startswith(("#", ";")):
            continue
        name, equals, value = (part.strip() for part in line.partition("="))
        name = name.removeprefix("export ").strip()
        try:
            if not (equals and name.isidentifier()):
                raise ValueError(name)
            found[name] = " ".join(shlex.split(value)) if value[:1] in "'\"" else value
        except ValueError:
            raise MeekError(f"{path}, line {number}: write it as MEEK_NAME=value") from None
    return found
