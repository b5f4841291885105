"""The topics of one region, built and taken apart."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from meek.protocol.errors import MeekError
from meek.protocol.operations import OPERATIONS

NAME_PATTERN = r"[A-Za-z0-9_.:-]{1,64}"
NAME_RULE = "1 to 64 letters, digits or _ . : -"

_NAME = re.compile(NAME_PATTERN)


def is_name(text: object) -> bool:
    return isinstance(text, str) and _NAME.fullmatch(text) is not None


def checked_name(what: str, text: str) -> str:
    if not is_name(text):
        raise MeekError(f"{what} {text!r} must be {NAME_RULE}")
    return text


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1


class Route(NamedTuple):
    """What a topic says about its message."""

    kind: str
    """A request's op, or reply, status, state, presence, progress, assignments, closures, alerts,
    coordinator, ping or heartbeat. Empty for a topic that is none of ours."""
    name: str = ""
    """The client or the phone."""
    task: str = ""


@dataclass(frozen=True)
class Topics:
    """Pass "+" for a name to make a filter."""

    region: str = "default"

    def __post_init__(self) -> None:
        checked_name("region", self.region)

    @cached_property
    def prefix(self) -> str:
        return f"meek/v1/{self.region}/"

    @property
    def coordinator(self) -> str:
        return f"{self.prefix}coordinator"

    @property
    def ping(self) -> str:
        return f"{self.prefix}coordinator/ping"

    @property
    def heartbeat(self) -> str:
        return f"{self.prefix}coordinator/heartbeat"

    @property
    def closures(self) -> str:
        return f"{self.prefix}roads/closures"

    def alerts(self, service: str) -> str:
        return f"{self.prefix}alerts/{service}"

    def request(self, op: str, client: str) -> str:
        return f"{self.prefix}{OPERATIONS[op].subject}/{op}/{client}"

    def reply(self, client: str) -> str:
        return f"{self.prefix}tasks/reply/{client}"

    def status(self, client: str, task: str) -> str:
        return f"{self.prefix}tasks/status/{client}/{task}"

    def state(self, phone: str) -> str:
        return f"{self.prefix}phones/{phone}/state"

    def presence(self, phone: str) -> str:
        return f"{self.prefix}phones/{phone}/presence"

    def progress(self, phone: str) -> str:
        return f"{self.prefix}phones/{phone}/progress"

    def assignments(self, phone: str) -> str:
        return f"{self.prefix}phones/{phone}/assignments"

    def route(self, topic: str) -> Route:
        match topic.removeprefix(self.prefix).split("/"):
            case ["phones", phone, "state" | "presence" | "progress" | "assignments" as kind]:
                return Route(kind, phone)
            case ["tasks", "status", client, task]:
                return Route("status", client, task)
            case ["tasks", "reply", client]:
                return Route("reply", client)
            case [subject, op, client] if op in OPERATIONS and OPERATIONS[op].subject == subject:
                return Route(op, client)
            case ["alerts", service]:
                return Route("alerts", service)
            case ["roads", "closures"]:
                return Route("closures")
            case ["coordinator"]:
                return Route("coordinator")
            case ["coordinator", "ping" | "heartbeat" as kind]:
                return Route(kind)
        return Route("")
