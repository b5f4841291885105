"""Faults that an emulated phone can be told to have."""

import math

# Each is a chance per booking. It strikes as the booking arrives or at a time drawn before its end.
FAULTS = {
    "decline": "declines the booking",
    "ignore": "never confirms it, and does not go",
    "blip": "loses its signal for 30 s",
    "offline": "loses its signal for 30 min",
    "retire": "retires for good",
    "shift": "ends its shift, and returns after an hour",
    "capability": "loses a capability for an hour",
    "overrun": "works up to an hour too long",
    "extend": "does the same, and asks for more time",
    "no-start": "goes, and reports neither start nor finish",
    "stray": "breaks down for 30 min where it is",
}


def parse_fault(text: str) -> tuple[str, float]:
    """`NAME=CHANCE`, such as `decline=0.1`."""
    name, _, chance = (part.strip() for part in text.partition("="))
    if name not in FAULTS:
        raise ValueError(f"unknown fault {name!r}: use one of {', '.join(FAULTS)}")
    try:
        value = float(chance)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1:
        raise ValueError(f"give {name} a chance from 0 to 1, as in {name}=0.1")
    return name, value
