"""The flags of every command that connects."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from meek.cli.options import bundle, option, read_text
from meek.cli.values import EXISTING_FILE
from meek.protocol.errors import MeekError
from meek.protocol.topics import Topics

if TYPE_CHECKING:
    from meek.protocol.broker import Broker


@dataclass(frozen=True)
class Target:
    broker: "Broker"
    topics: Topics
    named: bool
    """Whether a broker was given, and is not just the default."""


def _build(
    broker: tuple[str, ...],
    region: str,
    username: str | None,
    password_file: Path | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
    log_level: str,
) -> Target:
    from meek.cli.logs import configure_logs
    from meek.protocol.broker import DEFAULT_URL, Broker

    configure_logs(log_level)
    password = _read_password(password_file) if password_file else os.environ.get("MEEK_PASSWORD")
    urls = ",".join(broker).replace(",", " ").split()
    found = Broker(
        ",".join(urls) or DEFAULT_URL,
        username=username,
        password=password,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    typed = (
        click.get_current_context().get_parameter_source("broker") is ParameterSource.COMMANDLINE
    )
    if any(address.password for address in found.addresses) and typed:
        raise MeekError(
            "other users can see a command line: give the password in MEEK_PASSWORD or "
            "--password-file, not in --broker"
        )
    if key_file and not cert_file:
        raise MeekError("--key-file needs --cert-file")
    if (ca_file or cert_file) and not all(address.tls for address in found.addresses):
        raise MeekError(
            "certificates were given, but the broker's address is not mqtts:// or wss://"
        )
    return Target(found, Topics(region), bool(urls))


def _read_password(path: Path) -> str:
    return read_text(path).strip("\n")


broker_options = bundle(
    "target",
    _build,
    [
        option(
            "--broker",
            metavar="URL",
            multiple=True,
            help="mqtt://host:port, or mqtts://, ws://, wss://. Give several nodes of a cluster "
            "to fail over among them.  [default: mqtt://127.0.0.1:1883]",
        ),
        option("--region", default="default", help="The region, which has one coordinator."),
        option("--username", help="Account on the broker."),
        option(
            "--password-file",
            type=EXISTING_FILE,
            help="File with its password; or set MEEK_PASSWORD.",
        ),
        option(
            "--ca-file", type=EXISTING_FILE, help="Authority to trust for TLS, if not the system's."
        ),
        option(
            "--cert-file",
            type=EXISTING_FILE,
            help="Client certificate, where the broker wants one.",
        ),
        option("--key-file", type=EXISTING_FILE, help="That certificate's key."),
        option(
            "--log-level",
            type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
            default="info",
            help="Least that is logged.",
        ),
    ],
)
