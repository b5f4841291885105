import json
from dataclasses import asdict
from pathlib import Path

import click

from meek.cli.options import json_option, option, subcommand
from meek.cli.policy_options import ChosenPolicy, policy_options
from meek.cli.values import DURATION


@subcommand("simulate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@policy_options
@option("--turnout", type=DURATION, default="0s", help="Time for a phone to hear and react.")
@json_option
def command(folder: Path, chosen: ChosenPolicy, turnout: float, as_json: bool) -> None:
    """Run a scenario through the scheduler, with no broker."""
    from meek.lab.outcomes import measure
    from meek.lab.scenario import read_scenario
    from meek.lab.simulate import simulate

    outcomes = simulate(
        read_scenario(folder),
        chosen.policy,
        turnout_s=turnout,
        seed=chosen.seed,
        prime=chosen.prime,
    )
    click.echo(json.dumps({"policy": chosen.name, **asdict(measure(outcomes))}))
