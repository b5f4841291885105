"""Compare today's dispatcher with that of commit d1f003e, on the tapes of seeded worlds.

    python -m tests.promise.recorded [WORLDS]

Both are given the same messages, crashes and outages. A world in which they differ is listed with
its first difference only, since the later messages were replies to other plans.
"""

import json
import math
import subprocess
import sys
from collections import Counter, defaultdict
from datetime import datetime
from itertools import zip_longest
from pathlib import Path

from benchmarks import stage
from tests.promise.player import Present, play

RELEASE = "d1f003e"
# A calm traveller's position is looked at only this often.
LATER_S = 10.001
_OF_A_BOOKING = ("state", "phone", "booking", "start", "reason", "alert")


def outcomes(published):
    """By task: each answer, and each change of a booking or an alert, with its time."""
    found, last = defaultdict(list), {}
    for at, topic, payload in published:
        if "/tasks/" not in topic or not payload:
            continue
        message = json.loads(payload)
        parts = [message, *message.get("team", ())]
        facts = [message.get("outcome"), *(p.get(name) for p in parts for name in _OF_A_BOOKING)]
        if "op" in message or facts != last.get(topic):
            last[topic] = facts
            found[message["id"], message.get("op")].append((at, facts))
    return found


def _alike(old, new):
    """A decision that is taken later may start as much later."""
    try:
        apart = datetime.fromisoformat(old) - datetime.fromisoformat(new)
        return abs(apart.total_seconds()) <= LATER_S
    except (TypeError, ValueError):
        return old == new


def first_difference(then, now):
    """Its time, its task, and both sides. None if there is none."""
    then, now, differences = outcomes(then), outcomes(now), []
    for key in then.keys() | now.keys():
        for old, new in zip_longest(then[key], now[key], fillvalue=(math.inf, [])):
            same = len(old[1]) == len(new[1]) and all(map(_alike, old[1], new[1]))
            if not same or abs(new[0] - old[0]) > LATER_S:
                differences.append((min(old[0], new[0]), key, old, new))
                break
    return min(differences, key=lambda difference: difference[0], default=None)


def compare(tapes: Path, results: Path) -> Counter:
    counts = Counter()
    with tapes.open() as played, results.open() as published:
        for tape, then in zip(map(json.loads, played), map(json.loads, published), strict=True):
            now = play(Present, tape)
            if difference := first_difference(then, now):
                print(tape["world"], *difference[1:], sep="\n  ", flush=True)
            exact = outcomes(then) == outcomes(now)
            counts["differ" if difference else "the same" if exact else "within 10 s"] += 1
    return counts


def main(count: int) -> None:
    from tests.promise.world import World

    with stage.checkout(RELEASE) as folder:
        tapes, results = Path(folder, "tapes.jsonl"), Path(folder, "results.jsonl")
        with tapes.open("w") as file:
            for seed in range(count):
                print(json.dumps(World(seed).run().recording()), file=file)
        # -P keeps the script's own folder off the path.
        command = [sys.executable, "-P", Path(__file__).with_name("player.py"), tapes, results]
        subprocess.run(command, env=stage.using(folder), check=True)
        print(dict(compare(tapes, results)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
