"""What OpenStreetMap's tags mean for a car, a bike and a walker.

Access follows the wiki's Key:access: the most specific key wins. Tags that hold at certain times
only (`:conditional`) are not read. A car's default speeds follow OSRM's car profile.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

Tags = Mapping[str, str]

_ACCESS_KEYS = {
    "car": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "bike": ("bicycle", "vehicle", "access"),
    "foot": ("foot", "access"),
}
_OPEN = {"yes", "designated", "permissive", "official", "discouraged", "dismount", "use_sidepath"}
_LOCAL = {"destination", "delivery", "customers", "residents"}
_SHUT = {"no", "private", "permit", "agricultural", "forestry", "military", "emergency"}
_SHUT |= {"psv", "bus"}

_CAR_KMH = {
    "motorway": 90,
    "motorway_link": 45,
    "trunk": 85,
    "trunk_link": 40,
    "primary": 65,
    "primary_link": 30,
    "secondary": 55,
    "secondary_link": 25,
    "tertiary": 40,
    "tertiary_link": 20,
    "unclassified": 25,
    "residential": 25,
    "road": 25,
    "service": 15,
    "living_street": 10,
    "track": 10,
}
MOTORWAYS = {"motorway", "motorway_link"}
_STREETS = _CAR_KMH.keys() - MOTORWAYS
_WALKS = {"footway", "pedestrian", "steps", "platform", "corridor"}
HIGHWAYS = _CAR_KMH.keys() | _WALKS | {"path", "cycleway", "bridleway", "busway"}
_BY_DEFAULT = {
    "car": set(_CAR_KMH),
    "bike": _STREETS | _WALKS | {"path", "cycleway"},
    "foot": _STREETS | _WALKS | {"path", "cycleway", "bridleway"},
}
_BIKE_KMH, _FOOT_KMH, _PUSHING_KMH, _STEPS_KMH, _SLOW_CAR_KMH = 16.0, 5.0, 4.0, 2.0, 10.0
# Traffic, bends and crossings keep the mean speed below the limit.
_SHARE_OF_LIMIT = 0.8
_ROUGH_KMH = {
    **dict.fromkeys(("unpaved", "compacted", "gravel", "fine_gravel", "pebblestone"), (40, 12)),
    **dict.fromkeys(("cobblestone", "unhewn_cobblestone", "sett"), (30, 10)),
    **dict.fromkeys(("dirt", "earth", "ground", "grass"), (20, 8)),
    **dict.fromkeys(("sand", "mud"), (10, 4)),
}
_LIMIT = re.compile(r"(\d+(?:\.\d+)?) *(mph|knots|km/h|kmh|kph)?")
_ZONE = re.compile(r"\w+:zone:?(\d+)")
_NAMED_LIMITS_KMH = {"walk": 7, "living_street": 10, "urban": 50, "rural": 80, "none": 130}

_GATES = {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "hampshire_gate"}
_GATES |= {"toll_booth", "border_control", "sally_port"}
_OPENINGS = {"no", "entrance", "cattle_grid", "height_restrictor", "arch", "kerb"}
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "ditch"}
_STILES = {"stile", "turnstile", "full-height_turnstile", "kissing_gate"}
_GATE_S = 10.0
_SIGNALS_S = {"car": 4.0, "bike": 6.0, "foot": 6.0}


class Passage(NamedTuple):
    """How one mode may use a way. A speed of zero means that it may not."""

    forward_kmh: float = 0.0
    backward_kmh: float = 0.0
    local: bool = False
    """It is meant only for those with business there."""


def passage(tags: Tags, mode: str) -> Passage:
    highway = tags.get("highway", "")
    if highway not in HIGHWAYS or "yes" in (tags.get("impassable"), tags.get("disused")):
        return Passage()
    if mode == "car" and (tags.get("area") == "yes" or highway == "steps"):
        return Passage()
    usual = highway in _BY_DEFAULT[mode] and (mode == "car" or tags.get("motorroad") != "yes")
    # `access=yes` on a footway lets no car in.
    keys = _ACCESS_KEYS[mode] if usual else _ACCESS_KEYS[mode][:-1]
    speeds = []
    for direction, allowed in zip(("forward", "backward"), _directions(tags, mode), strict=True):
        access = _access(tags, keys, direction)
        allowed = allowed and (usual if access is None else access not in _SHUT)
        speeds.append(_speed_kmh(tags, mode, direction) if allowed else 0.0)
    return Passage(speeds[0], speeds[1], mode == "car" and _access(tags, keys) in _LOCAL)


def delay_s(tags: Tags, mode: str) -> float:
    """What passing a node costs; infinite at a barrier that stops this mode."""
    barrier = tags.get("barrier")
    if barrier is None:
        return _SIGNALS_S[mode] if tags.get("highway") == "traffic_signals" else 0.0
    access = _access(tags, _ACCESS_KEYS[mode])
    if access is not None:
        passes = access not in _SHUT
    elif barrier in _GATES or barrier in _OPENINGS:
        passes = tags.get("locked") != "yes"
    else:
        passes = mode != "car" and barrier not in _WALLS
        passes = passes and (mode == "foot" or barrier not in _STILES)
    if not passes:
        return float("inf")
    return _GATE_S if barrier in _GATES and mode == "car" else 0.0


def restriction(tags: Tags, mode: str) -> str | None:
    """The kind of a turn restriction that binds this mode: `no` or `only`."""
    vehicles = _ACCESS_KEYS[mode][:-1]
    if mode == "foot" or set(vehicles) & set(_values(tags.get("except", ""))):
        return None
    keys = [f"restriction:{vehicle}" for vehicle in vehicles]
    if tags.get("type") in ("restriction", *keys):
        value = next((tags[key] for key in (*keys, "restriction") if key in tags), "")
        kind = value.partition("_")[0]
        if kind in ("no", "only") and not value.endswith("_on_red"):
            return kind
    return None


def _values(text: str) -> list[str]:
    return [value.strip() for value in text.split(";")]


def _access(tags: Tags, keys: tuple[str, ...], direction: str = "") -> str | None:
    for key in keys:
        if text := tags.get(f"{key}:{direction}") or tags.get(key):
            for known in (_OPEN, _LOCAL, _SHUT):
                if found := known.intersection(_values(text)):
                    return min(found)
    return None


def _directions(tags: Tags, mode: str) -> tuple[bool, bool]:
    own = (tags.get(f"oneway:{key}") for key in _ACCESS_KEYS[mode][:-1])
    oneway = next(filter(None, own), None)
    if oneway is None and mode != "foot":
        lanes = (tags.get(f"cycleway{side}", "") for side in ("", ":left", ":right"))
        if mode == "bike" and any(lane.startswith("opposite") for lane in lanes):
            return True, True
        implied = tags["highway"] == "motorway"
        implied = implied or tags.get("junction") in ("roundabout", "circular")
        oneway = tags.get("oneway", "yes" if implied else "no")
    # Which way a reversible road runs depends on the hour, so neither can be promised.
    return (
        oneway not in ("-1", "reverse", "reversible"),
        oneway not in ("yes", "true", "1", "reversible"),
    )


def _speed_kmh(tags: Tags, mode: str, direction: str) -> float:
    highway = tags["highway"]
    if highway == "steps":
        return _STEPS_KMH
    if mode == "foot":
        return _FOOT_KMH
    car_kmh, bike_kmh = _ROUGH_KMH.get(tags.get("surface", ""), (200, _BIKE_KMH))
    if mode == "bike":
        bicycle = tags.get("bicycle")
        pushed = bicycle == "dismount" or (highway in _WALKS and bicycle not in _OPEN)
        return _PUSHING_KMH if pushed else bike_kmh
    limit = limit_kmh(tags.get(f"maxspeed:{direction}") or tags.get("maxspeed", ""))
    kmh = limit * _SHARE_OF_LIMIT if limit else _CAR_KMH.get(highway, _SLOW_CAR_KMH)
    return min(kmh, car_kmh)


def limit_kmh(text: str) -> float | None:
    """Of several limits, the lowest."""
    limits: list[float] = []
    for value in _values(text.lower()):
        if found := _LIMIT.fullmatch(value):
            limits.append(float(found[1]) * {"mph": 1.609344, "knots": 1.852}.get(found[2], 1))
        elif found := _ZONE.fullmatch(value):
            limits.append(float(found[1]))
        else:
            limits.append(_NAMED_LIMITS_KMH.get(value.rpartition(":")[2], 0))
    return min((limit for limit in limits if limit >= 1), default=None)
