"""What Traccar Client sends: the OsmAnd protocol, in the three forms that its versions have.

The oldest put the fields in the query, later ones post JSON, and the latest a form.
"""

import json
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qsl

from pydantic import AliasChoices, AliasPath, BaseModel, ConfigDict, Field, field_validator

from meek.phone_agent.owntracks.app import is_vague
from meek.travel.geo import Place


def _either(flat: str, *nested: str) -> AliasChoices:
    return AliasChoices(flat, AliasPath("location", *nested))


class Sighting(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    lat: float = Field(ge=-90, le=90, validation_alias=_either("lat", "coords", "latitude"))
    lon: float = Field(ge=-180, le=180, validation_alias=_either("lon", "coords", "longitude"))
    accuracy: float | None = Field(None, validation_alias=_either("accuracy", "coords", "accuracy"))
    at: datetime | None = Field(None, validation_alias=_either("timestamp", "timestamp"))
    """Pydantic reads seconds, milliseconds and ISO 8601 alike."""
    valid: bool = True

    @field_validator("at")
    @classmethod
    def _in_utc(cls, at: datetime | None) -> datetime | None:
        return at.replace(tzinfo=UTC) if at and at.tzinfo is None else at

    @property
    def place(self) -> Place | None:
        """None where it is too vague to plan from."""
        return Place(self.lat, self.lon) if self.valid and not is_vague(self.accuracy) else None


def read_fields(query: dict[str, str], body: bytes) -> dict[str, Any]:
    text = body.decode(errors="replace").strip()
    try:
        posted = json.loads(text) if text.startswith("{") else dict(parse_qsl(text))
    except (ValueError, RecursionError):
        posted = {}
    return {**posted, **query}


def device_id(fields: dict[str, Any]) -> str:
    return str(fields.get("id") or fields.get("deviceid") or fields.get("device_id") or "")
