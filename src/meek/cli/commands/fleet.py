from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.file_options import file_options
from meek.cli.fleet_options import fault_option, realistic_option
from meek.cli.options import option, seed_option, subcommand
from meek.cli.roads_options import roads_option
from meek.cli.values import DURATION, FILE, number
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError

if TYPE_CHECKING:
    from meek.phone_agent.emulated.habits import Habits, PhoneSpec
    from meek.protocol.broker import Broker
    from meek.travel.model import Travel


@subcommand("fleet")
@option("--phones", metavar="CSV", type=FILE, help="id,lat,lon,capabilities,max_speed_kmh")
@option("--count", metavar="N", type=click.IntRange(1, 100_000), help="Make up this many instead.")
@option("--lat", type=number(-90, 90), default=47.61, help="Middle of the made-up fleet.")
@option("--lon", type=number(-180, 180), default=-122.33, help="Middle of the made-up fleet.")
@option(
    "--credentials",
    metavar="CSV",
    type=FILE,
    help="username,password for each phone, whose username is its id.",
)
@option(
    "--report-every",
    type=DURATION,
    default="30s",
    help="Time between positions on the road; ten times that when standing.",
)
@roads_option
@realistic_option
@fault_option
@seed_option
@file_options
@broker_options
def command(
    phones: Path | None,
    count: int | None,
    lat: float,
    lon: float,
    credentials: Path | None,
    report_every: float,
    travel: "Travel",
    realistic: bool,
    faults: dict[str, float],
    seed: int,
    conventions: Conventions,
    target: Target,
) -> None:
    """Emulate phones, each on its own connection."""
    from meek.cli.running import run
    from meek.lab.casting import spec_of
    from meek.lab.scenario import read_phones
    from meek.lab.town import Town
    from meek.phone_agent.emulated.habits import Habits
    from meek.phone_agent.emulated.realism import Realism
    from meek.travel.geo import Place

    if (phones is None) == (count is None):
        raise MeekError("give exactly one of --phones CSV and --count N")
    fleet = (
        read_phones(phones, conventions)
        if phones
        else Town(seed, Place(lat, lon)).fleet(count or 0)
    )
    specs = [spec_of(phone) for phone in fleet]
    accounts = _accounts(credentials, conventions, specs, target.broker) if credentials else {}
    habits = Habits(
        report_every_s=report_every,
        faults=faults,
        seed=seed,
        takes_posts=True,
        travel=travel,
        realism=Realism() if realistic else None,
    )
    run(_emulate(specs, habits, lambda name: accounts.get(name, target.broker), target))


def _accounts(
    path: Path, conventions: Conventions, specs: "list[PhoneSpec]", broker: "Broker"
) -> "dict[str, Broker]":
    from meek.files.table import Column, read_table

    columns = [Column("username", ("id", "phone"), unique=True), Column("password", secret=True)]
    accounts = {
        (name := row.required("username")): replace(
            broker, username=name, password=row.required("password")
        )
        for row in read_table(path, columns, conventions)
    }
    if missing := [spec.id for spec in specs if spec.id not in accounts]:
        raise MeekError(f"{path} has no password for phone {missing[0]} ({len(missing)} lack one)")
    return accounts


async def _emulate(
    specs: "list[PhoneSpec]",
    habits: "Habits",
    broker_for: "Callable[[str], Broker]",
    target: Target,
) -> None:
    import asyncio
    import contextlib

    import structlog

    from meek.cli.running import stop_event
    from meek.phone_agent.emulated.fleet import fleet

    async with fleet(specs, habits, broker_for, target.topics) as agents:
        stop, last = stop_event(), None
        while not stop.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), 0.5)
            counts = sum(a.connected for a in agents), sum(a.enrolled for a in agents)
            if counts != last:
                last, event = counts, "fleet" if counts[1] else "waiting for a coordinator"
                structlog.get_logger().info(
                    event, phones=len(agents), connected=counts[0], enrolled=counts[1]
                )
