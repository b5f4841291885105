"""From submit to durable reply through Mosquitto, beside a bare paho echo on the same broker."""

import contextlib
import json
import random
import sys
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import stage
from benchmarks.report import Row, ms
from meek.protocol.clock import moment
from tests.support.brokers import Mosquitto
from tests.support.postgres import Postgres
from tests.support.waiting import wait_for

WINDOW = 500
ROUNDS = 3


class Load(NamedTuple):
    per_s: float
    p50_s: float
    accepted: float


def load(port: int, count: int, window: int, seed: int = 4, meanwhile=lambda: None) -> Load:
    """Send `count` tasks, with at most `window` unanswered."""
    payloads, sent, replies = iter(list(islice(stage.requests(seed), count))), [], []

    def send() -> None:
        if payload := next(payloads, None):
            sent.append(time.perf_counter())
            client.send("tasks/submit/bench", payload)

    def receive(message) -> None:
        replies.append((time.perf_counter(), message.payload))
        send()

    client = stage.Bare(port, "tasks/reply/bench", receive)
    for _ in range(window):
        send()
    meanwhile()
    client.until(lambda: len(replies) == count)
    client.client.disconnect()
    answers = [json.loads(payload) for _, payload in replies]
    assert len({answer["id"] for answer in answers}) == count
    return Load(
        count / (replies[-1][0] - sent[0]),
        median(reply[0] - began for reply, began in zip(replies, sent, strict=True)),
        sum(answer.get("outcome") == "accepted" for answer in answers) / count,
    )


def echo(port: int) -> None:
    client = stage.Bare(
        port, "tasks/submit/+", lambda m: client.send("tasks/reply/bench", m.payload)
    )
    print("ready", flush=True)
    client.client.loop_forever()


def report_positions(port: int, phones: int = 5_000, every_s: float = 10.0) -> None:
    """Each phone has strayed by up to 50 m."""
    client, began = stage.Bare(port, "nothing", lambda _: None), time.monotonic()
    print("ready", flush=True)
    for number, (topic, state) in enumerate(cycle(stage.states(phones))):
        lat = state["lat"] + random.uniform(-0.00045, 0.00045)
        report = {**state, "lat": lat, "at": moment(time.time()).isoformat()}
        client.send(topic, json.dumps(report).encode())
        if number % 5 == 0:
            time.sleep(max(0.0, began + number * every_s / phones - time.monotonic()))
        client.client.loop(0)


@contextlib.contextmanager
def beside(broker: Mosquitto, role: str) -> Iterator[None]:
    code = f"from benchmarks.throughput import {role}; {role}({broker.port})"
    with stage.background(broker, role, sys.executable, "-c", code) as process:
        wait_for(lambda: "ready" in process.stdout, lambda: process.stderr)
        yield


@contextlib.contextmanager
def region(
    broker: Mosquitto, policy: str, phones: int, *flags: object, tree: Path = stage.HERE
) -> Iterator[None]:
    """Every phone starts with two bookings on average, and the run adds to them."""
    with stage.coordinator(broker, "--policy", "greedy", *flags, tree=tree) as first:
        stage.enrol(broker.port, phones)
        load(broker.port, 2 * phones, WINDOW, seed=5)
        first.stop()
    with stage.coordinator(broker, "--policy", policy, *flags, tree=tree):
        time.sleep(1 + phones / 1000)  # it republishes every plan and status
        yield


def middle(loads: list[Load]) -> Load:
    return Load(*map(median, zip(*loads, strict=True)))


def rates() -> Iterator[Row]:
    runs = {name: [] for name in ("echo", "echo singly", "greedy", "greedy singly", "postgres")}
    for _ in range(ROUNDS):
        with stage.broker() as broker:
            with beside(broker, "echo"):
                runs["echo singly"].append(load(broker.port, 500, 1))
                runs["echo"].append(load(broker.port, 10_000, WINDOW))
            with region(broker, "greedy", 1_000):
                runs["greedy singly"].append(load(broker.port, 500, 1, seed=6))
                runs["greedy"].append(load(broker.port, 4_000, WINDOW))
        with (
            Postgres() as server,
            stage.broker() as broker,
            region(broker, "greedy", 1_000, "--db", server.url),
        ):
            load(broker.port, 500, 1, seed=6)
            runs["postgres"].append(load(broker.port, 4_000, WINDOW))
    bare, bare_singly, own, singly, shared = map(middle, runs.values())
    yield Row(
        "Submit to durable reply, Greedy, 1,000 phones, pipelined",
        f"{own.per_s:,.0f} a second ({own.accepted:.0%} accepted) against the echo's "
        f"{bare.per_s:,.0f}: {own.per_s / bare.per_s:.2f} of it",
        "a third of the echo",
        own.per_s >= bare.per_s / 3,
    )
    yield Row(
        "The same on PostgreSQL",
        f"{shared.per_s:,.0f} a second, {shared.per_s / own.per_s:.2f} of SQLite's rate",
        "a half",
        shared.per_s >= own.per_s / 2,
    )
    with stage.broker() as broker, region(broker, "meek", 1_000):
        meek = load(broker.port, 1_000, WINDOW)
    yield Row("The same with Meek", f"{meek.per_s:,.0f} a second", "100", meek.per_s >= 100)
    slower = singly.p50_s / bare_singly.p50_s
    yield Row(
        "One at a time, Greedy",
        f"p50 {ms(singly.p50_s)} against the echo's {ms(bare_singly.p50_s)}, {slower:.1f}×",
        "6×",
        slower <= 6,
    )


def burst() -> Row:
    """A phone confirms a task just after the last of the burst has been sent."""
    times = []
    with stage.broker() as broker, region(broker, "greedy", 1_000):
        seen = []
        phone = stage.Bare(broker.port, "tasks/status/probe/+", lambda m: seen.append(m.payload))
        phone.send("tasks/submit/probe", next(iter(stage.requests(seed=7))))
        phone.until(lambda: seen)
        status = json.loads(seen[0])

        def confirm() -> None:
            began, news = time.perf_counter(), {"task": status["id"], "event": "confirmed"}
            phone.send(f"phones/{status['phone']}/progress", json.dumps(news).encode())
            phone.until(lambda: b'"confirmed"' in seen[-1])
            times.append(time.perf_counter() - began)

        result = load(broker.port, 10_000, 10_000, meanwhile=confirm)
        dropped = (broker.folder / "serve" / "stderr").read_text().count("lost the broker")
    return Row(
        "A burst of 10,000 submissions",
        f"all answered in {ms(10_000 / result.per_s)}; a progress report sent behind it took "
        f"{ms(times[0])}; {dropped} connections lost",
        "all answered; nothing starves",
        times[0] < 1 and not dropped,
    )


def positions() -> Row:
    """The order of the runs cancels the slowing that comes as plans fill."""
    seconds = {False: 0.0, True: 0.0}
    with stage.broker() as broker, region(broker, "greedy", 5_000):
        for seed, reporting in enumerate([False, True, True, False, True, False, False, True], 10):
            with beside(broker, "report_positions") if reporting else contextlib.nullcontext():
                seconds[reporting] += 1 / load(broker.port, 2_000, WINDOW, seed).per_s
    quiet, loud = (4 / each for each in seconds.values())
    return Row(
        "Greedy, pipelined, with 5,000 phones reporting every 10 s",
        f"{loud:,.0f} a second against {quiet:,.0f} without, {1 - loud / quiet:.0%} slower",
        "10% slower",
        loud >= 0.9 * quiet,
    )


def run() -> Iterator[Row]:
    yield from rates()
    yield burst()
    yield positions()
