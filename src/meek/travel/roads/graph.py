"""One mode's graph and zones, as a map file holds them."""

from typing import NamedTuple

from meek.travel.geo import Floats, Singles
from meek.travel.roads.links import Bools, Ints


class Graph(NamedTuple):
    """Its *states* are the arcs that the mode may use, in order, and then copies of a few."""

    arc: Ints
    time_s: Floats
    """For each state."""
    before: Ints
    after: Ints
    turn_s: Floats
    """For each turn, from one state to another."""
    joins: Bools
    """For each link, whether a trip may begin or end on it."""


class ZoneTable(NamedTuple):
    zone: Ints
    """For each link."""
    s_per_km: Singles
    stretch: Singles
    """From zone to zone: the time and the length of a trip, for each km of its great circle."""
