"""The summary of a run, for people or as JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import click

from meek.lab.outcomes import Outcome, measure, rejections
from meek.protocol.text import printable


def print_summary(
    policy: str,
    outcomes: Sequence[Outcome],
    *,
    turnout_s: float,
    as_json: bool,
    extra: Mapping[str, float] | None = None,
) -> None:
    """Each of `extra` is one more key of the JSON, or one more line labelled after that key."""
    measures, extra = measure(outcomes), extra or {}
    reasons = rejections(outcomes)
    if as_json:
        fields = {"turnout_s": turnout_s, "rejections": reasons, **extra}
        click.echo(json.dumps({"policy": policy, **asdict(measures), **fields}))
        return
    move_km, wait_s = measures.mean_move_km, measures.mean_wait_s
    print_fields(
        [
            ("Policy", policy),
            ("Turnout", f"{turnout_s:g} s"),
            ("Tasks", f"{measures.tasks:,}"),
            ("Accepted", f"{measures.accepted:,} ({measures.acceptance_rate:.1%})"),
            ("Rejected", f"{measures.tasks - measures.accepted:,}"),
            *((f"  {reason}", f"{n:,}") for reason, n in reasons.items()),
            ("Mean move", "-" if move_km is None else f"{move_km:,.2f} km"),
            ("Mean wait", "-" if wait_s is None else f"{wait_s / 60:,.1f} min"),
            *(_labelled(key, value) for key, value in extra.items()),
        ]
    )


def print_fields(fields: Sequence[tuple[str, str]]) -> None:
    width = max(len(label) for label, _ in fields)
    for label, value in fields:
        click.echo(printable(f"{label:<{width}}  {value}"))


def _labelled(key: str, value: float) -> tuple[str, str]:
    label = key.removesuffix("_s").replace("_", " ").capitalize()
    return label, f"{value:,.2f} s" if key.endswith("_s") else f"{value:,}"
