"""The results as records, for CSV and JSON, and as tables for people."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby

from meek.files.writing import Cell
from meek.lab.intervals import Interval, worded
from meek.lab.paper.claims import Claim
from meek.lab.paper.readings import Finding
from meek.lab.paper.setting import Sweep
from meek.lab.paper.trials import Series, mean_and_sd
from meek.lab.tables import Table, shown

Record = dict[str, Cell]


def point_records(results: Mapping[Sweep, Series]) -> list[Record]:
    records: list[Record] = []
    for sweep, series in results.items():
        for policy in series.policies:
            rates, moves = series.accepted(policy) / 100, series.move_km(policy)
            for value, rate, move in zip(series.values, rates, moves, strict=True):
                names = ("acceptance_rate", "acceptance_rate_sd", "mean_move_km", "mean_move_km_sd")
                found = dict(zip(names, (*mean_and_sd(rate), *mean_and_sd(move)), strict=True))
                records.append({"sweep": sweep.name, "value": value, "policy": policy, **found})
    return records


def trial_records(results: Mapping[Sweep, Series]) -> list[Record]:
    return [
        {
            "sweep": sweep.name,
            "value": value,
            "trial": number,
            "policy": policy,
            **asdict(run.measures),
            "choices": run.choices,
        }
        for sweep, series in results.items()
        for value, trials in zip(series.values, series.trials, strict=True)
        for number, trial in enumerate(trials, 1)
        for policy, run in trial.items()
    ]


def claim_record(claim: Claim) -> Record:
    return {
        "section": claim.section,
        "claim": claim.says,
        "quantity": claim.quantity,
        "unit": claim.unit.strip(),
        **_spread("measured", claim.measured),
        "reproduces": claim.verdict,
    }


def finding_record(finding: Finding) -> Record:
    return {
        "reading": finding.reading,
        "phones": finding.phones,
        "greedy_acceptance_rate": finding.greedy_acceptance_rate,
        "choice_rate": finding.choice_rate,
        **_spread("meek_lead_points", finding.meek_lead_points),
        **_spread("meek_extra_move_percent", finding.meek_extra_move_percent),
    }


def sweep_table(sweep: Sweep, series: Series) -> Table:
    names = series.policies
    header = [sweep.axis, *(f"{name} %" for name in names), *(f"{name} km" for name in names)]
    columns = [*map(series.accepted, names), *map(series.move_km, names)]
    rows = [
        [f"{value:g}", *(shown(mean_and_sd(column[i])[0], ",.1f") for column in columns)]
        for i, value in enumerate(series.values)
    ]
    return Table(f"Tasks accepted and mean move, by {sweep.axis.lower()}", header, [rows], 0)


def claims_table(claims: Sequence[Claim]) -> Table:
    header = ["§", "The paper says", "Holds", "Quantity", "Measured (95% interval)"]
    groups = [
        [[c.section, c.says, c.verdict, c.quantity, worded(c.measured, c.unit)] for c in section]
        for _, section in groupby(claims, lambda claim: claim.section)
    ]
    return Table("The paper's claims", header, groups, 4)


def findings_table(findings: Sequence[Finding]) -> Table:
    header = ["Reading", "Phones", "Greedy accepts", "Had a choice"]
    header += ["Meek − Greedy, points", "Meek's move over Greedy's"]
    groups = [
        [
            [
                "" if i else reading,
                str(finding.phones),
                f"{finding.greedy_acceptance_rate:.1%}",
                f"{finding.choice_rate:.1%}",
                worded(finding.meek_lead_points),
                worded(finding.meek_extra_move_percent, "%"),
            ]
            for i, finding in enumerate(group)
        ]
        for reading, group in groupby(findings, lambda finding: finding.reading)
    ]
    return Table("Other readings, with 95% intervals", header, groups, 1)


def _spread(name: str, found: Interval | None) -> Record:
    values = (found.mean, found.low, found.high) if found else (None, None, None)
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
