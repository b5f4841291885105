"""The types of the wire's fields."""

import re
import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from meek.protocol import limits
from meek.protocol.topics import NAME_PATTERN

_RFC3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)", re.ASCII)


def _utc(value: object) -> datetime:
    if isinstance(value, str) and _RFC3339.fullmatch(text := value.upper()):
        value = datetime.fromisoformat(text)
        if value.tzinfo is UTC:
            return value
    if not isinstance(value, datetime) or value.utcoffset() is None:
        raise ValueError("must be an RFC 3339 time with an offset, such as 2027-01-05T09:00:00Z")
    try:
        return value.astimezone(UTC)
    except OverflowError:
        raise ValueError("is outside the calendar") from None


def _whole(value: object) -> object:
    """JSON has one kind of number, and some languages write 1 as 1.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def fold_capability(name: str) -> str:
    """One spelling, whatever the letter case, the width of the letters or the form of accents."""
    # Folding the case can undo the composition.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).strip()


def _folded(names: list[str]) -> list[str]:
    return sorted(set(map(_capability, names)))


def _capability(name: str) -> str:
    folded = name.lower().strip() if name.isascii() else fold_capability(name)
    if not 0 < len(folded) <= limits.CAPABILITY_CHARS:
        raise ValueError(f"each must be 1 to {limits.CAPABILITY_CHARS} characters, and not blank")
    return folded


Name = Annotated[str, Field(strict=True, pattern=f"^{NAME_PATTERN}$")]
Time = Annotated[datetime, BeforeValidator(_utc)]
Lat = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-90, le=90)]
Lon = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-180, le=180)]
Seconds = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=limits.WINDOW_S)]
Speed = Annotated[
    float,
    Field(strict=True, allow_inf_nan=False, ge=limits.MIN_SPEED_KMH, le=limits.MAX_SPEED_KMH),
]
Flag = Annotated[bool, Field(strict=True)]
Option = Annotated[Flag, BeforeValidator(lambda value: False if value is None else value)]
Note = Annotated[str, Field(strict=True, max_length=limits.NOTE_CHARS)]
Label = Annotated[str, Field(strict=True, max_length=limits.TOKEN_CHARS)]
Counter = Annotated[int, Field(strict=True, ge=-(2**63), le=2**63 - 1), BeforeValidator(_whole)]
Token = Label | Counter
MemberIndex = Annotated[int, Field(strict=True, ge=0, lt=limits.TEAM), BeforeValidator(_whole)]
PageSize = Annotated[int, Field(strict=True, ge=1, le=limits.PAGE_TASKS), BeforeValidator(_whole)]
Mode = Literal["car", "bike", "foot"]
MODES: tuple[str, ...] = get_args(Mode)
Priority = Literal["routine", "urgent", "emergency"]
PRIORITIES: tuple[str, ...] = get_args(Priority)
OptionalPriority = Annotated[
    Priority, BeforeValidator(lambda value: "routine" if value is None else value)
]
StateFilter = Literal[
    "open", "assigned", "confirmed", "started", "done", "rejected", "cancelled", "failed"
]
# What `_folded` demands, for the published schemas.
_CAPABILITY_RULE = Field(json_schema_extra={"maxLength": limits.CAPABILITY_CHARS, "pattern": r"\S"})
Capabilities = Annotated[
    list[Annotated[str, Field(strict=True, min_length=1), _CAPABILITY_RULE]],
    Field(max_length=limits.CAPABILITIES),
    AfterValidator(_folded),
]
