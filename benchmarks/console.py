"""The console in headless Chromium, with 1,000 phones on the road that each report every second.

With `--roads MAP`, they drive on its streets, and the page draws those.
"""

import argparse
import contextlib
import itertools
import json
import os
import random
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import city, stage
from benchmarks.report import Row
from meek.phone_agent.emulated.fleet import allow_files
from meek.travel.geo import Place
from meek.travel.roads import load_roads
from tests.console.browsing import CHROMIUM, address_of, chromium
from tests.support.brokers import Mosquitto
from tests.support.processes import MEEK, Process
from tests.support.waiting import wait_for

PHONES = 1_000
TASKS = 2_000
SPELL_S = 10
INPUTS = 40
# Slow enough that hardly any arrives while the page is measured.
_SPEED_KMH = 6

_INSTRUMENTS = """async () => {
  const { store, now } = await import("./static/store.js");
  const taken = (window.taken = { frames: [], inputs: [] });
  let last = performance.now();
  requestAnimationFrame(function tick() {
    taken.frames.push(performance.now() - last);
    last = performance.now();
    requestAnimationFrame(tick);
  });
  // From the browser's receipt of an input to the end of the frame that shows its effect.
  for (const type of ["click", "keydown"]) {
    addEventListener(type, ({ timeStamp }) => requestAnimationFrame(() =>
      scheduler.postTask(() => taken.inputs.push(performance.now() - timeStamp),
                         { priority: "user-blocking" })), true);
  }
  window.ages = () => [...store.phones.values()]
    .filter((phone) => phone.activity === "travelling").map((phone) => now() - phone.at);
}"""


def _placer(roads: Path | None) -> Callable[[Place], Place]:
    """On a map, the city's places give way to spots beside its streets."""
    if roads is None:
        return lambda place: place
    from meek.travel.atlas import Atlas

    atlas, rng = Atlas(load_roads(roads).atlas()), random.Random(3)
    (south, west), (north, east) = atlas.bounds
    spots = (Place(rng.uniform(south, north), rng.uniform(west, east)) for _ in itertools.count())
    return lambda _: next(filter(atlas.label, spots))


@contextlib.contextmanager
def region(roads: Path | None) -> Iterator[tuple[Mosquitto, Callable[[], None]]]:
    """Yield the broker, and a way to submit one more task."""
    allow_files(2 * PHONES)
    placed, on_map = _placer(roads), ("--roads", roads) if roads else ()
    # The coordinator has no map, so that its searches do not take the browser's share of the cores.
    # It must then bear with phones that take longer than it planned.
    flags = ("--policy", "random", "--turnout", 0, "--late-tolerance", "1h")
    with stage.broker() as broker, stage.coordinator(broker, *flags):
        roster = broker.folder / "phones.csv"
        rows = (
            f"{p.id},{place.lat},{place.lon},{' '.join(p.capabilities)},{_SPEED_KMH}\n"
            for p in city.phones(PHONES)
            for place in [placed(p.place)]
        )
        roster.write_text("id,lat,lon,capabilities,max_speed_kmh\n" + "".join(rows))
        command = (*MEEK, "fleet", "--broker", broker.url, "--phones", roster, *on_map)
        with stage.background(broker, "fleet", *command, "--report-every", "1s") as fleet:
            fleet.wait_for_log("fleet", connected=PHONES, enrolled=PHONES)
            replies: list[object] = []
            client = stage.Bare(broker.port, "tasks/reply/bench", replies.append)
            requests = _requests(placed)

            def submit(count: int = 1) -> None:
                wanted = len(replies) + count
                for request in itertools.islice(requests, count):
                    client.send("tasks/submit/bench", request)
                client.until(lambda: len(replies) >= wanted)

            submit(TASKS)
            yield broker, submit


def _requests(placed: Callable[[Place], Place]) -> Iterator[bytes]:
    """Too long for a phone to take two, so every phone gets one and the rest are rejected."""
    for task in city.tasks():
        place = placed(task.place)
        fields = {"id": task.id, "lat": place.lat, "lon": place.lon}
        timing = {"duration_s": 3600, "start_within_s": 1800}
        yield json.dumps(fields | timing | {"requires": sorted(task.requires)}).encode()


def _taken(page: Any, what: str, step: Callable[[int], object], steps: int | None = None) -> str:
    """Repeat a step so many times, or else for a spell. Word the milliseconds that were taken."""
    page.evaluate(f"taken.{what}.length = 0")
    until = time.monotonic() + SPELL_S
    for number in itertools.count():
        if number == steps or (steps is None and time.monotonic() > until):
            break
        step(number)
    values = page.evaluate(f"taken.{what}")
    median, high = statistics.median(values), statistics.quantiles(values, n=20)[-1]
    return f"median {median:.0f} ms, 95th percentile {high:.0f} ms"


def _cpu_s(process: Process) -> float:
    """Linux only."""
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _measure(page: Any, console: Process, submit: Callable[[], None]) -> Iterator[Row]:
    def watch(_: int) -> None:
        submit()
        page.wait_for_timeout(500)

    def use(number: int) -> None:
        if number % 4 == 0:
            page.mouse.click(400 + 5 * number, 330)
        elif number % 4 == 1:
            page.locator("#rows").press("ArrowDown")
        else:
            page.locator("#task-states button").first.click()
        page.wait_for_timeout(150)

    cpu_s, began = _cpu_s(console), time.monotonic()
    yield Row("Time between frames, as tasks arrive", _taken(page, "frames", watch))
    share = (_cpu_s(console) - cpu_s) / (time.monotonic() - began)
    ages = page.evaluate("ages()")
    yield Row(
        f"Age of the {len(ages):,} moving phones' positions on the page",
        f"median {statistics.median(ages):.1f} s, oldest {max(ages):.1f} s",
    )
    page.mouse.move(500, 330)
    page.mouse.down()
    dragged = _taken(page, "frames", lambda n: page.mouse.move(500 + 4 * abs(n % 40 - 20), 330))
    page.mouse.up()
    yield Row("Time between frames, while the map is dragged", dragged)
    yield Row("From a click or key to its frame", _taken(page, "inputs", use, INPUTS))
    yield Row("The console's process", f"{share:.0%} of a core, {stage.memory_mb(console):.0f} MB")


def run(roads: Path | None = None) -> Iterator[Row]:
    with region(roads) as (broker, submit), chromium() as browser:
        command = (*MEEK, "console", "--broker", broker.url, "--port", 0)
        command += ("--roads", roads) if roads else ()
        with stage.background(broker, "console", *command) as console:
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.goto(address_of(console))
            page.evaluate(_INSTRUMENTS)
            wait_for(lambda: len(page.evaluate("ages()")) > 0.9 * PHONES, "phones on the road")
            if roads:
                page.wait_for_selector(".streets[data-zoom]")
            page.wait_for_timeout(3000)
            yield from _measure(page, console, submit)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--roads", type=Path, metavar="MAP")
    roads = parser.parse_args().roads
    if not CHROMIUM:
        raise SystemExit("this needs Chromium on PATH")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} before the start\n")
    print("| What | Measured |\n|---|---|")
    for row in run(roads and roads.resolve()):
        print(f"| {row.what} | {row.measured} |", flush=True)
