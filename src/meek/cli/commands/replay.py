from pathlib import Path
from typing import Any

import click

from meek.cli.broker_options import broker_options
from meek.cli.file_options import file_options
from meek.cli.fleet_options import fault_option
from meek.cli.options import json_option, option, subcommand
from meek.cli.policy_options import policy_options
from meek.cli.run_options import run_options
from meek.cli.scenario_options import ScenarioFlags, scenario_options
from meek.cli.values import DURATION, FILE, TIME_SCALE
from meek.files.conventions import Conventions
from meek.protocol.errors import MeekError


@subcommand("replay")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@scenario_options
@option(
    "--time-scale",
    type=TIME_SCALE,
    help="Run the clock this much faster.  [default: 600, or 300 with --realistic]",
)
@option(
    "--turnout",
    "turnout_s",
    type=DURATION,
    help="Time for a phone to hear and react.  [default: 60s, or 0.2 real seconds if longer]",
)
@option("--out", metavar="CSV", type=FILE, help="Write each task's decision here.")
@option("--keep-ledger", "db", type=FILE, help="Keep the ledger in this new file.")
@option("--console", is_flag=True, help="Serve the console too, and stay up after the summary.")
@run_options
@fault_option
@json_option
@policy_options
@file_options
@broker_options
def command(
    folder: Path,
    wanted: ScenarioFlags,
    conventions: Conventions,
    **show: Any,
) -> None:
    """Run a scenario live over MQTT, with emulated phones.

    It uses the embedded broker unless --broker is given.
    """
    from meek.cli.replaying import Show, run_show
    from meek.cli.running import run

    # Lateness is judged to the minute, which a faster clock would blur.
    show["time_scale"] = show["time_scale"] or (300.0 if show["flags"].realistic else 600.0)
    scenario = wanted.read(folder, conventions, show["chosen"].seed, show["out"])
    if not scenario.tasks:
        raise MeekError(f"{folder} has no tasks")
    run(run_show(Show(scenario=scenario, **show)))
