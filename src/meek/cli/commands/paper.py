import json
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meek.cli.options import json_option, option, seed_option, subcommand
from meek.cli.study_options import jobs_option, policy_names
from meek.cli.values import BOX, FOLDER, Parsed, number

if TYPE_CHECKING:
    from meek.lab.paper.output import Record
    from meek.lab.paper.setting import Setting
    from meek.lab.tables import Table

    Results = tuple[dict[str, list[Record]], list[Table]]


def _area(text: str) -> tuple[float, ...]:
    try:
        float(text)
    except ValueError:
        return tuple(BOX.convert(text, None, None))
    half_deg = number(0.001, 180).convert(text, None, None) / 2
    return -half_deg, -half_deg, half_deg, half_deg


@subcommand("paper")
@option(
    "--out",
    metavar="DIR",
    type=FOLDER,
    default="meek-paper",
    help="Folder for the figures and CSV.",
)
@option(
    "--area",
    type=Parsed("area", _area),
    default="10",
    help="Where tasks fall: a square's side in degrees, south,west,north,east, or 'globe'.",
)
@option(
    "--policies",
    metavar="NAMES",
    multiple=True,
    help="Policies to run beside random, greedy and meek, such as thrifty,foresight.",
)
@option("--trials", type=click.IntRange(2, 1000), default=15, help="Trials for each point.")
@option("--days", type=number(0.5, 365), default="7", help="Length of a trial.")
@option("--readings", is_flag=True, help="In place of the sweeps, try other readings of the paper.")
@seed_option
@jobs_option
@json_option
def command(
    out: Path,
    area: tuple[float, ...],
    policies: tuple[str, ...],
    trials: int,
    days: float,
    readings: bool,
    seed: int,
    jobs: int | None,
    as_json: bool,
) -> None:
    """Rerun the paper's experiments and test its claims."""
    from meek.coordinator.scheduling.policies.lattice import Area
    from meek.files.writing import write_table
    from meek.lab.paper.setting import Setting
    from meek.lab.paper.trials import PAPER_POLICIES

    if readings and policies:
        raise click.UsageError("--readings compares meek with greedy, and takes no --policies")
    names = policy_names([*PAPER_POLICIES, *policies])
    out.mkdir(parents=True, exist_ok=True)
    began, base = time.monotonic(), Setting(area=Area(*area), days=days)
    if readings:
        records, tables = _readings(base, trials, seed, jobs)
    else:
        records, tables = _sweeps(base, names, trials, seed, jobs, out)
    for name, rows in records.items():
        write_table(out / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))
    if as_json:
        records.pop("trials", None)
        click.echo(
            json.dumps({"area": area, "trials": trials, "days": days, "seed": seed, **records})
        )
    else:
        for table in tables:
            table.print()
    click.echo(f"Wrote {out} in {time.monotonic() - began:.0f} s.", err=True)


def _sweeps(
    base: "Setting", names: list[str], trials: int, seed: int, jobs: int | None, out: Path
) -> "Results":
    from meek.lab.paper import output
    from meek.lab.paper.claims import claims
    from meek.lab.paper.trials import run_sweeps
    from meek.lab.tables import why_no_plots

    results = run_sweeps(base, names, trials, seed, jobs)
    if no_plots := why_no_plots():
        click.echo(no_plots, err=True)
    else:
        from meek.lab.paper.figures import draw_figures

        draw_figures(results, out)
    tested = claims(results)
    records = {
        "points": output.point_records(results),
        "trials": output.trial_records(results),
        "claims": [output.claim_record(claim) for claim in tested],
    }
    tables = [output.sweep_table(sweep, series) for sweep, series in results.items()]
    return records, [*tables, output.claims_table(tested)]


def _readings(base: "Setting", trials: int, seed: int, jobs: int | None) -> "Results":
    from meek.lab.paper import output
    from meek.lab.paper.readings import run_readings

    findings = run_readings(base, trials, seed, jobs)
    records = [output.finding_record(finding) for finding in findings]
    return {"readings": records}, [output.findings_table(findings)]
