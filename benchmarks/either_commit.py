"""Time Meek's decisions with whichever `meek` is on the path. `release.py` runs this file.

Arguments: phones, decisions, and one or more shares of the phones that report a new place before
each decision. For each share in turn it prints the mean CPU seconds of a decision, and a checksum
of all that was decided.
"""

import random
import sys
import time
import zlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from statistics import mean

from benchmarks import city
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.scheduler import Scheduler


def measure(scheduler: Scheduler, tasks: Iterable[tuple[int, Task]], reporting: float) -> str:
    schedule, rng = scheduler.schedule, random.Random(4)
    names, seconds, slots = sorted(schedule.plans), [], []
    for number, task in tasks:
        for name in rng.sample(names, round(reporting * len(names))):
            plan = schedule.plans[name]
            was = plan.phone.place
            place = replace(was, lat=was.lat + rng.gauss(0, 3e-4), lon=was.lon + rng.gauss(0, 4e-4))
            schedule.put(replace(plan, phone=replace(plan.phone, place=place)))
        began = time.process_time()
        decision = scheduler.decide(task, city.NOW + number / 10)
        seconds.append(time.process_time() - began)
        if slot := decision.slot:
            slots.append((task.id, slot.phone, slot.position, round(slot.start, 3)))
            if hasattr(decision, "plans"):
                schedule.adopt(decision.plans)
            else:
                scheduler.book(task, slot)
        scheduler.history.add(task)
    return f"{mean(seconds)} {zlib.crc32(repr(slots).encode())}"


if __name__ == "__main__":
    phones, count = map(int, sys.argv[1:3])
    busy = replace(city.busy(phones, 2 * phones), policy=Meek())
    numbered = enumerate(city.tasks(seed=3))
    for share in sys.argv[3:]:
        print(measure(busy, islice(numbered, count), float(share)))
