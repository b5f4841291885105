"""A broker, a coordinator, and a bare paho client to load them."""

import contextlib
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import paho.mqtt.client as paho

from benchmarks import city
from meek.protocol.clock import rfc3339
from tests.support.brokers import Mosquitto
from tests.support.processes import MEEK, Process

PREFIX = "meek/v1/default/"
SETTINGS = "set_tcp_nodelay true\nmax_inflight_messages 1000\nmax_queued_messages 200000"
_PATIENCE_S = 120
HERE = Path(__file__).parents[1]


class Bare:
    """paho on its own loop, in the calling thread."""

    def __init__(self, port: int, topic: str, on_message: Callable[[paho.MQTTMessage], None]):
        subscribed = []
        client = self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(0)
        client.on_message = lambda _client, _data, message: on_message(message)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(PREFIX + topic, 1)
        self.until(lambda: subscribed)

    def send(self, topic: str, payload: bytes) -> None:
        self.client.publish(PREFIX + topic, payload, 1)

    def until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            if self.client.loop(0.05) or time.monotonic() > deadline:
                raise RuntimeError("the broker went away, or an answer never came")


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """The files of an earlier commit of this repository."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def using(tree: Path) -> dict[str, str]:
    """The environment of a process that is to run that checkout's code. What it lacks is ours."""
    path = os.pathsep.join(map(str, (tree / "src", tree, HERE)))
    return {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}


@contextlib.contextmanager
def broker(settings: str = SETTINGS) -> Iterator[Mosquitto]:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder), settings) as running:
        yield running


@contextlib.contextmanager
def background(
    mosquitto: Mosquitto, name: str, *command: object, tree: Path = HERE
) -> Iterator[Process]:
    process = Process(command, mosquitto.folder / name, using(tree))
    try:
        yield process
    finally:
        process.kill()


@contextlib.contextmanager
def coordinator(mosquitto: Mosquitto, *flags: object, tree: Path = HERE) -> Iterator[Process]:
    """As shipped: `synchronous=FULL`, and a log line for each decision."""
    command = [*MEEK, "serve", "--broker", mosquitto.url, *flags]
    with background(mosquitto, "serve", *command, tree=tree) as process:
        process.wait_for_log("serving")
        yield process


def states(count: int) -> list[tuple[str, dict]]:
    return [
        (
            f"phones/{phone.id}/state",
            {
                "lat": phone.place.lat,
                "lon": phone.place.lon,
                "capabilities": sorted(phone.capabilities),
                "max_speed_kmh": phone.max_speed_kmh,
            },
        )
        for phone in city.phones(count)
    ]


def enrol(port: int, count: int) -> None:
    heard = set()
    client = Bare(port, "phones/+/assignments", lambda message: heard.add(message.topic))
    for topic, state in states(count):
        client.send(topic, json.dumps(state).encode())
    client.until(lambda: len(heard) == count)
    client.client.disconnect()


def requests(seed: int) -> Iterable[bytes]:
    for task in city.tasks(round(time.time()), seed, horizon_h=12):
        yield json.dumps(
            {
                "id": task.id,
                "lat": task.place.lat,
                "lon": task.place.lon,
                "requires": sorted(task.requires),
                "duration_s": task.duration_s,
                "not_before": rfc3339(task.not_before),
                "finish_by": rfc3339(task.finish_by),
            }
        ).encode()


def cpu_s(process: Process) -> float:
    """The processor time that it has used. Linux only."""
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(process: Process, field: str = "VmHWM") -> float:
    """Peak resident memory. Linux only."""
    lines = Path(f"/proc/{process.popen.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6
