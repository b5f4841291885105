"""The flag for a map of roads."""

from pathlib import Path
from typing import TYPE_CHECKING

from meek.cli.options import bundle, option
from meek.cli.values import FILE

if TYPE_CHECKING:
    from meek.travel.model import Travel


def _travel(roads: Path | None) -> "Travel":
    from meek.travel.roads import load_roads
    from meek.travel.straight import STRAIGHT_LINE

    return load_roads(roads) if roads else STRAIGHT_LINE


roads_option = bundle(
    "travel",
    _travel,
    [
        option(
            "--roads",
            metavar="MAP",
            type=FILE,
            help="Travel by the roads of a map from `meek roads build`, not in straight lines.",
        )
    ],
)
