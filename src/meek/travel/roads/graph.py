"""One mode's graph, as a map file holds them."""

from typing import NamedTuple

from meek.travel.geo import Floats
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
