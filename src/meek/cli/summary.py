"""The summary of a run, for people or as JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import click

from meek.lab.outcomes import Fulfilment, Outcome, fulfilment, measure, rejections
from meek.protocol.text import printable


def print_summary(
    policy: str,
    outcomes: Sequence[Outcome],
    *,
    turnout_s: float,
    as_json: bool,
    realistic: bool = False,
    extra: Mapping[str, float] | None = None,
) -> None:
    """Each of `extra` is one more key of the JSON, or one more line labelled after that key."""
    measures, reasons, extra = measure(outcomes), rejections(outcomes), extra or {}
    kept = fulfilment(outcomes) if realistic else None
    if as_json:
        fields = {"turnout_s": turnout_s, "rejections": reasons, **extra}
        fields |= asdict(kept) if kept else {}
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
            *(_promise_lines(kept, measures.accepted) if kept else ()),
            *(_labelled(key, value) for key, value in extra.items()),
        ]
    )


def print_fields(fields: Sequence[tuple[str, str]]) -> None:
    width = max(len(label) for label, _ in fields)
    for label, value in fields:
        click.echo(printable(f"{label:<{width}}  {value}"))


def _promise_lines(kept: Fulfilment, accepted: int) -> list[tuple[str, str]]:
    def share(n: int, of: int = accepted, whole: str = "accepted") -> str:
        return f"{n:,} ({n / of:.1%} of {whole})" if of else "0"

    return [
        ("Done", share(kept.done)),
        *([("  short-handed", f"{kept.short_handed:,}")] if kept.short_handed else []),
        ("Failed", share(kept.failed)),
        ("  while heard at work", f"{kept.failed_at_work:,}"),
        ("Moved", share(kept.moved)),
        ("  while heard at work", f"{kept.moved_at_work:,}"),
        ("Begun in time", share(kept.on_time)),
        ("Begun over 2 min late", share(kept.late)),
        ("  alerted by then", share(kept.late_alerted, kept.late, "those")),
        ("Never begun", share(kept.never_begun)),
    ]


def _labelled(key: str, value: float) -> tuple[str, str]:
    if key == "post_km":
        return "Travel to posts", f"{value:,.0f} km"
    label = key.removesuffix("_s").replace("_", " ").capitalize()
    return label, f"{value:,.2f} s" if key.endswith("_s") else f"{value:,}"
