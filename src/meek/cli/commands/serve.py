import contextlib
import gc
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.file_options import file_options
from meek.cli.options import Decorator, bundle, option, subcommand
from meek.cli.policy_options import ChosenPolicy, policy_options
from meek.cli.values import DURATION, LIST, PORT, TIME, TIME_SCALE
from meek.coordinator.settings import Settings
from meek.protocol.topics import checked_name

if TYPE_CHECKING:
    from meek.coordinator.service.setup import Setup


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
@option(
    "--db",
    type=click.Path(dir_okay=False, path_type=Path),
    default="meek.db",
    help="The ledger, created if it is new.",
)
@option(
    "--supervisor",
    "supervisors",
    metavar="CLIENT",
    help="A client that may get, cancel, move or complete any task.",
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
@policy_options
@file_options
@broker_options
def command(
    db: Path,
    supervisors: list[str],
    metrics_port: int | None,
    metrics_host: str,
    time_scale: float,
    start_time: datetime | None,
    resync_clock: bool,
    limits: dict[str, Any],
    chosen: ChosenPolicy,
    target: Target,
    **_for_prime: object,
) -> None:
    """Run the coordinator of a region."""
    from meek.cli.running import run
    from meek.coordinator.service.setup import Setup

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
        settings=settings,
        time_scale=time_scale,
        start_time=start_time.timestamp() if start_time else None,
        resync_clock=resync_clock,
    )
    run(_serve(setup, metrics_host, metrics_port))


async def _serve(setup: "Setup", metrics_host: str, metrics_port: int | None) -> None:
    import structlog

    from meek.cli.running import on_stop
    from meek.coordinator.service.opening import open_coordinator

    async with contextlib.AsyncExitStack() as stack:
        coordinator = await stack.enter_async_context(open_coordinator(setup))
        if metrics_port:
            from meek.coordinator.service.metrics import serve_metrics

            stack.enter_context(serve_metrics(coordinator, metrics_host, metrics_port))
        on_stop(coordinator.stop)
        # Collections would walk every library and record again and again, and find nothing.
        gc.freeze()
        await coordinator.run()
    structlog.get_logger().info("stopped")
