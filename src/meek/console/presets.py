"""Kinds of call, each of which fills in the form for a new task."""

import re
from dataclasses import dataclass

from meek.protocol import limits
from meek.protocol.durations import parse_duration

EXAMPLE = "Cardiac arrest: emergency, send medic, send aid, within 8m, for 40m"

_PARTS = "a priority, 'send SKILL', 'within 8m', 'for 40m', 'together' or 'flexible'"
_SEND = re.compile(r"(?:(\d+)\s+)?(.+)")


@dataclass(slots=True)
class Preset:
    name: str
    priority: str | None = None
    team: tuple[tuple[str, ...], ...] = ()
    """The capabilities of each responder."""
    start_within_s: float | None = None
    duration_s: float | None = None
    together: bool = False
    flexible: bool = False


def parse_preset(text: str) -> Preset:
    """Raise ValueError with the cause."""
    name, colon, parts = (part.strip() for part in text.rpartition(":"))
    if not (colon and name):
        raise ValueError(f"{text!r} must be a name, a colon and its parts, as in {EXAMPLE!r}")
    preset = Preset(name)
    for part in filter(None, map(str.strip, parts.split(","))):
        try:
            _add(preset, part)
        except ValueError as error:
            raise ValueError(f"in {name!r}, {error}") from None
    return preset


def _add(preset: Preset, part: str) -> None:
    # Here, since it loads pydantic, and every command's --help loads this module.
    from meek.protocol.fields import PRIORITIES, fold_capability

    match part.lower().split(maxsplit=1):
        case [word] if word in PRIORITIES:
            preset.priority = word
        case ["together"]:
            preset.together = True
        case ["flexible"]:
            preset.flexible = True
        case ["within", length]:
            preset.start_within_s = _length_s(length)
        case ["for", length]:
            preset.duration_s = _length_s(length)
        case ["send", who] if sent := _SEND.fullmatch(who):
            count = int(sent[1] or 1)
            if not 0 < count <= limits.TEAM - len(preset.team):
                raise ValueError(f"a team must have from 1 to {limits.TEAM} members")
            if sent[2].isdigit():
                raise ValueError(f"{part!r} must say whom, as in 'send {sent[2]} anyone'")
            skills = {fold_capability(skill) for skill in sent[2].split("+")} - {"anyone", ""}
            preset.team += (tuple(sorted(skills)),) * count
        case _:
            raise ValueError(f"{part!r} is not {_PARTS}")


def _length_s(text: str) -> float:
    # A bare number is seconds in a flag, and minutes in the form that a preset fills.
    if text.replace(".", "").isdigit():
        raise ValueError(f"{text!r} needs a unit, as in {text}m")
    return parse_duration(text)
