"""From bytes to a message, or to an error that names the field."""

import contextlib
import difflib
import json
from functools import lru_cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.fields import Token
from meek.protocol.messages import Message
from meek.protocol.text import suggestion
from meek.protocol.topics import NAME_RULE, is_name

M = TypeVar("M", bound=Message)

# A message over the limit is still read up to this size, so that the refusal can name its id.
_READ_BYTES = 16 * limits.MESSAGE_BYTES
_MAX_FAULTS = 4
_MAX_UNKNOWN = 16
_TOKEN: TypeAdapter[str | int] = TypeAdapter(Token)


class BadMessage(MeekError):
    """Carries the `id` and `request` token where they could be read."""

    def __init__(self, detail: str, data: object = None) -> None:
        super().__init__(detail)
        fields = data if isinstance(data, dict) else {}
        self.id: str | None = fields["id"] if is_name(fields.get("id")) else None
        try:
            self.request: str | int | None = _TOKEN.validate_python(fields.get("request"))
        except ValidationError:
            self.request = None


def decode(model: type[M], payload: bytes, remarks: list[str] | None = None) -> M:
    """Read what a client or a phone sent, within the limits of the wire.

    `remarks` gains a line for each field that was passed over and looks like a mistake.
    """
    too_large = f"the message is {len(payload):,} bytes; the limit is {limits.MESSAGE_BYTES:,}"
    try:
        data = _json(payload) if len(payload) <= _READ_BYTES else None
    except BadMessage:
        if len(payload) <= limits.MESSAGE_BYTES:
            raise
        data = None
    if len(payload) > limits.MESSAGE_BYTES:
        raise BadMessage(too_large, data)
    if payload.count(b"{") + payload.count(b"[") > limits.NESTING and _too_deep(data):
        raise BadMessage(f"nesting is deeper than {limits.NESTING} levels", data)
    return validated(model, data, remarks)


def validated(model: type[M], data: object, remarks: list[str] | None = None) -> M:
    if not isinstance(data, dict):
        raise BadMessage("the message must be one JSON object")
    try:
        message = model.model_validate(data)
    except ValidationError as error:
        bad = {fault["loc"][0] if fault["loc"] else "": fault for fault in error.errors()}
        if bad.keys() <= model.dispensable:
            if remarks is not None:
                remarks += [_worded(model, fault) for fault in bad.values()]
            return validated(model, {k: v for k, v in data.items() if k not in bad}, remarks)
        # A misspelt field is also a missing one, and its spelling is the more useful news.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        worded = dict.fromkeys(_worded(model, fault) for fault in faults[:_MAX_FAULTS])
        raise BadMessage("; ".join(worded), data) from None
    if remarks is not None and len(data) > len(message.model_fields_set):
        unknown = [name for name in data if name not in message.model_fields_set]
        near = (_near_miss(model, name[:64]) for name in unknown[:_MAX_UNKNOWN])
        remarks += filter(None, near)
    return message


@lru_cache(maxsize=1024)
def _near_miss(model: type[Message], field: str) -> str | None:
    near = difflib.get_close_matches(field.lower(), model.model_fields, 1, 0.85)
    return f"unknown field {field!r}; did you mean {near[0]!r}?" if near else None


def read(model: type[M], payload: bytes) -> M | None:
    """For those who only watch: None for a message that is empty or unreadable."""
    try:
        return model.model_validate_json(payload)
    except ValidationError:
        with contextlib.suppress(BadMessage):
            return decode(model, payload) if model.dispensable else None
        return None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = dict(pairs)
    if len(data) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise BadMessage(f"field {key[:64]!r} is given twice", data)
            seen.add(key)
    return data


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def _json(payload: bytes) -> object:
    if not payload.strip():
        raise BadMessage("the message is empty")
    try:
        return _DECODER.decode(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        raise BadMessage(f"the message is not UTF-8, at byte {error.start}") from None
    except RecursionError:
        raise BadMessage(f"nesting is deeper than {limits.NESTING} levels") from None
    except ValueError as error:
        raise BadMessage(f"the message is not JSON: {error}") from None


def _too_deep(data: object) -> bool:
    level = [data]
    for _ in range(limits.NESTING):
        lists = (v.values() if isinstance(v, dict) else v for v in level if type(v) in (dict, list))
        level = [item for items in lists for item in items]  # type: ignore[attr-defined]
    return any(isinstance(item, dict | list) for item in level)


def _worded(model: type[Message], fault: ErrorDetails) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return "a field's name is not Unicode" if fault["type"] == "string_unicode" else message
    field = str(fault["loc"][0])[:64]
    match fault["loc"]:
        case (_, int(index), str(inner), *_):
            field = f"{field}[{index}].{inner[:64]}"
    if fault["type"] == "extra_forbidden":
        return (
            f"unknown field {field!r}{suggestion(str(fault['loc'][-1])[:64], model.model_fields)}"
        )
    if fault["type"] == "missing":
        return f"field {field!r} is missing"
    if fault["type"] == "string_pattern_mismatch":
        return f"field {field!r} must be {NAME_RULE}"
    hint = ""
    if field == "lat" and type(fault["input"]) in (int, float) and 90 < abs(fault["input"]) <= 180:
        hint = "; are lat and lon swapped?"
    return f"field {field!r}: {message[0].lower()}{message[1:]}{hint}"
