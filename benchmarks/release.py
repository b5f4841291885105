"""The Meek policy's decisions, beside those of an earlier commit of this repository.

MEEK_BASELINE names the commit. Each side runs its own `benchmarks/decisions.py`, on the same city.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import Row, ms

FIRST_RELEASE = "18cbcd6"
ROUNDS = 2
_TIMING = """
from benchmarks import city, decisions
print(decisions.timings(city.busy({phones}, 2 * {phones}), decisions.Meek(), {count}).mean())
"""


def mean_s(tree: Path, phones: int, count: int) -> float:
    env = {**os.environ, "PYTHONPATH": str(tree / "src"), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _TIMING.format(phones=phones, count=count)]
    return float(subprocess.check_output(command, cwd=tree, env=env))


def run() -> Iterator[Row]:
    baseline, here = os.environ.get("MEEK_BASELINE", FIRST_RELEASE), Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", baseline], cwd=here)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for phones, count in ((1_000, 200), (10_000, 60)):
            trees = [Path(folder), here] * ROUNDS
            seconds = [mean_s(tree, phones, count) for tree in trees]
            then, now = min(seconds[::2]), min(seconds[1::2])
            yield Row(
                f"A Meek decision, {phones:,} phones, beside commit {baseline}",
                f"mean {ms(now)} against {ms(then)}: {then / now:.1f}× as fast",
                "2×",
                then >= 2 * now,
            )
