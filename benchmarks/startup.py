import time
from collections.abc import Iterator
from statistics import median

from benchmarks.report import Row, ms
from tests.support.processes import meek


def run() -> Iterator[Row]:
    seconds = []
    for _ in range(15):
        began = time.perf_counter()
        meek("--help").check_returncode()
        seconds.append(time.perf_counter() - began)
    yield Row("`meek --help`", ms(median(seconds)), "300 ms", median(seconds) < 0.3)
