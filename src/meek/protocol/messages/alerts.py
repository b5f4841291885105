"""What a service that alerts people says of itself, for the desk."""

from pydantic import Field

from meek.protocol.fields import Time
from meek.protocol.messages.base import Message


class AlertTrouble(Message):
    """Someone whom alerts are not reaching. It ends when one gets through."""

    phone: str
    """Their phone."""
    problem: str
    """slow, failed, or no_address where there is nowhere to send an alert."""
    task: str | None = None
    """The task that the alert is about."""
    since: Time
    """When the alert was due."""
    attempts: int = 0
    """How often sending it has failed."""
    detail: str
    """For people: its wording may change."""


class AlertService(Message):
    """How alerts are faring. It replaces the message before. Its will carries `online: false`."""

    online: bool
    """While false, nobody on its roster is alerted or can answer."""
    phones: list[str] | None = None
    """Its roster."""
    troubles: list[AlertTrouble] = Field(default_factory=list)
    """At most one for each phone."""
