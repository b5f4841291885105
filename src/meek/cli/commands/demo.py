from typing import Any

from meek.cli.broker_options import broker_options
from meek.cli.file_options import file_options
from meek.cli.fleet_options import fault_option
from meek.cli.options import json_option, option, subcommand
from meek.cli.policy_options import policy_options
from meek.cli.values import TIME_SCALE


@subcommand("demo")
@option(
    "--time-scale",
    type=TIME_SCALE,
    help="Run the clock this much faster.  [default: 600, or 120 with --console]",
)
@option("--console", is_flag=True, help="Serve the console too, and stay up after the summary.")
@fault_option
@json_option
@policy_options
@file_options
@broker_options
def command(**show: Any) -> None:
    """Replay a morning in a generated town, in half a minute.

    It uses the embedded broker unless --broker is given.
    """
    from meek.cli.replaying import Show, run_show
    from meek.cli.running import run
    from meek.lab.town import Town

    del show["conventions"]  # only --prime reads a file
    # At full pace a task is over before anyone can click on it.
    show["time_scale"] = show["time_scale"] or (120.0 if show["console"] else 600.0)
    town = Town(show["chosen"].seed).scenario(phones=12, hours=3.5, calls_per_hour=13)
    run(run_show(Show(scenario=town, narrate=True, **show)))
