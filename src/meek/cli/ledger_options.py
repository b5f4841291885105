"""The flags that name a ledger."""

import os
from pathlib import Path

import click
from click.core import ParameterSource

from meek.cli.options import Decorator, bundle, option, read_text
from meek.cli.values import EXISTING_FILE, Parsed
from meek.coordinator.ledger.location import Location, PostgresUrl, locate
from meek.protocol.durations import parse_duration
from meek.protocol.errors import MeekError

password_file_option = option(
    "--db-password-file",
    type=EXISTING_FILE,
    help="File with PostgreSQL's password; or set MEEK_DB_PASSWORD.",
)
region_option = option("--region", help="Which region, in a database that holds several.")


def _with_unit(text: str) -> float:
    """Elsewhere 90 is seconds. Here that mistake would purge everything, for good."""
    seconds = parse_duration(text)
    if seconds and not text.strip()[-1].isalpha():
        raise ValueError(f"{text!r} needs a unit, such as {text.strip()}d for days")
    return seconds


RETENTION = Parsed("duration", _with_unit)


def located(text: str, password_file: Path | None, parameter: str) -> Location:
    """The ledger that the command's `parameter` names."""
    password = read_text(password_file).strip("\n").partition("\n")[0] if password_file else None
    where = locate(text, password or os.environ.get("MEEK_DB_PASSWORD"))
    source = click.get_current_context().get_parameter_source(parameter)
    typed = source is ParameterSource.COMMANDLINE
    if typed and isinstance(where, PostgresUrl) and where.holds_password:
        raise MeekError(
            "other users can see a command line: give the password in MEEK_DB_PASSWORD or "
            "--db-password-file, not in the URL"
        )
    return where


def ledger_option(help: str = "The ledger: a file, or a postgresql:// URL.") -> Decorator:
    """Passes the command `db`, a `Location`."""
    return bundle(
        "db",
        lambda db, db_password_file: located(db, db_password_file, "db"),
        [option("--db", metavar="FILE|URL", default="meek.db", help=help), password_file_option],
    )
