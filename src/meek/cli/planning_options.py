"""The flags for posts and replanning."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from meek.cli.file_options import given_conventions
from meek.cli.options import bundle, option
from meek.cli.values import FILE, number
from meek.protocol.errors import MeekError

if TYPE_CHECKING:
    from meek.coordinator.scheduling.posts import Post
    from meek.coordinator.settings import Settings


@dataclass(frozen=True, kw_only=True)
class PlanningFlags:
    posts: bool = False
    post_places: Path | None = None
    post_worth_km: float | None = None
    replan: bool = True

    def apply(self, settings: "Settings") -> "Settings":
        from meek.coordinator.scheduling.posts import PostSettings

        posts = None
        if self.posts or self.post_places or self.post_worth_km:
            posts = PostSettings(places=read_posts(self.post_places) if self.post_places else ())
            posts = replace(posts, km_per_call=self.post_worth_km or posts.km_per_call)
        return replace(settings, posts=posts, replan=self.replan)


def read_posts(path: Path) -> "tuple[Post, ...]":
    from meek.coordinator.scheduling.posts import MAX_PLACES, Post
    from meek.files.table import PLACE, Column, read_table
    from meek.protocol.limits import TOKEN_CHARS

    columns = [Column("name", ("post", "place", "station"), required=False), *PLACE]
    posts = tuple(
        Post(row.place(), row.text("name")[:TOKEN_CHARS] if row.has("name") else None)
        for row in read_table(path, columns, given_conventions())
    )
    if not 0 < len(posts) <= MAX_PLACES:
        raise MeekError(f"{path} lists {len(posts):,} places; give from 1 to {MAX_PLACES:,}")
    return posts


planning_options = bundle(
    "planning",
    PlanningFlags,
    [
        option("--posts", is_flag=True, help="Suggest where idle phones should wait."),
        option(
            "--post-places",
            metavar="CSV",
            type=FILE,
            help="Suggest only these places: a file with name, lat and lon.",
        ),
        option(
            "--post-worth",
            "post_worth_km",
            metavar="KM",
            type=number(0.1, 100_000),
            help="How far it is worth driving to posts to refuse one call fewer.  [default: 100]",
        ),
        option(
            "--replan/--no-replan",
            default=True,
            help="Rearrange flexible bookings with PyVRP, where that is installed.",
        ),
    ],
)
