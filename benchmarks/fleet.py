"""5,000 emulated phones in one process."""

import time
from collections.abc import Iterator

from benchmarks import stage
from benchmarks.report import Row
from meek.phone_agent.emulated.fleet import allow_files
from tests.support.processes import MEEK

PHONES = 5_000


def run() -> Iterator[Row]:
    allow_files(2 * PHONES)  # Mosquitto inherits the limit
    with stage.broker() as broker, stage.coordinator(broker) as coordinator:
        began = time.perf_counter()
        command = (*MEEK, "fleet", "--broker", broker.url, "--count", PHONES)
        with stage.background(broker, "fleet", *command) as fleet:
            fleet.wait_for_log("fleet", connected=PHONES, enrolled=PHONES)
            seconds, megabytes = time.perf_counter() - began, stage.memory_mb(fleet)
        served_mb = stage.memory_mb(coordinator)
    yield Row(
        "5,000 emulated phones, a connection each",
        f"{megabytes:.0f} MB; all enrolled in {seconds:.1f} s (coordinator: {served_mb:.0f} MB)",
        "300 MB; 20 s",
        megabytes < 300 and seconds <= 20,
    )
