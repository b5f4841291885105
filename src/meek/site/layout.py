"""Writing a site's folder."""

import json
import shutil
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from string import Template

from meek.files.writing import write_table
from meek.site import access, certificates, private
from meek.site.record import RECORD, Account, Site, ip_address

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

    hosts = list(dict.fromkeys([*site.hosts, _coordinators_host(site)]))
    expiries = [certificates.issue(folder / "broker/broker", brokers, "Meek broker", hosts, renew)]
    private.write(folder / "broker/coordinators-ca.crt", coordinators.pem)
    _write_broker(folder / "broker", site)
    for name, account in site.accounts.items():
        if account.role == "coordinator":
            home = folder / "regions" / name
            expiries.append(certificates.issue(home / "coordinator", coordinators, name, [], renew))
            _write_coordinator(home, site, name)
        else:
            home = folder / "accounts" / name
            _write_account(home, site, name, account)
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
        user=home.owner(),
        coordinator_listener=_listener(site.coordinator_port, site.coordinator_bind),
        mqtts_listener=_listener(site.port, site.bind),
        wss_listener=_listener(site.wss_port, site.bind),
    )
    private.write(home / "mosquitto.conf", settings)


def _listener(port: int, bind: str) -> str:
    if not (address := ip_address(bind)):
        return str(port)
    # Without its family, a websocket listener ignores an IPv4 address and binds every interface.
    return f"{port} {address}\nsocket_domain ipv{address.version}"


def _coordinators_host(site: Site) -> str:
    address = ip_address(site.coordinator_bind)
    return str(address) if address and not address.is_unspecified else site.hosts[0]


def _write_coordinator(home: Path, site: Site, region: str) -> None:
    settings = {
        "broker": _url(_coordinators_host(site), site.coordinator_port),
        "region": region,
        "ca_file": home / "ca.crt",
        "cert_file": home / "coordinator.crt",
        "key_file": home / "coordinator.key",
        "db": home / "meek.db",
        "supervisor": [n for n, a in site.accounts.items() if a.supervises and a.region == region],
    }
    private.write(home / "meek.toml", _HEADER + _toml(settings))


def _write_account(home: Path, site: Site, name: str, account: Account) -> None:
    private.write(home / "password", f"{account.password}\n")
    if account.role == "app":
        private.write(home / "owntracks.otrc", _app_settings(site, name, account))
        return
    login = {"username": name, "password_file": home / "password"}
    text = _HEADER + _toml({**_common(home, site, account.region), **login})
    if watcher := access.watch_name(name, account):
        private.write(home / "watch-password", f"{account.watch_password}\n")
        text += "\n[watch]\n" + _toml(
            {"username": watcher, "password_file": home / "watch-password"}
        )
    private.write(home / "meek.toml", text)


def _app_settings(site: Site, name: str, account: Account) -> str:
    settings = {
        "_type": "configuration",
        "mode": 0,
        "host": site.hosts[0],
        "port": site.port,
        "tls": True,
        "auth": True,
        "username": name,
        "password": account.password,
        "clientId": name,
        "deviceId": account.device.partition("/")[2],
        "pubTopicBase": f"owntracks/{account.device}",
        "cmd": True,
    }
    return json.dumps(settings, indent=1) + "\n"


def _common(home: Path, site: Site, region: str) -> dict[str, object]:
    return {"broker": _url(site.hosts[0], site.port), "region": region, "ca_file": home / "ca.crt"}


def _url(host: str, port: int) -> str:
    return f"mqtts://[{host}]:{port}" if ":" in host else f"mqtts://{host}:{port}"


def _toml(settings: Mapping[str, object]) -> str:
    """JSON's strings and lists are also TOML's."""
    return "".join(
        f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}\n"
        for key, value in settings.items()
    )
