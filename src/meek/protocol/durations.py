"""Lengths of time as people write them."""

import re

_UNITS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_PART = r"(\d{1,12}(?:\.\d+)?|\.\d+)\s*(sec|min|[smhd])\s*"


def parse_duration(text: str) -> float:
    """Seconds in `90`, `15m` or `1h30m`."""
    clean = text.strip().lower()
    if re.fullmatch(r"\d{1,12}(\.\d+)?|\.\d+", clean):
        return float(clean)
    if not re.fullmatch(f"(?:{_PART})+", clean):
        raise ValueError(f"{text!r} is not a length of time such as 90s, 15m or 1h30m")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, clean))
