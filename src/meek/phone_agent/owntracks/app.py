"""What the app says, as leniently as its two versions need."""

from typing import Annotated, Literal

import structlog
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from meek.protocol.connection import Received
from meek.protocol.decode import BadMessage
from meek.travel.geo import Place

log = structlog.get_logger()

# Seconds since 1970. The limit refuses milliseconds.
Stamp = Annotated[float, Field(ge=0, le=1e10)]
_VAGUE_M = 300
_WALKING_KMH = 5
_REMEMBERED_WARNINGS = 1000


def is_vague(accuracy_m: float | None) -> bool:
    """Too vague to plan from. iOS marks a fix that is not valid with a negative accuracy."""
    return accuracy_m is not None and not 0 <= accuracy_m <= _VAGUE_M


class _Lenient(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class _Sighting(_Lenient):
    tst: Stamp
    created_at: Stamp | None = None
    """When the message was made, where `tst` is the time of an earlier fix."""
    acc: float | None = None

    @property
    def made_at(self) -> float:
        return max(self.tst, self.created_at or 0)

    @property
    def vague(self) -> bool:
        return is_vague(self.acc)


class Location(_Sighting):
    type: Literal["location"] = Field(alias="_type")
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)
    vel: float | None = None

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)

    @property
    def moving(self) -> bool:
        return (self.vel or 0) > _WALKING_KMH

    @property
    def there_at(self) -> float:
        """The latest time at which the phone is known to have been at this place."""
        return self.tst if self.moving else self.made_at


class Transition(_Sighting):
    type: Literal["transition"] = Field(alias="_type")
    event: Literal["enter", "leave"]
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)
    wtst: float | None = None
    rid: str | None = None
    desc: str | None = None

    @property
    def place(self) -> Place | None:
        return None if self.lat is None or self.lon is None else Place(self.lat, self.lon)


class Will(_Lenient):
    """Its `tst`, if any, is when the app first connected, and so dates nothing."""

    type: Literal["lwt"] = Field(alias="_type")


Report = Location | Transition | Will
_REPORT: TypeAdapter[Report] = TypeAdapter(Annotated[Report, Field(discriminator="type")])


def read_report(payload: bytes) -> Report | None:
    """None for an empty message, and for the kinds that say nothing of where the phone is."""
    try:
        return _REPORT.validate_json(payload) if payload else None
    except ValidationError as error:
        fault = error.errors()[0]
    if fault["type"] != "union_tag_invalid":
        raise BadMessage(": ".join([*map(str, fault["loc"]), fault["msg"]]))
    if fault["ctx"]["tag"] == "encrypted":
        raise BadMessage("it is encrypted; clear the encryption key in the app")
    return None


class Reader:
    """Reads apps' messages, and warns once for each topic: an app may report every few seconds."""

    def __init__(self) -> None:
        self._warned: dict[tuple[str, str], None] = {}

    def read(self, message: Received) -> Report | None:
        try:
            return read_report(message.payload)
        except BadMessage as error:
            self.warn("ignored: unreadable", message.topic, detail=str(error))
            return None

    def warn(self, event: str, topic: str, **fields: object) -> None:
        if (event, topic) not in self._warned:
            self._warned[event, topic] = None
            log.warning(event, topic=topic, **fields)
            if len(self._warned) > _REMEMBERED_WARNINGS:
                del self._warned[next(iter(self._warned))]
