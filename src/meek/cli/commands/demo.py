import tempfile
from pathlib import Path
from typing import Any

import click

from meek.cli.broker_options import broker_options
from meek.cli.file_options import file_options
from meek.cli.fleet_options import fault_option, realistic_option
from meek.cli.options import json_option, option, subcommand
from meek.cli.planning_options import PlanningFlags, planning_options
from meek.cli.policy_options import policy_options
from meek.cli.values import TIME_SCALE
from meek.protocol.errors import missing_extra

_BRIDGE_CLOSES_AFTER_S = 3600


@subcommand("demo")
@option(
    "--time-scale",
    type=TIME_SCALE,
    help="Run the clock this much faster.  [default: 600, or 120 with --console]",
)
@option("--console", is_flag=True, help="Serve the console too, and stay up after the summary.")
@option(
    "--streets/--no-streets",
    default=None,
    help="Give the town streets, a river and a bridge that closes.  "
    "[default: where the roads extra is installed]",
)
@realistic_option
@fault_option
@planning_options
@json_option
@policy_options
@file_options
@broker_options
def command(streets: bool | None, realistic: bool, planning: PlanningFlags, **show: Any) -> None:
    """Replay a morning in a generated town, in half a minute.

    It uses the embedded broker unless --broker is given.
    """
    from meek.cli.replaying import Show, run_show
    from meek.cli.run_options import RunFlags
    from meek.cli.running import run
    from meek.lab.town import START, Town
    from meek.lab.town_map import TownMap
    from meek.travel.roads import load_roads

    del show["conventions"]  # the flags that read a file have used it
    # At full pace a task is over before anyone can click on it.
    show["time_scale"] = show["time_scale"] or (120.0 if show["console"] else 600.0)
    town = Town(show["chosen"].seed).scenario(phones=12, hours=3.5, calls_per_hour=13)
    if streets is None:
        streets = not missing_extra("roads", "osmium", "scipy", "shapely", purpose="streets")
    with tempfile.TemporaryDirectory() as folder:
        travel = None
        if streets:
            click.echo("Laying out the town's streets...", err=True)
            town_map, path = TownMap(), Path(folder, "town.map")
            town_map.build(path)
            travel = load_roads(path)
            show["closure"] = (START + _BRIDGE_CLOSES_AFTER_S, town_map.bridge)
        flags = RunFlags(realistic=realistic, planning=planning, travel=travel)
        run(run_show(Show(scenario=town, narrate=True, flags=flags, **show)))
