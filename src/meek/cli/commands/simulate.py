from pathlib import Path

import click

from meek.cli.file_options import file_options
from meek.cli.options import json_option, option, subcommand
from meek.cli.policy_options import ChosenPolicy, policy_options
from meek.cli.run_options import SIMULATED_TURNOUT_HELP, RunFlags, run_options
from meek.cli.scenario_options import flexible_option, reshaped
from meek.cli.values import DURATION
from meek.files.conventions import Conventions


@subcommand("simulate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@policy_options
@run_options
@option("--turnout", type=DURATION, help=SIMULATED_TURNOUT_HELP)
@option("--limit", metavar="N", type=click.IntRange(1), help="Run only the first N tasks.")
@option(
    "--out",
    metavar="CSV",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write each task's decision here.",
)
@flexible_option
@file_options
@json_option
def command(
    folder: Path,
    chosen: ChosenPolicy,
    flags: RunFlags,
    turnout: float | None,
    limit: int | None,
    out: Path | None,
    flexible_over_s: float | None,
    conventions: Conventions,
    as_json: bool,
) -> None:
    """Run a scenario through the coordinator, with no broker."""
    from meek.cli.summary import print_summary
    from meek.files.writing import refuse_overwrite
    from meek.lab.decisions import write_decisions
    from meek.lab.scenario import read_scenario

    scenario = reshaped(read_scenario(folder, conventions), limit, flexible_over_s)
    if out:
        refuse_overwrite(out, folder / "phones.csv", folder / "tasks.csv")
    conditions = flags.simulated(chosen.seed, turnout)
    run = conditions.run(scenario, chosen.policy, chosen.prime)
    if out:
        write_decisions(out, run.outcomes, scenario.row_ids)
    print_summary(
        chosen.name,
        run.outcomes,
        turnout_s=conditions.settings.turnout_s,
        as_json=as_json,
        realistic=conditions.realistic,
    )
