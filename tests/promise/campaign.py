"""Real processes on Mosquitto under load, while the coordinator and the broker are killed.

python -m tests.promise.campaign --coordinator-kills 100 --broker-kills 10

It runs the same calls twice, with the kills and without, and prints both results.
"""

import argparse
import asyncio
import contextlib
import json
import random
import tempfile
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

from meek import Client
from meek.coordinator.ledger.reader import read_ledger
from meek.lab.town import Town
from tests.support.brokers import Mosquitto
from tests.support.peer import Peer
from tests.support.processes import MEEK, Process

SCALE, PHONES = 30, 60
CALLS_PER_REAL_S = 5
# A restart is mostly Python's start-up; between kills the coordinator serves for up to this long.
UP_FOR_S = 1.5
DURATION_S, REACH_S = 180, 900
SETTINGS = "persistence true\nautosave_interval 1\nmax_queued_messages 0\nset_tcp_nodelay true"
# Time limits as a team would set them if a restart took minutes, as it does on this clock.
LIMITS = (
    *("--turnout=180", "--confirm-timeout=600", "--offline-grace=600"),
    *("--late-tolerance=300", "--start-grace=600", "--recovery-grace=600"),
    f"--time-scale={SCALE}",
)


class Campaign:
    def __init__(self, folder, seed):
        self.folder, self.rng, self.seed = folder, random.Random(seed), seed
        self.broker, self.db = Mosquitto(folder / "broker", SETTINGS), folder / "meek.db"
        self.coordinator, self.sent, self.kills = None, [], Counter()

    async def begin(self, stack):
        self.start_coordinator()
        stack.callback(lambda: self.coordinator.kill())
        await self.serving()

    def start_coordinator(self):
        flags = ["--broker", self.broker.url, "--db", self.db, *LIMITS]
        self.coordinator = Process([*MEEK, "serve", *flags], self.folder / "serve")

    async def serving(self):
        await asyncio.to_thread(self.coordinator.wait_for_log, "serving")

    async def strike(self, coordinator_kills=0, broker_kills=0):
        victims = ["coordinator"] * coordinator_kills + ["broker"] * broker_kills
        self.rng.shuffle(victims)
        for victim, following in pairwise([*victims, None]):
            await asyncio.sleep(self.rng.uniform(0, UP_FOR_S))
            self.kills[victim] += 1
            if victim == "broker":
                await asyncio.to_thread(self.broker.kill)
                await asyncio.sleep(self.rng.uniform(0, 0.5))
                await asyncio.to_thread(self.broker.start)
                continue
            self.coordinator.kill()
            self.start_coordinator()
            # Some are killed again while still starting.
            if following != "coordinator" or self.rng.random() < 0.85:
                await self.serving()

    async def call(self, client, enough):
        calls = Town(self.seed).calls(hours=20_000 / 3600, calls_per_hour=3600)
        async with asyncio.TaskGroup() as sending:
            for task in calls:
                if enough():
                    break
                self.sent.append(task.id)
                where = {"lat": task.place.lat, "lon": task.place.lon, "requires": task.requires}
                sending.create_task(
                    client.submit(task.id, duration_s=DURATION_S, start_within_s=REACH_S, **where)
                )
                await asyncio.sleep(1 / CALLS_PER_REAL_S)

    async def run(self, calls=0, **strikes):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.broker)
            await self.begin(stack)
            flags = ["--broker", self.broker.url, "--count", PHONES, "--seed", self.seed]
            fleet = Process([*MEEK, "fleet", *flags], self.folder / "fleet")
            stack.callback(fleet.kill)
            await asyncio.to_thread(fleet.wait_for_log, "fleet", enrolled=PHONES)
            self.peer = stack.enter_context(contextlib.closing(Peer(self.broker.port)))
            async with Client(self.broker.url, name="desk", timeout_s=300) as client:
                striking = asyncio.create_task(self.strike(**strikes))
                await self.call(client, lambda: striking.done() and len(self.sent) >= calls)
                await striking
                async with asyncio.timeout(60 + (REACH_S + DURATION_S) / SCALE):
                    while (await client.list(state="open", limit=1)).tasks:
                        await asyncio.sleep(0.2)
                # Every submit has had its reply by now, and each task must still be known.
                answers = [await client.get(name) for name in self.sent]
            with read_ledger(self.db) as ledger:
                return self.verdict(answers, list(ledger.tasks()), list(ledger.all_events()))

    def verdict(self, found, records, events):
        def gist(reply):
            return tuple(reply.get(key) for key in ("outcome", "reason", "phone", "start", "end"))

        calls, answers = [r for r in records if r.client == "desk"], defaultdict(set)
        for reply in (*self.peer.on("tasks/reply/desk"), *(json.loads(r.answer) for r in calls)):
            if reply["op"] == "submit":
                answers[reply["id"]].add(gist(reply))
        plans = defaultdict(list)
        accepted = [record for record in calls if record.bookings]
        for record in accepted:
            plans[record.bookings[0].phone].append(record.bookings[0].start)
        gaps_s = [b - a for starts in plans.values() for a, b in pairwise(sorted(starts))]
        acceptances = Counter(event.task for event in events if event.kind == "accepted")
        return {
            "kills": dict(self.kills),
            "tasks": len(self.sent),
            "unanswered": sum(reply.outcome != "found" for reply in found),
            "two_answers": sum(len(distinct) > 1 for distinct in answers.values()),
            "double_bookings": sum(s < DURATION_S - 1e-3 for s in gaps_s)
            + sum(count > 1 for count in acceptances.values()),
            "accepted": len(accepted),
            "not_done": sum(record.state != "done" for record in accepted),
            "moved": sum(record.bookings[0].number > 1 for record in accepted),
            "acceptance_rate": round(len(accepted) / len(self.sent), 4),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coordinator-kills", type=int, default=100)
    parser.add_argument("--broker-kills", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        harsh = Campaign(Path(folder) / "harsh", given.seed)
        kills = {"coordinator_kills": given.coordinator_kills, "broker_kills": given.broker_kills}
        print(json.dumps(asyncio.run(harsh.run(**kills))))
        calm = Campaign(Path(folder) / "calm", given.seed)
        print(json.dumps(asyncio.run(calm.run(calls=len(harsh.sent)))))


if __name__ == "__main__":
    main()
