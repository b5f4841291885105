"""Two regions at work on the cluster while one node is killed.

The clock is real and the coordinators' limits are their defaults, but for a short turnout. To keep
it brief, tasks last half a second and phones are very fast.

    python -m tests.cluster.drill [--runs N] VICTIM...
"""

import asyncio
import contextlib
import itertools
import json
import random
import shutil
import tempfile
import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path

import click

from meek.client import Client
from meek.coordinator.dispatch.render import booking_fields
from meek.coordinator.ledger.reader import read_ledger
from tests.cluster.nodes import RETAINED, STREAMS, Cluster
from tests.support.peer import HOME, Peer
from tests.support.processes import MEEK, Process
from tests.support.waiting import PATIENCE_S, wait_for

VICTIMS = {
    "both": "holds the coordinators, and leads the cluster and every stream",
    "leader": "leads the cluster and every stream",
    "retained": "leads the stream of retained messages alone",
    "coordinators": "holds the coordinators",
    "bystander": "does none of these",
}
# Dots, which NATS reads as separators, are in every kind of name.
REGIONS = ("north", "south.2")
PHONES_PER_NODE = 5
TASKS_PER_S = 10
# Without a limit, a machine too slow for that rate would never catch up after the kill.
UNANSWERED = 50
BEFORE_S = AFTER_S = 2.0
BOOKING = ("outcome", "reason", "phone", "booking", "start", "end")


@dataclass
class Result:
    tasks: int = 0
    accepted: int = 0
    replies: int = 0
    """Repeats included."""
    pause_s: float = 0.0
    """The longest that any task waited for its answer."""
    faults: list[str] = field(default_factory=list)
    stale: list[str] = field(default_factory=list)
    """Retained statuses of which a surviving node kept an older copy."""


class Region:
    """A coordinator, and on each node a fleet and a client."""

    def __init__(self, name, cluster, folder):
        self.name, self._cluster, self._folder = name, cluster, folder / name
        self._db = self._folder / "meek.db"
        self.processes, self._fleets = [], []
        self.answers, self._waits_s = {}, []
        self.answered_by = {}
        """For each client, when the newest task that it has had answered was sent."""

    def _spawn(self, label, first, *arguments):
        target = ["--broker", self._cluster.urls(first), "--region", self.name]
        self.processes.append(Process([*MEEK, *arguments, *target], self._folder / label))
        return self.processes[-1]

    def start(self, home):
        self._spawn("serve", home, "serve", "--db", self._db, "--turnout", "0.2s")
        for node in self._cluster.nodes:
            rows = [
                f"{node.name}.p:{n},{HOME['lat'] + n / 1000},{HOME['lon']},medic,20000\n"
                for n in range(PHONES_PER_NODE)
            ]
            phones = self._folder / f"{node.name}.csv"
            phones.write_text("id,lat,lon,capabilities,max_speed_kmh\n" + "".join(rows))
            self._fleets.append(self._spawn(node.name, node, "fleet", "--phones", phones))

    def wait_until_ready(self):
        self.processes[0].wait_for_log("serving")
        for fleet in self._fleets:
            fleet.wait_for_log("fleet", enrolled=PHONES_PER_NODE)

    def client(self, node):
        urls = self._cluster.urls(node)
        return Client(urls, name=f"desk.{node.name}", region=self.name, timeout_s=PATIENCE_S)

    async def load(self, clients, enough):
        """Tasks come at a steady rate while few wait. Every tenth is one that nobody can do."""
        rng = random.Random(self.name)
        async with asyncio.TaskGroup() as calls:
            for number, client in enumerate(itertools.cycle(clients)):
                while number - len(self.answers) >= UNANSWERED:
                    await asyncio.sleep(0.05)
                if enough.is_set():
                    return
                skill = "diver" if number % 10 == 9 else "medic"
                place = {axis: at + rng.uniform(-0.003, 0.003) for axis, at in HOME.items()}
                calls.create_task(self._submit(client, f"t.{number}", requires=skill, **place))
                await asyncio.sleep(1 / TASKS_PER_S)

    async def _submit(self, client, task_id, **task):
        sent = time.monotonic()
        reply = await client.submit(task_id, duration_s=0.5, start_within_s=600, **task)
        self._waits_s.append(time.monotonic() - sent)
        self.answers[task_id] = json.loads(reply.encode())
        self.answered_by[client.name] = max(sent, self.answered_by.get(client.name, 0))

    def _ledger(self):
        with read_ledger(self._db) as ledger:
            return {r.id: {"state": r.state, **booking_fields(r)} for r in ledger.tasks()}

    def _unsettled(self, where, found):
        """How `found` differs from what the clients were promised."""
        faults = [f"{i} is in {where}, but was not sent" for i in found.keys() - self.answers]
        for task_id, answer in self.answers.items():
            state = "done" if answer["outcome"] == "accepted" else "rejected"
            promised = (state, answer.get("phone"), answer.get("booking"))
            entry = found.get(task_id, {})
            actual = (entry.get("state"), entry.get("phone"), entry.get("booking") or None)
            if actual != promised:
                faults.append(f"{task_id} is {actual} in {where}, not {promised}")
        return faults

    def _settle(self, where, read, patience_s):
        with contextlib.suppress(AssertionError):
            wait_for(lambda: time.sleep(0.1) or not self._unsettled(where, read()), "", patience_s)
        return self._unsettled(where, read())

    def _stored(self, node):
        """The statuses that a new subscriber is given."""
        with contextlib.closing(Peer(node.port, self.name)) as peer:
            peer.send("end", {"of": node.name})
            peer.expect("end", of=node.name)
        return _statuses(seen for seen in peer.seen if seen.retained)

    def judge(self, witnesses, survivors, result):
        faults = self._settle("the ledger", self._ledger, PATIENCE_S)
        # NATS may cache the old copy of a message that is replaced while someone subscribes to it,
        # so the stored statuses are read only once the last ones are out.
        for node, witness in zip(survivors, witnesses, strict=True):
            where = f"what was heard on {node.name}"
            faults += self._settle(where, lambda w=witness: _statuses(list(w.seen)), PATIENCE_S)
        for node in survivors:
            where = f"{node.name}'s statuses of {self.name}"
            result.stale += self._settle(where, lambda n=node: self._stored(n), 30)
        heard = defaultdict(list)
        for seen in itertools.chain(*(witness.seen for witness in witnesses)):
            if seen.topic.startswith("tasks/reply/"):
                heard[seen.data["id"]].append(seen.data)
        for task_id, answer in self.answers.items():
            distinct = {tuple(map(each.get, BOOKING)) for each in [answer, *heard[task_id]]}
            if len(distinct) != 1 or not heard[task_id]:
                faults.append(f"{task_id} was answered {answer}, and overheard {heard[task_id]}")
        faults += [f"a process ended: {p.stderr[-500:]}" for p in self.processes if not p.running]
        result.tasks += len(self.answers)
        result.accepted += sum(a["outcome"] == "accepted" for a in self.answers.values())
        result.replies += sum(map(len, heard.values())) // len(witnesses)
        result.pause_s = round(max(result.pause_s, *self._waits_s), 2)
        result.faults += [f"{self.name}: {fault}" for fault in faults]


