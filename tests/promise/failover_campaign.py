"""Two coordinators on PostgreSQL under load, while the leader and the database fail.

python -m tests.promise.failover_campaign

All are real processes: Mosquitto, the coordinators, a fleet, PostgreSQL and its synchronous
replica. It prints one line of JSON, and exits with 1 if any count of faults is not zero.
"""

import argparse
import asyncio
import json
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import median

from meek.coordinator.ledger.location import locate
from meek.live.embedded import free_port
from tests.promise.campaign import LIMITS, UP_FOR_S, Campaign
from tests.support.peer import HOME
from tests.support.postgres import Postgres
from tests.support.processes import Meek, http
from tests.support.relay import Relay
from tests.support.waiting import wait_for

FULL = {"kill": 100, "freeze": 20, "partition": 10, "crash": 5, "promotion": 1}
FAULTS = (
    *("unanswered", "two_answers", "double_bookings", "not_done", "new_epochs", "evictions"),
    *("stale_publications", "revisions_with_two_contents", "alerts_not_once"),
)


class Candidate:
    """One coordinator, with a network of its own to each database server."""

    def __init__(self, stack, folder, servers, flags):
        self.relays = [stack.enter_context(Relay(server.port)) for server in servers]
        hosts = ",".join(f"127.0.0.1:{relay.port}" for relay in self.relays)
        self.folder, self.port, self.processes = folder, free_port(), []
        self._flags = [*flags, f"--db=postgresql://meek@{hosts}/postgres"]
        stack.callback(lambda: [process.kill() for process in self.processes])

    def start(self):
        arguments = ["serve", "--standby", f"--metrics-port={self.port}", *self._flags]
        self.processes.append(Meek(arguments, self.folder / str(len(self.processes))))

    def signal(self, number):
        self.processes[-1].popen.send_signal(number)

    def role(self):
        """None unless it is healthy."""
        assert self.processes[-1].running, self.processes[-1].stderr[-3000:]
        try:
            status, body = http(self.port, "/health")
        except OSError:
            return None
        return json.loads(body)["role"] if status == 200 else None


class Failover(Campaign):
    def __init__(self, folder, seed, lease_s=5):
        super().__init__(folder, seed)
        self.lease_s, self.resumed_s, self.teams = lease_s, defaultdict(list), []

    async def begin(self, stack):
        self.primary = stack.enter_context(Postgres("wal_retrieve_retry_interval = 100ms"))
        self.replica = stack.enter_context(self.primary.replica())
        self.db, servers = locate(self.primary.url), (self.primary, self.replica)
        flags = ["--broker", self.broker.url, f"--lease={self.lease_s}s", *LIMITS]
        self.candidates = [Candidate(stack, self.folder / name, servers, flags) for name in "ab"]
        for candidate in self.candidates:
            candidate.start()
        await asyncio.to_thread(self.leader)

    def leader(self):
        """Once the other stands by."""

        def settled():
            roles = {candidate.role(): candidate for candidate in self.candidates}
            return roles.keys() == {"leader", "standby"} and roles["leader"]

        return wait_for(settled, "a healthy leader and a healthy standby")

    async def strike(self, promotion=0, **counts):
        kinds = list(Counter(counts).elements())
        self.rng.shuffle(kinds)
        for kind in kinds + ["promotion"] * promotion:
            await asyncio.to_thread(self.strike_once, kind)

    def strike_once(self, kind):
        leader, team = self.leader(), self.book_team()
        time.sleep(self.rng.uniform(0, UP_FOR_S))
        # This raises an alert, which is somewhere on its way when the blow falls.
        self.peer.send(f"phones/{team}.0/progress", {"task": team, "event": "declined"})
        time.sleep(self.rng.uniform(0, 0.005))
        struck = time.monotonic()
        mend = getattr(self, kind)(leader)
        # Sent once, and answered only after a commit.
        self.peer.submit(f"after-{team}", "probe", requires=["nobody has this"])
        self.resumed_s[kind].append(time.monotonic() - struck)
        self.kills[kind] += 1
        mend()
        self.leader()
        self.peer.status(team, "probe", alert="short_handed")
        self.peer.ask("cancel", {"id": team}, "probe")
        for member in range(2):
            self.peer.send(f"phones/{team}.{member}/state", b"", retain=True)
        wait_for(lambda: self.peer.on("coordinator")[-1]["online"], "the region to look online")

    def book_team(self):
        """Far from the town's calls."""
        self.teams.append(name := f"team-{len(self.teams)}")
        place = {"lat": -HOME["lat"]}
        for member in range(2):
            self.peer.enrol(f"{name}.{member}", capabilities=[name], **place)
        reply = self.peer.submit(name, "probe", requires=[name], team=[{}, {}], **place)
        assert reply["outcome"] == "accepted", reply
        return name

    # Each blow returns what mends it, once answers have resumed.

    def kill(self, leader):
        leader.processes[-1].kill()
        return leader.start

    def freeze(self, leader):
        leader.signal(signal.SIGSTOP)
        return lambda: leader.signal(signal.SIGCONT)

    def partition(self, leader):
        for relay in leader.relays:
            relay.cut()
        time.sleep(0.05)
        return lambda: [relay.heal() for relay in leader.relays]

    def crash(self, _):
        self.primary.crash()
        self.primary.start()
        return lambda: None

    def promotion(self, _):
        self.primary.crash()
        self.replica.promote()
        self.db = locate(self.replica.url)
        return lambda: None

    def verdict(self, found, records, events):
        revisions, contents, epochs = defaultdict(list), defaultdict(set), set()
        for topic, data, _ in list(self.peer.seen):
            if data and topic.startswith("tasks/status/"):
                content = [data.get(key) for key in ("state", "phone", "booking", "start", "alert")]
            elif data and topic.endswith("/assignments"):
                content = [(a["task"], a["booking"], a["start"]) for a in data["assignments"]]
            else:
                continue
            epochs.add(data["epoch"])
            revisions[topic].append(data["revision"])
            contents[topic, data["revision"]].add(tuple(content))
        alerts = Counter(e.task for e in events if e.kind == "lost")
        logs = [process.stderr for each in self.candidates for process in each.processes]
        return {
            **super().verdict(found, records, events),
            "new_epochs": len(epochs) - 1,
            # The broker never fails here, so a leader that connects again was evicted.
            "evictions": sum(log.count("regained the broker") for log in logs),
            "stale_publications": sum(b < a for r in revisions.values() for a, b in pairwise(r)),
            "revisions_with_two_contents": sum(len(each) > 1 for each in contents.values()),
            "alerts_not_once": sum(alerts[team] != 1 for team in self.teams),
            "resumed_s": {
                kind: {"median": round(median(times), 2), "worst": round(max(times), 2)}
                for kind, times in self.resumed_s.items()
            },
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for kind, count in FULL.items():
        choices = (0, 1) if kind == "promotion" else None
        parser.add_argument(f"--{kind}", type=int, default=count, choices=choices, metavar="N")
    parser.add_argument("--seed", type=int, default=0)
    given = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as folder:
        result = asyncio.run(Failover(Path(folder), given.pop("seed")).run(**given))
    print(json.dumps(result))
    sys.exit(any(result[fault] for fault in FAULTS))


if __name__ == "__main__":
    main()
