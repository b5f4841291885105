"""Who may sign in, and what each may read and write."""

import base64
import hashlib
import secrets
from collections.abc import Iterator
from typing import NamedTuple, assert_never

from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Topics
from meek.site.record import Account, Site

Rule = tuple[str, str]
"""Mosquitto's word for the access, and a filter."""

# Mosquitto's `deny` cannot forbid writing alone, so "everything but cmd" has to be a list.
_APP_SUBTOPICS = (
    "beacon",
    "dump",
    "event",
    "info",
    "request",
    "status",
    "step",
    "waypoint",
    "waypoints",
)
# As mosquitto_passwd has it. A random password of 128 bits gains nothing from more.
_HASH_ROUNDS = 101
# A reload strips an absent coordinator's session of its `user` rules, and requests would be dropped
# and not queued. A pattern still applies. It serves nobody else: no other name can be a region's.
_QUEUE_SURVIVES_RELOAD = "pattern read meek/v1/%u/#\n"


class Login(NamedTuple):
    username: str
    password: str | None
    rules: list[Rule]


def watch_name(name: str, account: Account) -> str | None:
    """A sender's second login, since one login holds one connection. No name may hold "~"."""
    return f"{name}~watch" if account.role in ("client", "supervisor", "console") else None


def logins(site: Site) -> Iterator[Login]:
    for name, account in site.accounts.items():
        password = None if account.role == "coordinator" else account.password
        yield Login(name, password, _rules(site, name, account))
        if watcher := watch_name(name, account):
            yield Login(watcher, account.watch_password, _watch_rules(name, account))


def acl_file(site: Site) -> str:
    lines = [_QUEUE_SURVIVES_RELOAD]
    for login in logins(site):
        lines += [f"user {login.username}", *(f"topic {a} {t}" for a, t in login.rules), ""]
    return "\n".join(lines)


def password_file(site: Site) -> str:
    return "".join(f"{name}:{_hashed(secret)}\n" for name, secret, _ in logins(site) if secret)


def _rules(site: Site, name: str, account: Account) -> list[Rule]:
    topics = Topics(account.region)
    region, public = f"{topics.prefix}#", [("read", topics.coordinator), ("read", topics.closures)]
    # Any client may make a supervisor's requests, so that it hears `not_allowed` and not silence.
    sends = [("write", topics.request(op, name)) for op in OPERATIONS]
    match account.role:
        case "coordinator":
            return [("readwrite", region)]
        case "phone":
            return [*public, *_phone_rules(topics, name)]
        case "client" | "supervisor":
            own = [("read", topics.reply(name)), ("read", topics.status(name, "+"))]
            return [*public, *own, *sends]
        case "observer":
            return [("read", region)]
        case "console":
            return [("read", region), *sends]
        case "bridge" | "responders":
            apps = site.apps(name)
            rules = [*public, ("read", topics.heartbeat), ("read", "owntracks/#")]
            rules.append(("write", topics.alerts(name)))
            rules += [("write", f"owntracks/{app.device}/cmd") for app in apps.values()]
            # The site's own service must also retire those who have left its roster.
            for phone in ["+"] if account.role == "responders" else apps:
                rules += _phone_rules(topics, phone)
            return rules
        case "app":
            base = f"owntracks/{account.device}"
            below = [("write", f"{base}/{subtopic}") for subtopic in _APP_SUBTOPICS]
            return [("read", f"{base}/cmd"), ("write", base), *below]
        case _:
            assert_never(account.role)


def _phone_rules(topics: Topics, phone: str) -> list[Rule]:
    return [
        ("write", topics.state(phone)),
        ("readwrite", topics.presence(phone)),
        ("write", topics.progress(phone)),
        ("read", topics.assignments(phone)),
    ]


def _watch_rules(name: str, account: Account) -> list[Rule]:
    topics = Topics(account.region)
    own = [topics.coordinator, topics.heartbeat, topics.closures, topics.status(name, "+")]
    return [("read", t) for t in (own if account.role == "client" else [f"{topics.prefix}#"])]


def _hashed(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return (
        f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
    )
