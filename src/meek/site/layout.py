"""Writing a site's folder."""

import json
import shutil
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from string import Template

from meek.files import private
from meek.files.writing import write_table
from meek.phone_agent.owntracks.setup import Login, app_settings
from meek.protocol.broker import Address
from meek.site import access, certificates, pages
from meek.site.record import RECORD, Account, Site, ip_address, url

_TEMPLATE = Path(__file__).with_name("mosquitto.conf")
_HEADER = "# Written anew by `meek site`. A flag or a MEEK_* variable overrides it.\n"


def write_site(folder: Path, site: Site, renew: bool = False) -> datetime:
    """Bring every file in line with `site`. Return when the first certificate expires."""
    site.check()
    # Whoever trusts the broker's authority must not thereby admit a coordinator, so there are two.
    brokers = certificates.authority(folder / "authority" / "broker")
    coordinators = certificates.authority(folder / "authority" / "coordinators")
    private.write(folder / RECORD, site.model_dump_json(indent=1, exclude_defaults=True))
    private.write(folder / "ca.crt", brokers.pem)

    local = [site.local_host] if site.team else []
    hosts = list(dict.fromkeys([*site.hosts, site.coordinator_host, *local]))
    expiries = [certificates.issue(folder / "broker/broker", brokers, "Meek broker", hosts, renew)]
    private.write(folder / "broker/coordinators-ca.crt", coordinators.pem)
    _write_broker(folder / "broker", site)
    if (team := site.team) and team.proxy:
        private.write(folder / pages.CADDYFILE, pages.caddyfile(team))
    elif team and not team.tls_cert:
        stem = folder / pages.CERTIFICATE.with_suffix("")
        expiries.append(certificates.issue(stem, brokers, "Meek pages", hosts, renew))
    if site.team:
        private.write(folder / pages.TOKEN, f"{site.team.token}\n")
    for name, account in site.accounts.items():
        if account.role == "coordinator":
            home = folder / "regions" / name
            expiries.append(certificates.issue(home / "coordinator", coordinators, name, [], renew))
            _write_coordinator(home, site, name)
        else:
            home = folder / "accounts" / name
            _write_account(folder, site, name, account)
        private.write(home / "ca.crt", brokers.pem)
    _write_fleets(folder, site)
    return min(expiries)


def delete_account(folder: Path, name: str) -> None:
    """A region's ledger stays."""
    if (home := folder / "accounts" / name).is_dir():
        shutil.rmtree(home)
    for file in ("coordinator.crt", "coordinator.key", "meek.toml"):
        (folder / "regions" / name / file).unlink(missing_ok=True)
    for file in (f"{name}.csv", f"{name}.toml"):
        (folder / "fleets" / file).unlink(missing_ok=True)


def owner(path: Path) -> str:
    """In a container, a user may have a number and no name."""
    try:
        return path.owner()
    except KeyError:
        return str(path.stat().st_uid)


def _write_fleets(folder: Path, site: Site) -> None:
    """For `meek fleet --credentials`."""
    for region in site.regions:
        rows = [
            (name, account.password)
            for name, account in site.accounts.items()
            if (account.role, account.region) == ("phone", region)
        ]
        credentials = folder / "fleets" / f"{region}.csv"
        write_table(credentials, ("username", "password"), rows)
        settings = {**_common(folder, site, region), "credentials": credentials}
        private.write(folder / "fleets" / f"{region}.toml", _HEADER + _toml(settings))


def _write_broker(home: Path, site: Site) -> None:
    for name in ("data", "conf.d"):
        (home / name).mkdir(mode=0o700, exist_ok=True)
    private.write(home / "acl", access.acl_file(site))
    private.write(home / "passwords", access.password_file(site))
    settings = Template(_TEMPLATE.read_text()).substitute(
        broker=home,
        user=owner(home),
        coordinator_listener=_listener(site.coordinator_port, site.coordinator_bind),
        mqtts_listener=_listener(site.port, site.listens_on),
        wss_listener=_listener(site.wss_port, site.listens_on),
    )
    private.write(home / "mosquitto.conf", settings)


def _listener(port: int, bind: str) -> str:
    if not (address := ip_address(bind)):
        return str(port)
    # Without its family, a websocket listener ignores an IPv4 address and binds every interface.
    return f"{port} {address}\nsocket_domain ipv{address.version}"


def _write_coordinator(home: Path, site: Site, region: str) -> None:
    settings = {
        "broker": url("mqtts", site.coordinator_host, site.coordinator_port),
        "region": region,
        "ca_file": home / "ca.crt",
        "cert_file": home / "coordinator.crt",
        "key_file": home / "coordinator.key",
        "db": home / "meek.db",
        "supervisor": [n for n, a in site.accounts.items() if a.supervises and a.region == region],
        **_zone(site),
    }
    if site.team and site.team.roads and site.team.region == region:
        settings["roads"] = site.team.roads
    private.write(home / "meek.toml", _HEADER + _toml(settings))


def _write_account(folder: Path, site: Site, name: str, account: Account) -> None:
    home = folder / "accounts" / name
    private.write(home / "password", f"{account.password}\n")
    if account.role == "app":
        user, _, device = account.device.partition("/")
        address = Address("mqtts", site.hosts[0], site.port)
        settings = app_settings(user, device, address, Login(name, account.password))
        private.write(home / "owntracks.otrc", settings)
        return
    login = {"username": name, "password_file": home / "password"}
    own = pages.settings(folder, site, name) if name in site.services else {}
    text = _HEADER + _toml({**_common(home, site, account.region), **login, **own})
    if watcher := access.watch_name(name, account):
        private.write(home / "watch-password", f"{account.watch_password}\n")
        text += "\n[watch]\n" + _toml(
            {"username": watcher, "password_file": home / "watch-password"}
        )
    private.write(home / "meek.toml", text)


def _common(home: Path, site: Site, region: str) -> dict[str, object]:
    broker = url("mqtts", site.hosts[0], site.port)
    return {"broker": broker, "region": region, "ca_file": home / "ca.crt", **_zone(site)}


def _zone(site: Site) -> dict[str, object]:
    return {"timezone": site.team.timezone} if site.team else {}


def _toml(settings: Mapping[str, object]) -> str:
    """JSON's strings, truths and lists are also TOML's."""
    return "".join(
        f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}\n"
        for key, value in settings.items()
    )
