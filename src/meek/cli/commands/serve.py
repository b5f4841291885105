import contextlib
import math
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.file_options import file_options
from meek.cli.ledger_options import RETENTION, ledger_option
from meek.cli.options import Decorator, bundle, option, subcommand
from meek.cli.planning_options import PlanningFlags, planning_options
from meek.cli.policy_options import ChosenPolicy, policy_options
from meek.cli.roads_options import roads_option
from meek.cli.values import DURATION, LIST, PORT, TIME, TIME_SCALE
from meek.coordinator.ledger.location import Location
from meek.coordinator.settings import Settings
from meek.protocol.errors import MeekError
from meek.protocol.topics import checked_name

if TYPE_CHECKING:
    from meek.coordinator.service.setup import Setup
    from meek.travel.model import Travel


def _limit_options() -> list[Decorator]:
    options = []
    for field in (field for field in fields(Settings) if field.metadata):
        timed = "time" in field.metadata
        options.append(
            option(
                "--" + field.name.removesuffix("_s").replace("_", "-"),
                field.name,
                type=DURATION if timed else click.IntRange(1),
                metavar=None if timed else "N",
                help=f"{field.metadata['help']}  [default: {field.default}{'s' * timed}]",
            )
        )
    return options


@subcommand("serve")
@ledger_option("The ledger, created if it is new: a file, or a postgresql:// URL.")
@option(
    "--standby",
    is_flag=True,
    help="Wait while another coordinator leads, and take over when it fails. Needs PostgreSQL.",
)
@option(
    "--lease",
    "lease_s",
    type=DURATION,
    default="5s",
    help="On PostgreSQL, a leader that is silent this long in real time is replaced.",
)
@option(
    "--retain",
    "retain_s",
    type=RETENTION,
    help="Remove the notes and places of tasks that ended this long ago, such as 90d.  "
    "[default: keep them]",
)
@option(
    "--supervisor",
    "supervisors",
    metavar="CLIENT",
    help="A client that may see and change any task, set duty, and close roads.",
    **LIST,
)
@option("--metrics-port", type=PORT, help="Serve /metrics and /health on this port.")
@option("--metrics-host", default="127.0.0.1", help="Address for those.")
@option("--time-scale", type=TIME_SCALE, default=1.0, help="Run the clock this much faster.")
@option("--start-time", type=TIME, help="What a new ledger's clock first reads.")
@option("--resync-clock", is_flag=True, help="Take the wall clock's time, even with tasks open.")
@bundle(
    "limits", lambda **given: {k: v for k, v in given.items() if v is not None}, _limit_options()
)
@roads_option
@planning_options
@policy_options
@file_options
@broker_options
def command(
    db: Location,
    standby: bool,
    lease_s: float,
    retain_s: float | None,
    supervisors: list[str],
    metrics_port: int | None,
    metrics_host: str,
    time_scale: float,
    start_time: datetime | None,
    resync_clock: bool,
    limits: dict[str, Any],
    travel: "Travel",
    planning: PlanningFlags,
    chosen: ChosenPolicy,
    target: Target,
    **_for_prime: object,
) -> None:
    """Run the coordinator of a region."""
    from meek.cli.running import run
    from meek.coordinator.service.setup import Setup

    if standby and isinstance(db, Path):
        raise MeekError("--standby needs a ledger that coordinators share: --db postgresql://...")
    if not 1 <= lease_s <= 3600:
        raise MeekError("--lease must be from 1s to 1h")
    names = frozenset(checked_name("supervisor", name) for name in supervisors)
    # A limit left unset lasts at least one real second.
    settings = replace(Settings().stretched(time_scale), supervisors=names, **limits)
    setup = Setup(
        broker=target.broker,
        topics=target.topics,
        db=db,
        policy=chosen.policy,
        policy_name=chosen.name,
        seed=chosen.seed,
        prime=chosen.prime,
        settings=planning.apply(settings),
        travel=travel,
        time_scale=time_scale,
        start_time=start_time.timestamp() if start_time else None,
        resync_clock=resync_clock,
        retain_s=math.inf if retain_s is None else retain_s,
        standby=standby,
        lease_s=lease_s,
    )
    run(_serve(setup, metrics_host, metrics_port))


async def _serve(setup: "Setup", metrics_host: str, metrics_port: int | None) -> None:
    import structlog

    from meek.cli.running import on_stop
    from meek.coordinator.service.roles import Service

    service = Service(setup)
    with contextlib.ExitStack() as stack:
        if metrics_port:
            from meek.coordinator.service.metrics import serve_metrics

            stack.enter_context(serve_metrics(service, metrics_host, metrics_port))
        on_stop(service.stop)
        await service.run()
    structlog.get_logger().info("stopped")
