"""`meek site`, with an `init` that asks nothing and makes only a broker and its coordinators."""

from pathlib import Path
from typing import Any

import click

from meek.cli.site_accounts import accounts, address_options, enter, folder_argument, reported


@click.group(
    commands=dict(accounts.commands),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@folder_argument
def provision(folder: Path) -> None:
    """Keep the certificates, accounts and ACLs of a Mosquitto broker in the folder DIR."""
    enter(folder)


@provision.command()
@address_options
@click.pass_obj
def init(folder: Path, /, hosts: tuple[str, ...], regions: tuple[str, ...], **given: Any) -> None:
    """Make a site, or change the settings given and keep the rest."""
    with reported(folder, create=True) as change:
        change.site.set_addresses(hosts, regions, given)
