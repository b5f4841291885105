"""What every message has in common."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from meek.protocol.fields import Lat, Lon, Time, Token


class Message(BaseModel):
    model_config = ConfigDict(extra="ignore", use_attribute_docstrings=True)
    written_when_null: ClassVar[frozenset[str]] = frozenset()
    dispensable: ClassVar[frozenset[str]] = frozenset()
    """Fields whose bad values are passed over. Older programs were free to use their names."""

    def encode(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude=self._absent())

    def _absent(self) -> dict[str, Any]:
        """The fields to leave out, at every depth."""
        absent: dict[str, Any] = {}
        for name, value in vars(self).items():
            if value is None:
                absent[name] = True
            elif type(value) is list:
                if value and hasattr(value[0], "_absent"):
                    absent[name] = {index: item._absent() for index, item in enumerate(value)}
            elif hasattr(type(value), "_absent"):
                absent[name] = value._absent()
        for name in self.written_when_null:
            absent.pop(name, None)
        return absent


class Question(Message):
    """Whatever a client sends and is answered. It may hold no unknown field."""

    model_config = ConfigDict(extra="forbid")

    request: Token | None = None
    """Echoed in the reply."""
    sent_at: Time | None = None
    """When it was first sent. Absent or in the future, the time of receipt stands in."""


class Point(Message):
    """A place."""

    lat: Lat
    """Degrees north, WGS 84."""
    lon: Lon
    """Degrees east, WGS 84."""
