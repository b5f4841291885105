"""What people need of a map, apart from its routes: streets to look at, and places by their names.

`building` reads an extract into one SQLite database, which a map file holds as bytes. `Atlas`
searches it. Both go by `spelling`, so that a name is found however it is typed.
"""

from meek.travel.atlas.building import build_atlas
from meek.travel.atlas.search import Atlas, Match

__all__ = ["Atlas", "Match", "build_atlas"]
