"""Travel on the roads of an OpenStreetMap extract. It needs the `roads` extra.

building    makes a map file (`mapfile`): `extract` reads `links` by their `tags`, `turns` joins
            them in a `graph` for each mode, and `zoning` times the trips between zones
travel      answers from one (`roadmap`): `snapping` finds a place's road, `closing` the closed
            stretches, and `network` the quickest `way`
"""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from meek.protocol.errors import MeekError, require_extra
from meek.protocol.messages import Closure

if TYPE_CHECKING:
    from meek.travel.roads.travel import Roads


def load_roads(path: Path | str, closures: Sequence[Closure] = ()) -> "Roads":
    """The map in a file. A process holds one copy, however often it asks."""
    require_extra("roads", "scipy", "shapely", purpose="a map of roads")
    try:
        status = Path(path).stat()
    except OSError as error:
        raise MeekError(f"cannot read the map {path}: {error.strerror}") from error
    return _loaded(Path(path).absolute(), (status.st_ino, status.st_mtime_ns)).under(closures)


@lru_cache(maxsize=1)
def _loaded(path: Path, _version: object) -> "Roads":
    from meek.travel.roads.roadmap import RoadMap
    from meek.travel.roads.travel import Roads

    return Roads(RoadMap(path))
