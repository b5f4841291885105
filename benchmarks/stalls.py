"""How long an emergency waits for its answer while one sender, or the database, misbehaves.

Mosquitto has its stock window of 20 unacknowledged messages. An emergency is sent ten times a
second, beside a phone of its own, and the longest wait counts. MEEK_BASELINE names another commit
to measure.
"""

import contextlib
import json
import os
import random
import signal
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

from benchmarks import roads, stage
from benchmarks.report import Row, ms
from meek.protocol.clock import moment
from meek.travel.geo import Place
from tests.support.postgres import Postgres
from tests.support.waiting import wait_for

SETTINGS = "set_tcp_nodelay true\nmax_queued_messages 200000"
HOME, TARGET_S, PATIENCE_S = Place(47.61, -122.33), 0.5, 30.0


class Scene:
    """A broker, a coordinator, and a client that is every phone and sender but the noisy one."""

    def __init__(self, stack: contextlib.ExitStack, tree: Path, *flags: object, at: Place = HOME):
        self._stack, self._tree, self._at, self._ids = stack, tree, at, count()
        self._flags = ("--policy", "greedy", "--supervisor", "desk", *flags)
        self.broker, self.rng = stack.enter_context(stage.broker(SETTINGS)), random.Random(1)
        self.replies: dict[str, tuple[float, dict]] = {}
        self.client = stage.Bare(self.broker.port, "tasks/reply/+", self._note)
        self.serving = stack.enter_context(stage.coordinator(self.broker, *self._flags, tree=tree))
        self.enrol("spare", at, ["spare"])

    def _note(self, message) -> None:
        reply = json.loads(message.payload)
        self.replies[reply.get("request") or reply["id"]] = time.perf_counter(), reply

    def place(self) -> Place:
        return Place(*(x + self.rng.uniform(-0.04, 0.04) for x in (HOME.lat, HOME.lon)))

    def enrol(self, phone: str, at: Place, skills: tuple | list = ("aid",)) -> None:
        state = {"lat": at.lat, "lon": at.lon, "capabilities": skills, "max_speed_kmh": 40}
        self.client.send(f"phones/{phone}/state", json.dumps(state).encode())

    def send(self, op: str, at: Place | None = None, sender: str = "desk", **fields) -> str:
        token, place = f"r{next(self._ids)}", {"lat": at.lat, "lon": at.lon} if at else {}
        request = {"id": token, "request": token, **place, **fields}
        self.client.send(
            f"{'roads' if op == 'close' else 'tasks'}/{op}/{sender}", json.dumps(request)
        )
        return token

    def answers(self, *tokens: str) -> list[dict]:
        self.client.until(lambda: all(token in self.replies for token in tokens))
        return [self.replies[token][1] for token in tokens]

    def wait(self, seconds: float) -> None:
        until = time.perf_counter() + seconds
        while time.perf_counter() < until:
            self.client.client.loop(0.002)

    def visits(self, places: list[Place], within_s: float) -> None:
        terms = {"requires": ["aid"], "duration_s": 900, "start_within_s": within_s}
        self.wait(1)
        self.answers(*(self.send("submit", at, flexible=True, **terms) for at in places))

    def noise(self, topic: str, payload: dict, per_s: float, total: int, phones: int = 1) -> None:
        """From a process of its own. With `per_s` infinite, this returns once all is sent."""
        given = json.dumps([self.broker.port, topic, payload, per_s, total, phones])
        command = (sys.executable, "-m", "benchmarks.stalls", given)
        process = self._stack.enter_context(stage.background(self.broker, "noise", *command))
        wait_for(lambda: ("sent" if per_s == float("inf") else "ready") in process.stdout)

    def restart(self, meanwhile: Callable[[], object]) -> None:
        """Return once the new coordinator says that it is online."""
        self.serving.kill()
        meanwhile()
        words = []
        watcher = stage.Bare(self.broker.port, "coordinator", lambda m: words.append(m.payload))
        command = [*stage.MEEK, "serve", "--broker", self.broker.url, *self._flags]
        self._stack.enter_context(stage.background(self.broker, "serve", *command, tree=self._tree))
        watcher.until(lambda: words and json.loads(words[-1])["online"])

    def longest_wait_s(self, for_s: float = 3.0) -> float:
        sent, until = {}, time.perf_counter() + for_s
        terms = {"requires": ["spare"], "duration_s": 0, "start_within_s": 600}
        while (now := time.perf_counter()) < until:
            sent[self.send("submit", self._at, "caller", priority="emergency", **terms)] = now
            self.wait(0.1)
        while not self.replies.keys() >= sent.keys() and time.perf_counter() < until + PATIENCE_S:
            self.wait(0.1)
        answers = [self.replies.get(token, (float("inf"), {})) for token in sent]
        assert all(reply.get("outcome", "accepted") == "accepted" for _, reply in answers)
        return max(at - began for (at, _), began in zip(answers, sent.values(), strict=True))


