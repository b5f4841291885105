"""The Meek policy's decisions, beside those of an earlier commit of this repository.

MEEK_BASELINE names the commit. The two take turns on the same city, and must decide alike.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import Row, ms

FIRST_RELEASE = "18cbcd6"
ROUNDS = 3
# Phones, decisions, and the share of phones that report a new place before each.
_CASES = ((1_000, 200, 0.0), (1_000, 200, 0.1), (10_000, 40, 0.0), (10_000, 40, 0.1))


def measure(tree: Path, case: tuple[int, int, float]) -> tuple[float, str]:
    """Mean CPU seconds of a decision, and a checksum of the decisions."""
    path = os.pathsep.join([str(tree / "src"), str(tree)])
    env = {**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    # -P keeps the script's own folder off the path.
    command = [sys.executable, "-P", Path(__file__).with_name("either_commit.py"), *map(str, case)]
    seconds, checksum = subprocess.check_output(command, env=env, text=True).split()
    return float(seconds), checksum


def run() -> Iterator[Row]:
    baseline, here = os.environ.get("MEEK_BASELINE", FIRST_RELEASE), Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", baseline], cwd=here)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for case in _CASES:
            phones, _, reporting = case
            runs = [measure(tree, case) for tree in [Path(folder), here] * ROUNDS]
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
