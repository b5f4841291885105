import itertools
import os
from pathlib import Path

import pytest

from tests.support.brokers import MOSQUITTO, NATS, Embedded, Mosquitto, Nats
from tests.support.peer import Peer
from tests.support.processes import Meek

pytest_plugins = ["tests.support.skips"]

# Workers take the files in turn. These go first, so that none is left to run alone.
SLOW_FIRST = ("cluster", "console", "promise", "service", "test_readme.py", "cli", "deploy")

# As the `meek` command does, before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    def place(item):
        part = item.path.relative_to(Path(__file__).parent).parts[0]
        return SLOW_FIRST.index(part) if part in SLOW_FIRST else len(SLOW_FIRST)

    items.sort(key=place)


@pytest.fixture
def needs_mosquitto():
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")


@pytest.fixture
def mosquitto(needs_mosquitto, tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as running:
        yield running


@pytest.fixture
def needs_nats():
    if not NATS:
        pytest.skip("nats-server is not installed")


@pytest.fixture
def nats_node(needs_nats, tmp_path):
    with Nats(tmp_path / "nats") as running:
        yield running


@pytest.fixture
def embedded(tmp_path):
    with Embedded(tmp_path / "embedded") as running:
        yield running


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def spawn(tmp_path):
    """Start `meek ARGUMENTS` in the background."""
    processes, numbers = [], itertools.count()

    def start(*arguments, env=None):
        folder = tmp_path / f"{arguments[0]}-{next(numbers)}"
        processes.append(Meek(arguments, folder, env))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()


@pytest.fixture
def serve(spawn, tmp_path):
    """Start a coordinator on this test's ledger, and wait until it is serving."""

    def start(broker, *flags, db="meek.db", env=None):
        process = spawn("serve", "--broker", broker.url, "--db", tmp_path / db, *flags, env=env)
        process.wait_for_log("serving")
        return process

    return start


@pytest.fixture
def connect():
    """Connect a `Peer` to a broker."""
    peers = []

    def start(broker, region="default"):
        peers.append(Peer(broker.port, region))
        return peers[-1]

    yield start
    for peer in peers:
        peer.close()
