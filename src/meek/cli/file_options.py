"""The flags that settle what a table leaves unsaid."""

import inspect
from datetime import tzinfo

import click

from meek.cli.options import bundle, option
from meek.cli.values import ZONE, Parsed
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError


def _encoding(text: str) -> str:
    try:
        "a".encode(text)
    except (LookupError, ValueError):
        raise ValueError(f"{text!r} is not an encoding such as cp1250 or shift_jis") from None
    return text


ENCODING = Parsed("name", _encoding)


def _build(
    timezone: tzinfo | None,
    ignore_offsets: bool,
    day_first: bool,
    month_first: bool,
    encoding: str | None,
) -> Conventions:
    if day_first and month_first:
        raise MeekError("pass --day-first or --month-first, not both")
    if ignore_offsets and timezone is None:
        raise MeekError("--ignore-offsets needs --timezone, to say whose clock the times are on")
    order = day_first if day_first or month_first else None
    return Conventions(timezone, order, encoding, ignore_offsets)


def given_conventions() -> Conventions:
    """For a flag that reads its own file. The running command must have `file_options`."""
    given = click.get_current_context().params
    return _build(**{name: given[name] for name in inspect.signature(_build).parameters})


file_options = bundle(
    "conventions",
    _build,
    [
        option(
            "--timezone",
            type=ZONE,
            help="Zone of times that state none, such as Europe/Berlin.",
        ),
        option(
            "--ignore-offsets",
            is_flag=True,
            help="Read times in --timezone even where the file marks them +0000 or Z.",
        ),
        option("--day-first", is_flag=True, help="01/02/2027 is 1 February."),
        option("--month-first", is_flag=True, help="01/02/2027 is 2 January."),
        option(
            "--encoding",
            type=ENCODING,
            help="Code page of a file that is not Unicode, such as cp1250.",
        ),
    ],
)
"""Passes the command `conventions`, which every `read_*` function takes."""
