"""The flags that choose and set up a policy."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meek.cli.file_options import given_conventions
from meek.cli.options import bundle, option, seed_option
from meek.cli.values import BOX, DURATION, FILE, number

if TYPE_CHECKING:
    from meek.coordinator.scheduling.choice import Policy
    from meek.coordinator.scheduling.model import Task


@dataclass(frozen=True)
class ChosenPolicy:
    name: str
    policy: "Policy"
    seed: int
    prime: "list[Task]"


def named_policy(name: str, **meek: Any) -> "Policy":
    from meek.coordinator.scheduling.policies import load_policy
    from meek.coordinator.scheduling.policies.forecast import MeekSettings

    # Last on the path, so that a user's `policies.py` is found but shadows no library.
    if ":" in name and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return load_policy(name, MeekSettings(**meek))


def _build(
    policy: str, seed: int, prime: Path | None, area: tuple[float, ...] | None, **meek: Any
) -> ChosenPolicy:
    from meek.coordinator.scheduling.policies.lattice import Area, lattice_over
    from meek.lab.scenario import read_tasks

    box = Area(*area) if area else None
    if box:
        lattice_over(box, meek["points"], meek["step_deg"])  # refuses one that is too large
    loaded = named_policy(policy, area=box, **meek)
    past = read_tasks(prime, given_conventions()) if prime else []
    return ChosenPolicy(policy, loaded, seed, past)


policy_options = bundle(
    "chosen",
    _build,
    [
        option(
            "--policy",
            default="meek",
            help="meek, foresight, thrifty, soonest, greedy, random, or package.module:name.",
        ),
        seed_option,
        option(
            "--prime",
            type=FILE,
            help="A tasks.csv of past calls for the policy to learn from.",
        ),
        option("--area", type=BOX, help="Meek: where the next task may fall, or 'globe'."),
        option(
            "--lattice-points",
            "points",
            type=click.IntRange(1, 500_000),
            default=1024,
            help="Meek: about how many places to average over.",
        ),
        option(
            "--lattice-step",
            "step_deg",
            type=number(1e-4, 180),
            help="Meek: degrees between those places, instead.",
        ),
        option("--lead", "lead_s", type=DURATION, help="Meek: the next task's notice."),
        option("--window", "window_s", type=DURATION, help="Meek: the next task's window, W."),
        option("--epsilon", type=number(0, 1), help="Meek: its duration as a share of W."),
        option("--tau", type=click.IntRange(0, 8), help="Meek: how many capabilities it needs."),
    ],
)
