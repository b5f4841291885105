"""A dispatcher for emergency responders' phones, over MQTT.

The names in `__all__` are the public Python surface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from meek.protocol import VERSION
from meek.protocol.errors import MeekError

if TYPE_CHECKING:
    from meek.client import Client, NoReply
    from meek.coordinator.scheduling.choice import Choice
    from meek.coordinator.scheduling.slots import Slot
    from meek.protocol.broker import Broker
    from meek.protocol.messages import Reply, Status

__all__ = ["Broker", "Choice", "Client", "MeekError", "NoReply", "Reply", "Slot", "Status"]
__version__ = VERSION

# Loaded on first use, so that `meek --help` waits for neither numpy nor pydantic.
_HOMES = {
    "Broker": "protocol.broker",
    "Choice": "coordinator.scheduling.choice",
    "Client": "client",
    "NoReply": "client",
    "Reply": "protocol.messages",
    "Slot": "coordinator.scheduling.slots",
    "Status": "protocol.messages",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'meek' has no attribute {name!r}")
    return getattr(importlib.import_module(f"meek.{_HOMES[name]}"), name)
