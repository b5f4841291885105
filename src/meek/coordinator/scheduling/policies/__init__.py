"""The built-in policies by name, and users' own as `package.module:name`."""

import importlib
from typing import Any

from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.foresight import foresight
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.policies.simple import greedy, random, soonest, thrifty
from meek.protocol.errors import MeekError

BUILT_IN: dict[str, Policy] = {
    "random": random,
    "greedy": greedy,
    "soonest": soonest,
    "meek": Meek(),
    "thrifty": thrifty,
    "foresight": foresight,
}


def load_policy(name: str, meek_settings: MeekSettings | None = None) -> Policy:
    if name == "meek" and meek_settings is not None:
        return Meek(meek_settings)
    if name in BUILT_IN:
        return BUILT_IN[name]
    module, colon, attribute = name.partition(":")
    if not colon:
        known = ", ".join(BUILT_IN)
        raise MeekError(f"unknown policy {name!r}: use one of {known}, or package.module:name")
    try:
        found: Any = getattr(importlib.import_module(module), attribute)
        policy: Policy = found() if isinstance(found, type) else found
    except Exception as error:
        raise MeekError(f"cannot load policy {name!r}: {type(error).__name__}: {error}") from error
    if not callable(policy):
        raise MeekError(f"policy {name!r} is not callable: it must take a Choice and return a Slot")
    return policy