def _statuses(messages):
    """The newest of each task."""
    statuses = (seen.data for seen in messages if seen.topic.startswith("tasks/status/"))
    return {status["id"]: status for status in sorted(statuses, key=lambda s: s["revision"])}


async def _kill_under_load(cluster, regions, kill):
    enough = asyncio.Event()
    async with contextlib.AsyncExitStack() as stack, asyncio.TaskGroup() as loads:
        desks = [[region.client(node) for node in cluster.nodes] for region in regions]
        for client in itertools.chain(*desks):
            await stack.enter_async_context(client)
        for region, clients in zip(regions, desks, strict=True):
            loads.create_task(region.load(clients, enough))
        await asyncio.sleep(BEFORE_S + random.random())
        await asyncio.to_thread(kill)
        killed = time.monotonic()
        for region, clients in zip(regions, desks, strict=True):
            while any(region.answered_by.get(client.name, 0) < killed for client in clients):
                await asyncio.sleep(0.05)
        await asyncio.sleep(AFTER_S)
        enough.set()


def drill(victim_role, folder):
    with Cluster(folder) as cluster, contextlib.ExitStack() as stack:
        leader = cluster.leader()
        follower, other = (node for node in cluster.nodes if node is not leader)
        victim = leader if victim_role in ("both", "leader") else follower
        home = victim if victim_role in ("both", "coordinators") else other
        duties = {"meta", *STREAMS}
        lost = duties if victim is leader else {RETAINED} if victim_role == "retained" else set()
        leader.take_lead(duties - lost)
        victim.take_lead(lost)
        survivors = [node for node in cluster.nodes if node is not victim]
        regions = [Region(name, cluster, folder) for name in REGIONS]
        stack.callback(lambda: [p.kill() for region in regions for p in region.processes])
        for region in regions:
            region.start(home)
        witnesses = {}
        for region in regions:
            region.wait_until_ready()
            peers = (contextlib.closing(Peer(node.port, region.name)) for node in survivors)
            witnesses[region] = [stack.enter_context(peer) for peer in peers]

        def kill():
            coordinators = {c for c in victim.clients() if c and "meek-coordinator@" in c}
            assert len(coordinators) == (len(regions) if victim is home else 0)
            assert victim.leads() & duties == lost
            victim.process.kill()

        asyncio.run(_kill_under_load(cluster, regions, kill))
        result = Result()
        for region in regions:
            region.judge(witnesses[region], survivors, result)
        return result


@click.command(epilog="\n\n".join(f"{name}: the node that {is_}" for name, is_ in VICTIMS.items()))
@click.argument("victims", nargs=-1, required=True, type=click.Choice(list(VICTIMS)))
@click.option("--runs", default=1, help="For each victim.")
def main(victims, runs):
    """Print one line for each run. The logs of a run with faults are kept."""
    failed = False
    for victim in victims * runs:
        folder = Path(tempfile.mkdtemp(prefix="meek-drill-"))
        try:
            result = drill(victim, folder)
        except Exception as error:
            result = Result(faults=[f"the run broke off: {error!r}"])
        kept = {"logs": str(folder)} if result.faults or result.stale else {}
        click.echo(json.dumps({"victim": victim, **kept, **asdict(result)}))
        failed |= bool(kept)
        if not kept:
            shutil.rmtree(folder)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
