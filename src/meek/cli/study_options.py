"""The flags that `meek paper` and `meek compare` share."""

from collections.abc import Iterable

import click

from meek.cli.options import option
from meek.cli.policy_options import named_policy

jobs_option = option(
    "--jobs", metavar="N", type=click.IntRange(1), help="Processes to use.  [default: all cores]"
)


def policy_names(lists: Iterable[str]) -> list[str]:
    """The names in comma-separated lists, each once. All are loaded, to find a typo early."""
    names = [name.strip() for text in lists for name in text.split(",") if name.strip()]
    for name in names:
        named_policy(name)
    return list(dict.fromkeys(names))