def replanning(stack: contextlib.ExitStack, tree: Path) -> float:
    """Replanning 110 visits for a task, on 45,000 links with a closure, on PostgreSQL"""
    load, server = (
        roads.Load(path := roads.map_of("generated-45000")),
        stack.enter_context(Postgres()),
    )
    places = [task.place for task in load.tasks]
    scene = Scene(stack, tree, "--roads", path, "--db", server.url, at=places[0])
    for number, phone in enumerate(load.phones[:24]):
        scene.enrol(f"p{number}", phone.place)
    scene.visits(places[1:111], 5_400)
    scene.answers(scene.send("close", places[200], radius_m=300))
    task = scene.send("submit", places[112], requires=["aid"], duration_s=9_000, start_within_s=900)
    waited_s = scene.longest_wait_s(10)
    return waited_s if task in scene.replies else float("inf")


def _chatty(stack: contextlib.ExitStack, tree: Path) -> tuple[Scene, Callable[[], None]]:
    scene, terms = Scene(stack, tree), {"requires": ["aid"], "duration_s": 60}
    scene.enrol("chatty", HOME)
    scene.wait(0.5)
    tasks = [scene.send("submit", HOME, start_within_s=86_400, **terms) for _ in range(200)]
    progress = {"task": scene.answers(*tasks)[0]["id"], "event": "confirmed"}
    return scene, lambda: scene.noise("phones/chatty/progress", progress, 1_000, 60_000)


def chatty(stack: contextlib.ExitStack, tree: Path) -> float:
    """A phone with 200 bookings repeats one progress 1,000 times a second"""
    scene, chatter = _chatty(stack, tree)
    chatter()
    return scene.longest_wait_s()


def chatty_restart(stack: contextlib.ExitStack, tree: Path) -> float:
    """The same, from the moment of a restart after 10 s"""
    scene, chatter = _chatty(stack, tree)
    scene.restart(lambda: (chatter(), scene.wait(10)))
    return scene.longest_wait_s()


def backlog(stack: contextlib.ExitStack, tree: Path) -> float:
    """A restart with 20,000 states of 1,000 phones waiting"""
    scene = Scene(stack, tree)
    state = {"lat": HOME.lat, "lon": HOME.lon, "capabilities": ["aid"], "max_speed_kmh": 30}
    scene.wait(1)
    scene.restart(lambda: scene.noise("phones/p{}/state", state, float("inf"), 20_000, 1_000))
    return scene.longest_wait_s()


def quotes(stack: contextlib.ExitStack, tree: Path) -> float:
    """300 quotes for emergencies, each with a team of 32, among 1,000 phones"""
    scene = Scene(stack, tree)
    stage.enrol(scene.broker.port, 1_000)
    terms = {"duration_s": 600, "start_within_s": 3_600, "team": [{}] * 32}
    for _ in range(300):
        scene.send("quote", scene.place(), "caller", priority="emergency", **terms)
    return scene.longest_wait_s()


def frozen_queries(stack: contextlib.ExitStack, tree: Path) -> float:
    """`--retain`, with PostgreSQL's connection for queries frozen"""
    server = stack.enter_context(Postgres())
    scene = Scene(stack, tree, "--db", server.url, "--retain", "1h")
    scene.wait(1)
    sessions = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend'"
    locked = "SELECT pid FROM pg_locks WHERE locktype = 'advisory'"
    (pid,) = map(int, server.sql(f"{sessions} AND pid <> pg_backend_pid() EXCEPT {locked}").split())
    os.kill(pid, signal.SIGSTOP)
    stack.callback(os.kill, pid, signal.SIGCONT)
    return scene.longest_wait_s(8)


def amendment(stack: contextlib.ExitStack, tree: Path) -> float:
    """A new place for an urgent team of 32 that starts together, among 300 flexible visits"""
    scene = Scene(stack, tree)
    for number in range(40):
        scene.enrol(f"p{number}", scene.place())
    scene.visits([scene.place() for _ in range(300)], 40_000)
    terms = {"requires": ["aid"], "duration_s": 600, "start_within_s": 20_000, "together": True}
    (team,) = scene.answers(scene.send("submit", HOME, priority="urgent", team=[{}] * 32, **terms))
    amended = scene.send("amend", scene.place(), id=team["id"])
    scene.wait(0.01)
    waited_s = scene.longest_wait_s()
    assert scene.answers(amended)[0]["outcome"] == "amended"
    return waited_s


LOADS = (replanning, chatty, chatty_restart, backlog, quotes, frozen_queries, amendment)


def run() -> Iterator[Row]:
    baseline = os.environ.get("MEEK_BASELINE")
    with stage.checkout(baseline) if baseline else contextlib.nullcontext(stage.HERE) as tree:
        for load in LOADS:
            with contextlib.ExitStack() as stack:
                waited_s = load(stack, tree)
            measured = ms(waited_s) if waited_s < float("inf") else f"over {PATIENCE_S:.0f} s"
            yield Row(load.__doc__ or "", measured, ms(TARGET_S), waited_s <= TARGET_S)


def make_noise(port: int, topic: str, payload: dict, per_s: float, total: int, phones: int) -> None:
    client, began = stage.Bare(port, "nothing", lambda _: None), time.monotonic()
    print("ready", flush=True)
    for number in range(total):
        dated = {"at": moment(time.time()).isoformat()} if phones > 1 else {}
        sent = client.client.publish(
            stage.PREFIX + topic.format(number % phones), json.dumps({**payload, **dated}), 1
        )
        client.client.loop(0)
        time.sleep(max(0.0, began + number / per_s - time.monotonic()))
    client.until(sent.is_published)
    print("sent", flush=True)


if __name__ == "__main__":
    make_noise(*json.loads(sys.argv[1]))
