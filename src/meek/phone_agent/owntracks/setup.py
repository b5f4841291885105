"""The `.otrc` file that sets up one person's app."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from meek.files import private
from meek.files.conventions import Conventions
from meek.files.table import Column, read_table
from meek.phone_agent.roster import Person
from meek.protocol.broker import Address
from meek.protocol.errors import MeekError

_REPORT_EVERY_S = 60


class Login(NamedTuple):
    username: str
    password: str | None = None
    """None leaves it to be typed in the app."""


def app_settings(user: str, device: str, address: Address, login: Login) -> str:
    """The text of the file. Each app ignores the settings that only the other has."""
    if address.websocket and address.resource not in ("/", "/mqtt"):
        raise MeekError("OwnTracks always asks a websocket for /mqtt, so it takes no path or query")
    topic = f"owntracks/{user}/{device}"
    settings = {
        "_type": "configuration",
        "mode": 0,  # MQTT
        "mqttProtocolLevel": 4,  # 3.1.1
        "host": address.host,
        "port": address.port,
        "tls": address.tls,
        "ws": address.websocket,
        "auth": True,
        "username": login.username,
        **({} if login.password is None else {"password": login.password}),
        "clientId": f"{user}-{device}",
        "deviceId": device,
        "pubTopicBase": topic,
        "pubQos": 1,
        "pubRetain": True,
        # The broker keeps commands for an app that is asleep.
        "cleanSession": False,
        "sub": True,
        "subTopic": f"{topic}/cmd",
        "subQos": 1,
        "cmd": True,
        "allowRemoteLocation": True,
        # Without this, iOS refuses `setWaypoints`.
        "remoteConfiguration": True,
        # Move mode. In the default one, the app may sleep through a whole call.
        "monitoring": 2,
        "locatorInterval": _REPORT_EVERY_S,
        "moveModeLocatorInterval": _REPORT_EVERY_S,
        # Android would take an hour, and some versions refuse less than this.
        "keepalive": 900,
    }
    return json.dumps(settings, indent=1) + "\n"


def read_logins(path: Path, roster: Sequence[Person], conventions: Conventions) -> dict[str, Login]:
    """By phone. An account is named after the phone's id, or else after its user."""
    columns = [Column("username", ("id", "user"), unique=True), Column("password", secret=True)]
    rows = {row.required("username"): row for row in read_table(path, columns, conventions)}
    logins = {}
    for person in roster:
        name = person.id if person.id in rows else person.user
        if name not in rows:
            raise MeekError(f"{path} has no password for {person.id}, or for its user {name}")
        logins[person.id] = Login(name, rows[name].required("password"))
    return logins


def write_setups(
    folder: Path, roster: Sequence[Person], address: Address, logins: Mapping[str, Login]
) -> list[Path]:
    """One file for each phone, which only its owner can read."""
    paths = [folder / f"{person.id.replace(':', '~')}.otrc" for person in roster]
    if len({path.name.lower() for path in paths}) < len(paths):
        raise MeekError("two ids differ only in case, so their files could not be told apart")
    texts = [
        app_settings(p.user, p.device, address, logins.get(p.id, Login(p.user))) for p in roster
    ]
    for text, path in zip(texts, paths, strict=True):
        private.write(path, text)
    return paths
