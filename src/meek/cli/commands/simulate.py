from pathlib import Path

import click

from meek.cli.file_options import file_options
from meek.cli.options import json_option, option, subcommand
from meek.cli.policy_options import ChosenPolicy, policy_options
from meek.cli.run_options import SIMULATED_TURNOUT_HELP, RunFlags, run_options
from meek.cli.scenario_options import ScenarioFlags, scenario_options
from meek.cli.values import DURATION, FILE
from meek.files.conventions import Conventions


@subcommand("simulate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@scenario_options
@policy_options
@run_options
@option("--turnout", type=DURATION, help=SIMULATED_TURNOUT_HELP)
@option(
    "--out",
    metavar="CSV",
    type=FILE,
    help="Write each task's decision here.",
)
@option(
    "--moves",
    metavar="CSV",
    type=FILE,
    help="Write each trip to a post here.",
)
@file_options
@json_option
def command(
    folder: Path,
    chosen: ChosenPolicy,
    flags: RunFlags,
    turnout: float | None,
    out: Path | None,
    moves: Path | None,
    wanted: ScenarioFlags,
    conventions: Conventions,
    as_json: bool,
) -> None:
    """Run a scenario through the coordinator, with no broker.

    DIR holds tasks.csv and perhaps phones.csv. Without the latter, a fleet is drawn.
    """
    from meek.cli.summary import print_summary
    from meek.lab.decisions import write_decisions, write_moves

    scenario = wanted.read(folder, conventions, chosen.seed, out, moves)
    conditions = flags.simulated(chosen.seed, turnout)
    run = conditions.run(scenario, chosen.policy, chosen.prime)
    if out:
        write_decisions(out, run.outcomes, scenario.row_ids)
    if moves:
        write_moves(moves, run)
    print_summary(
        chosen.name,
        run.outcomes,
        turnout_s=conditions.settings.turnout_s,
        as_json=as_json,
        realistic=conditions.realistic,
        extra=conditions.extra_measures(run),
    )
