"""The ledger's size, its commits in both databases, and a restart on a long one.

A real dispatcher decides the tasks among 1,000 phones, with no broker. Each is then started and
done by its phone. For the restart, those rows and events are copied under new ids. All count as
just finished, the worst case: the restarted coordinator republishes their statuses and checks the
whole file while it serves.
"""

import asyncio
import contextlib
import json
import random
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from statistics import median

from benchmarks import city, stage
from benchmarks.report import Row, ms
from benchmarks.throughput import load
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Chore, Incoming
from meek.coordinator.ledger.location import Location, locate
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.settings import Settings
from meek.protocol.clock import rfc3339
from meek.protocol.messages import ListRequest
from meek.protocol.topics import Route, Topics
from tests.support.postgres import PROGRAMS, Postgres

REAL = 5_000
A_DAY = 500
BATCH = 50
LONG = 500_000


class Days:
    """Real work for a ledger, and how long each commit of new tasks took, by their number."""

    def __init__(self, ledger, snapshot) -> None:
        self._ledger, self._now, self.commits_s = ledger, ledger.meta.time, {1: [], BATCH: []}
        self._dispatcher = Dispatcher(snapshot, Settings(), Topics(), greedy)
        self._dispatcher.step([Chore.RESUME], self._now)

    async def turn(self, messages: list[tuple[float, str, str, dict]]) -> list[dict]:
        """Each message has its time, kind, sender and body. Return the replies."""
        ledger, dispatcher = self._ledger, self._dispatcher
        inputs = [
            Incoming.parse(Route(kind, sender), json.dumps(body).encode(), at, False)
            for at, kind, sender, body in messages
        ]
        began = time.perf_counter()
        finished = await ledger.find(dispatcher.missing_task_ids(inputs))
        finding_s = time.perf_counter() - began
        self._now = max([self._now, *(message.received_at for message in inputs)])
        changes, began = dispatcher.step(inputs, self._now, finished), time.perf_counter()
        await ledger.commit(changes, time.time(), self._now, sent_through=ledger.meta.commits)
        if inputs and inputs[0].kind == "submit":
            self.commits_s[len(inputs)].append(finding_s + time.perf_counter() - began)
        return [json.loads(reply.payload) for reply in changes.replies]

    async def live(self, day: int, batch: int) -> None:
        """The fleet signs on, takes a day's tasks, and does each at about the promised time."""
        now, rng, reports = self._now + 86_400, random.Random(day), []
        states = stage.states(1_000)
        await self.turn([(now, "state", topic.split("/")[1], state) for topic, state in states])
        tasks = (request(task) for task in city.tasks(now, seed=day))
        for _ in range(A_DAY // batch):
            now += rng.random()
            submissions = [(now, "submit", "bench", task) for task in islice(tasks, batch)]
            for reply in await self.turn(submissions):
                for event, when in (("started", "start"), ("done", "end")):
                    if when in reply:
                        at = datetime.fromisoformat(reply[when]).timestamp() + rng.random()
                        report = {"task": reply["id"], "event": event}
                        reports.append((max(now, at), "progress", reply["phone"], report))
        await self.turn(sorted(reports, key=lambda message: message[0]))


def request(task: Task) -> dict:
    window = {"not_before": rfc3339(task.not_before), "finish_by": rfc3339(task.finish_by)}
    work = {"requires": [*task.requires], "duration_s": task.duration_s}
    return {"id": task.id, "lat": task.place.lat, "lon": task.place.lon, **work, **window}


async def write(where: Location) -> dict[int, float]:
    async with open_ledger(where, fresh(), lease_s=60) as (ledger, snapshot):
        days = Days(ledger, snapshot)
        for day in range(REAL // A_DAY):
            await days.live(day, BATCH if day else 1)
        await days.turn([])
        assert not (await ledger.snapshot()).open_tasks
    return {size: median(times) for size, times in days.commits_s.items()}


def fresh() -> Meta:
    """Its days end at about the present."""
    return Meta("default", 1, True, time.time(), time.time() - 1.4 * 86_400 * REAL / A_DAY)


def commit_row(name: str, seconds: dict[int, float]) -> Row:
    measured = f"{ms(seconds[1])} for one; {ms(seconds[BATCH] / BATCH)} each for {BATCH} together"
    return Row(f"{name}: look-up and durable commit of a new task, p50", measured)


def in_sqlite(path: Path) -> Iterator[Row]:
    yield commit_row("SQLite", asyncio.run(write(path)))
    with contextlib.closing(sqlite3.connect(path)) as db:
        ((phones_bytes,),) = db.execute("SELECT sum(length(record)) FROM phones")
    each = (path.stat().st_size - phones_bytes) / REAL
    yield Row("SQLite: file for each finished task", f"{each:,.0f} bytes", "1 KB", each <= 1024)


def in_postgres() -> Iterator[Row]:
    with Postgres() as server:
        yield commit_row("PostgreSQL", asyncio.run(write(locate(server.url))))
        sizes = (f"pg_total_relation_size('meek_default.{name}')" for name in ("tasks", "events"))
        size = f"SELECT {' + '.join(sizes)}"
        written, packed = (int(server.sql(*first, size)) for first in ((), ("VACUUM FULL",)))
    measured = (
        f"{written / REAL:,.0f} bytes before any vacuum; {packed / REAL:,.0f} after a full one"
    )
    yield Row("PostgreSQL: tables and indexes for each finished task", measured)


def grow(path: Path, total: int) -> None:
    rest = "arrival, finished_at, lat, lon, retained, purged, client, state, priority, phones"
    rest += ", requires, note, record"
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA synchronous = OFF; PRAGMA cache_size = -200000")
        db.execute("CREATE TEMP TABLE real_events AS SELECT * FROM events")
        for offset in range(REAL, total, REAL):
            db.execute(
                f"INSERT INTO tasks (seq, id, {rest}) SELECT seq + ?1, ?1 || id, {rest} "
                f"FROM tasks WHERE seq <= {REAL}",
                (offset,),
            )
            db.execute(
                "INSERT INTO events (task, at, kind, actor, data) "
                "SELECT task + ?, at, kind, actor, data FROM real_events",
                (offset,),
            )
        db.commit()
        assert db.execute("SELECT count(finished_at) FROM tasks").fetchone() == (total,)


def restart(path: Path, seed: int) -> tuple[float, float]:
    """Seconds from launch to the first answer, and peak memory two seconds later."""
    with stage.broker() as broker:
        began = time.perf_counter()
        with stage.coordinator(broker, "--db", path, "--keep-status", "99d") as coordinator:
            load(broker.port, 1, 1, seed)
            seconds = time.perf_counter() - began
            time.sleep(2)
            return seconds, stage.memory_mb(coordinator)


async def listing(path: Path) -> Row:
    requests = [ListRequest(newest_first=True), ListRequest(text="in no task")]
    async with open_ledger(path, fresh()) as (ledger, _):
        times = []
        for request in requests * 5:
            began = time.perf_counter()
            await ledger.list_tasks(request, None)
            times.append(time.perf_counter() - began)
    measured = f"{ms(median(times[::2]))}; {ms(median(times[1::2]))} for text that none has"
    return Row(f"A page of a list of {LONG:,} tasks", measured)


def on_a_long_one(real: Path) -> Iterator[Row]:
    runs: dict[Path, list[tuple[float, float]]] = {}
    for total in (LONG // 5, LONG):
        grow(path := Path(shutil.copy(real, real.with_name(f"{total}.db"))), total)
        runs[path] = []
    # In turns, so that a change in the machine's load falls on both.
    for seed in range(10, 15):
        for each, results in runs.items():
            results.append(restart(each, seed))
    (small_s, small_mb), (large_s, large_mb) = (
        map(median, zip(*results, strict=True)) for results in runs.values()
    )
    yield Row(
        f"Restart after {LONG:,} finished tasks, beside {LONG // 5:,}",
        f"{large_s:.2f} s against {small_s:.2f} s, {large_s / small_s:.2f}×; {large_mb:.0f} MB "
        f"against {small_mb:.0f} MB, {large_mb / small_mb:.2f}×",
        "1.2× of each",
        large_s <= 1.2 * small_s and large_mb <= 1.2 * small_mb,
    )
    yield asyncio.run(listing(path))


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from in_sqlite(real := Path(folder) / "real.db")
        if PROGRAMS:
            yield from in_postgres()
        yield from on_a_long_one(real)
