"""Decisions, a closure and memory on maps of roads, with 1,000 phones.

    python -m benchmarks.roads EXTRACT...      or `generated`, for a large grid of streets

Maps are kept in the temporary folder, so only the first run waits for them to be built. Each is
measured in a process of its own. Times are the processor's.
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import city
from benchmarks.report import Row, ms
from meek.coordinator.dispatch.inputs import Chore, Incoming, Tick
from meek.coordinator.memory import MemoryCoordinator, MemoryLedger
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.coordinator.settings import Settings
from meek.lab.town_map import TownMap
from meek.protocol.clock import moment
from meek.protocol.topics import Topics
from meek.travel.geo import Place
from meek.travel.model import Travel
from meek.travel.roads import load_roads
from meek.travel.roads.mapfile import MapFile
from meek.travel.straight import STRAIGHT_LINE

PHONES, OPEN_TASKS, DECISIONS = 1_000, 500, 100
GENERATED = {
    # 148,000 links and 19,000 km of streets: ten times San Francisco's 15,000 and 1,860.
    "generated": TownMap(blocks=136, block_km=0.13),
    "generated-45000": TownMap(blocks=75, block_km=0.13),
}


class Load:
    """The benchmarks' usual phones and tasks, at places that are spread as the roads are."""

    def __init__(self, path: Path) -> None:
        (arcs,) = (file := MapFile(path)).arrays("car", ("arc",))
        lat, lon, first = file.arrays("links", ("lat", "lon", "first"))
        points, rng = first[arcs // 2], random.Random(4)

        def place() -> Place:
            point = rng.choice(points)
            return Place(*(float(axis[point]) + rng.gauss(0, 0.0003) for axis in (lat, lon)))

        self.links = len(first) - 1
        self.phones = [replace(p, place=place(), max_speed_kmh=60.0) for p in city.phones(PHONES)]
        self.tasks = [
            replace(t, place=place()) for t in islice(city.tasks(), OPEN_TASKS + DECISIONS)
        ]


def decisions_s(load: Load, travel: Travel) -> dict[str, float]:
    """The mean, for each policy, from the same plans."""
    booked = Scheduler(Schedule(load.phones, travel), BUILT_IN["greedy"])
    for task in load.tasks[:OPEN_TASKS]:
        booked.schedule.adopt(booked.decide(task, city.NOW).plans)
        booked.history.add(task)
    means = {}
    for number, name in enumerate(("greedy", "meek", "foresight"), 1):
        scheduler, spent = replace(booked, policy=BUILT_IN[name]), 0.0
        with booked.schedule.trial():
            for task in load.tasks[OPEN_TASKS:]:
                # Moved a little, so that no search is left over from another policy.
                task = replace(
                    task,
                    place=Place(task.place.lat + number * 1e-5, task.place.lon + number * 1e-5),
                )
                began = time.process_time()
                decision = scheduler.decide(task, city.NOW)
                spent += time.process_time() - began
                booked.schedule.adopt(decision.plans)
        means[name] = spent / DECISIONS
    return means


def closure_s(load: Load, travel: Travel) -> dict[str, float]:
    """Until the reply, until every plan has been reviewed, and the longest step on the way."""
    settings, topics = Settings(supervisors=frozenset({"chief"})), Topics()

    def check(changes) -> None:
        assert not changes.invalid

    coordinator = MemoryCoordinator(
        MemoryLedger(), check, settings, BUILT_IN["greedy"], travel=travel
    )
    coordinator.turn(city.NOW, Chore.RESUME)

    def send(topic: str, place: Place, **fields: object) -> None:
        payload = json.dumps({"lat": place.lat, "lon": place.lon, **fields}).encode()
        coordinator.turn(city.NOW, Incoming.parse(topics.route(topic), payload, city.NOW))

    for phone in load.phones:
        skills = sorted(phone.capabilities)
        send(topics.state(phone.id), phone.place, capabilities=skills, max_speed_kmh=60)
    for task in load.tasks[:OPEN_TASKS]:
        window = {
            key: moment(getattr(task, key)).isoformat() for key in ("not_before", "finish_by")
        }
        work = {"id": task.id, "duration_s": task.duration_s, "requires": sorted(task.requires)}
        send(topics.request("submit", "desk"), task.place, **work, **window)
    middle = Place(*np.median([(t.place.lat, t.place.lon) for t in load.tasks], axis=0).tolist())
    nearest = min(load.tasks, key=lambda t: np.linalg.norm(np.subtract(t.place.xyz, middle.xyz)))
    marks = [time.process_time()]
    send(topics.request("close", "chief"), nearest.place, id="flood", radius_m=500)
    marks.append(time.process_time())
    while coordinator.dispatcher.next_due <= city.NOW:
        coordinator.turn(city.NOW, Tick())
        marks.append(time.process_time())
    return {"reply": marks[1] - marks[0], "all": marks[-1] - marks[0], "step": np.diff(marks).max()}


def measure(name: str, path: Path) -> Iterator[Row]:
    load, roads = Load(path), load_roads(path)
    name = f"{name} ({load.links:,} links)"
    closure = closure_s(load, roads)
    straight, by_road = decisions_s(load, STRAIGHT_LINE), decisions_s(load, roads)
    yield Row(f"{name}: Greedy", ms(by_road["greedy"]), "10 ms", by_road["greedy"] <= 0.010)
    for policy in ("meek", "foresight"):
        times = by_road[policy] / straight[policy]
        measured = f"{ms(by_road[policy])}, {times:.1f}× its {ms(straight[policy])} with no map"
        yield Row(f"{name}: {policy.title()}", measured, "3×", times <= 3)
    measured = (
        f"in force after {ms(closure['reply'])}; {OPEN_TASKS} tasks reviewed after "
        f"{ms(closure['all'])}, in steps of at most {ms(closure['step'])}"
    )
    yield Row(f"{name}: a closure", measured, "1 s", closure["all"] <= 1)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield Row(f"{name}: memory", f"{peak_mb:.0f} MB at the peak", "500 MB", peak_mb < 500)


def map_of(name: str) -> Path:
    """Of an extract, or one of `GENERATED`. It is built once, in a process of its own."""
    short = Path(name).name.partition(".")[0]
    path = Path(tempfile.gettempdir(), f"meek-benchmark-{short}.map")
    if not path.exists():
        command = ["benchmarks.roads", "--build", name]
        if name not in GENERATED:
            command = ["meek", "roads", "build", name, "--out"]
        subprocess.run([sys.executable, "-m", *command, path], check=True)
    return path


def main(names: list[str]) -> None:
    if names[:1] == ["--build"]:
        GENERATED[names[1]].build(Path(names[2]))
    elif names[:1] == ["--measure"]:
        for row in measure(Path(names[1]).name.partition(".")[0], map_of(names[1])):
            print(row, flush=True)
    else:
        for name in names or sys.exit(__doc__):
            subprocess.run(
                [sys.executable, "-m", "benchmarks.roads", "--measure", name], check=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])
