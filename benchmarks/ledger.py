"""Restarting on a long ledger.

10,000 tasks are decided and cancelled through a real coordinator, and their rows and events are
then copied under new ids. All count as just finished, the worst case: the restarted coordinator
republishes their statuses and checks the whole file while it serves.
"""

import contextlib
import json
import shutil
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import stage
from benchmarks.report import Row
from benchmarks.throughput import WINDOW, load

REAL = 10_000


def write_real(path: Path) -> None:
    with (
        stage.broker() as broker,
        stage.coordinator(broker, "--db", path, "--policy", "greedy") as c,
    ):
        stage.enrol(broker.port, 1_000)
        load(broker.port, REAL, WINDOW, seed=4)
        replies = []
        client = stage.Bare(broker.port, "tasks/reply/bench", replies.append)
        for number in range(REAL):
            client.send("tasks/cancel/bench", json.dumps({"id": f"t4-{number}"}).encode())
        client.until(lambda: len(replies) == REAL)
        c.stop()


def grow(path: Path, total: int) -> None:
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA synchronous = OFF")
        db.execute("CREATE TEMP TABLE real_events AS SELECT * FROM events")
        for copy in range(1, total // REAL):
            db.execute(
                "INSERT INTO tasks (id, finished_at, record) SELECT :copy || id, finished_at, "
                "json_set(record, '$.id', :copy || id) FROM tasks WHERE seq <= :real",
                {"copy": f"c{copy}-", "real": REAL},
            )
            db.execute(
                "INSERT INTO events (task, at, kind, actor, data) "
                "SELECT ? || task, at, kind, actor, data FROM real_events",
                (f"c{copy}-",),
            )
            db.commit()
        assert db.execute("SELECT count(finished_at) FROM tasks").fetchone() == (total,)


def restart(path: Path, seed: int) -> tuple[float, float]:
    """Seconds from launch to the first answer, and peak memory five seconds later."""
    with stage.broker() as broker:
        began = time.perf_counter()
        with stage.coordinator(broker, "--db", path) as coordinator:
            load(broker.port, 1, 1, seed)
            seconds = time.perf_counter() - began
            time.sleep(5)
            return seconds, stage.memory_mb(coordinator)


def run() -> Iterator[Row]:
    with stage.broker() as scratch:
        write_real(real := scratch.folder / "real.db")
        results = []
        for total in (100_000, 1_000_000):
            grow(path := Path(shutil.copy(real, scratch.folder / f"{total}.db")), total)
            runs = [restart(path, seed) for seed in (10, 11, 12)]
            results.append([median(column) for column in zip(*runs, strict=True)])
        gigabytes = path.stat().st_size / 1e9
    (small_s, small_mb), (large_s, large_mb) = results
    yield Row(
        "Restart after 1,000,000 finished tasks, beside 100,000",
        f"{large_s:.2f} s against {small_s:.2f} s, {large_s / small_s:.2f}×; {large_mb:.0f} MB "
        f"against {small_mb:.0f} MB, {large_mb / small_mb:.2f}× (the file: {gigabytes:.1f} GB)",
        "1.2× of each",
        large_s <= 1.2 * small_s and large_mb <= 1.2 * small_mb,
    )
