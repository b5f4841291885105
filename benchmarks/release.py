"""The Meek policy's decisions, beside those of an earlier commit of this repository.

MEEK_BASELINE names the commit. The two take turns on the same city, and must decide alike.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import stage
from benchmarks.report import Row, ms

FIRST_RELEASE = "18cbcd6"
# Phones, decisions, and how many turns each side takes. The quickest turn counts.
_CASES = ((1_000, 150, 7), (10_000, 30, 2))
# Shares of the phones that report a new place before each decision.
_REPORTING = (0.0, 0.1)


def measure(tree: Path, phones: int, count: int) -> list[tuple[float, str]]:
    """For each share: mean CPU seconds of a decision, and a checksum of the decisions."""
    # -P keeps the script's own folder off the path.
    command = [sys.executable, "-P", str(Path(__file__).with_name("either_commit.py"))]
    command += map(str, (phones, count, *_REPORTING))
    lines = subprocess.check_output(command, env=stage.using(tree), text=True).splitlines()
    return [(float(seconds), checksum) for seconds, checksum in map(str.split, lines)]


def run() -> Iterator[Row]:
    baseline = os.environ.get("MEEK_BASELINE", FIRST_RELEASE)
    with stage.checkout(baseline) as folder:
        for phones, count, rounds in _CASES:
            turns = [measure(tree, phones, count) for tree in [folder, stage.HERE] * rounds]
            for reporting, *runs in zip(_REPORTING, *turns, strict=True):
                then, now = min(runs[::2])[0], min(runs[1::2])[0]
                alike = len({checksum for _, checksum in runs}) == 1
                moving = f", {reporting:.0%} of them moving before each" if reporting else ""
                yield Row(
                    f"A Meek decision, {phones:,} phones{moving}, beside commit {baseline}",
                    f"mean {ms(now)} against {ms(then)}: {then / now:.1f}× as fast, "
                    f"with {'the same' if alike else 'different'} decisions",
                    "2×",
                    alike and then >= 2 * now,
                )
