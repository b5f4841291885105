"""The common messages with 1,000 phones, beside commit d1f003e.

    python -m benchmarks.messages EXTRACT

The two commits take turns. For reports, the quickest turn of each counts. It takes more than a
quarter of an hour, most of it for the older commit.
"""

import contextlib
import json
import math
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from statistics import median

from benchmarks import roads, stage, throughput
from benchmarks.report import Row, ms
from meek.protocol.clock import moment
from meek.travel.geo import Place, distance_km
from meek.travel.model import Pace
from meek.travel.roads import load_roads

RELEASE, ROUNDS, BURSTS = "d1f003e", 3, 21
NOW, TURNOUT_S = 1_799_139_600.0, 60.0
LIVE_S, GIVE_UP_S = 60, 10


class Drivers:
    """Each phone has a task at least 3 km off, and drives there as planned."""

    def __init__(self, path: Path) -> None:
        load, travel, self._rng = roads.Load(path), load_roads(path), random.Random(7)
        self.phones = [phone.id for phone in load.phones]
        self.ways = []
        for phone in load.phones:
            far = [task.place for task in load.tasks if distance_km(task.place, phone.place) > 3]
            trips = (travel.way(phone.place, self._rng.choice(far), Pace(60.0)) for _ in count())
            self.ways.append(next(way for way in trips if way.trip.time_s < 3600))

    def states(self, at: float, driven_s: float) -> Iterator[tuple[str, dict]]:
        """With 10 m of noise."""
        for name, way in zip(self.phones, self.ways, strict=True):
            place = way.place_after(driven_s)
            lat, lon = (round(x + self._rng.gauss(0, 1e-4), 6) for x in (place.lat, place.lon))
            state = {"lat": lat, "lon": lon, "capabilities": ["aid"], "max_speed_kmh": 60}
            yield f"phones/{name}/state", {**state, "at": moment(at).isoformat()}

    def tasks(self) -> Iterator[tuple[str, dict]]:
        for name, way in zip(self.phones, self.ways, strict=True):
            place: Place = way.places[-1]
            work = {"duration_s": 900, "start_within_s": 7200, "phone": name}
            yield "tasks/submit/chief", {"id": name, "lat": place.lat, "lon": place.lon, **work}


def tape(path: Path, drivers: Drivers, travelling: bool, every_s: float, reports: int) -> dict:
    events = [(NOW, "restart"), (NOW, "resume")]

    def send(at: float, messages: Iterator[tuple[str, dict]], over_s: float = 0.0) -> None:
        for number, (topic, message) in enumerate(messages):
            sent = (stage.PREFIX + topic, json.dumps(message), False)
            events.append((at + over_s * number / len(drivers.phones), "step", sent))

    send(NOW, drivers.states(NOW, 0))
    if travelling:
        send(NOW, drivers.tasks())
    timed_from = len(events)
    for driven_s in (every_s * number for number in range(1, reports + 1)):
        at = NOW + TURNOUT_S + driven_s
        send(at, drivers.states(at, driven_s * travelling), 1.0)
    options = {"posts": False, "replan": False, "map": str(path), "policy": "greedy"}
    return {**options, "events": events, "timed_from": timed_from}


def reports(trees: list[Path], path: Path, drivers: Drivers) -> Iterator[Row]:
    cases = [
        ("A travelling phone's report, one a second", (True, 1, 30), 5),
        ("The same, one every 30 s", (True, 30, 5), None),
        ("An idle phone's report", (False, 1, 30), 2),
    ]
    script = Path(__file__).with_name("either_dispatcher.py")
    for name, case, target in cases:
        with tempfile.NamedTemporaryFile("w") as file:
            print(json.dumps(tape(path, drivers, *case)), file=file, flush=True)
            command = [sys.executable, "-P", script, file.name]
            runs = [subprocess.check_output(command, env=stage.using(t)) for t in trees * ROUNDS]
        then, now = (min(map(float, runs[side::2])) for side in (0, 1))
        measured = f"{ms(now)} against {ms(then)}: {then / now:.1f}× as cheap"
        yield Row(name, measured, f"{target}×" if target else "", target and then >= target * now)


def requests(trees: list[Path]) -> Iterator[Row]:
    """Both coordinators are up at once and take the same short bursts, so that a machine whose
    speed drifts slows both alike."""
    with contextlib.ExitStack() as stack:
        brokers = [stack.enter_context(stage.broker()) for _ in trees]
        for broker, tree in zip(brokers, trees, strict=True):
            stack.enter_context(throughput.region(broker, "greedy", 1_000, tree=tree))
        seeds = count(10)
        for name, size, window in (("one at a time", 40, 1), ("pipelined", 250, 250)):
            bursts = [
                [1 / throughput.load(broker.port, size, window, seed).per_s for broker in brokers]
                for seed in islice(seeds, BURSTS)
            ]
            then, now = map(median, zip(*bursts, strict=True))
            gain = median(old / new for old, new in bursts)
            measured = f"{ms(now)} against {ms(then)}: {gain:.2f}× as quick"
            yield Row(f"Greedy to its durable reply, {name}", measured, "1.3×", gain >= 1.3)


def driving(tree: Path, path: Path, drivers: Drivers) -> tuple[float, float]:
    """The coordinator's share of a core, and how far behind it is after the last report."""
    flags = ("--policy", "greedy", "--roads", path, "--supervisor", "chief", "--turnout", "20s")
    with stage.broker() as broker, stage.coordinator(broker, *flags, tree=tree) as serving:
        planned = []
        client = stage.Bare(broker.port, "phones/+/assignments", planned.append)
        for messages in (drivers.states(time.time(), 0), drivers.tasks()):
            planned.clear()
            for topic, message in messages:
                client.send(topic, json.dumps(message).encode())
            client.until(lambda: len({each.topic for each in planned}) == len(drivers.phones))
        began = time.time() + 20
        seconds = [[*drivers.states(began + s, s)] for s in range(LIVE_S)]
        client.until(lambda: time.time() > began)
        used_s = stage.cpu_s(serving)
        for number, (topic, state) in enumerate(each for second in seconds for each in second):
            client.send(topic, json.dumps(state).encode())
            client.client.loop(0)
            time.sleep(max(0.0, began + number / len(drivers.phones) - time.time()))
        ended = time.time()
        client.send("phones/last/state", json.dumps(seconds[0][0][1]).encode())

        def caught_up() -> bool:
            return any("/last/" in each.topic for each in planned[-20:])

        client.until(lambda: caught_up() or time.time() > ended + GIVE_UP_S)
        behind_s = time.time() - ended if caught_up() else math.inf
        return (stage.cpu_s(serving) - used_s) / (time.time() - began), behind_s


def run(extract: str) -> Iterator[Row]:
    drivers = Drivers(path := roads.map_of(extract))
    with stage.checkout(RELEASE) as release:
        trees = [release, stage.HERE]
        yield from reports(trees, path, drivers)
        yield from requests(trees)
        then, now = (driving(tree, path, drivers) for tree in trees)
    old, new = (
        f"{share:.0%} of a core and {ms(s) if s < math.inf else f'over {GIVE_UP_S} s'} behind"
        for share, s in (then, now)
    )
    yield Row(
        f"1,000 phones drive and report every second, for {LIVE_S} s through Mosquitto",
        f"{new}, against {old}",
        "keeps up",
        now[1] < 1,
    )


if __name__ == "__main__":
    for row in run(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__)):
        print(row, flush=True)
