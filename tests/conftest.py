import itertools
import os
from pathlib import Path

import pytest

from tests.support.brokers import MOSQUITTO, Embedded, Mosquitto
from tests.support.peer import Peer
from tests.support.processes import Meek

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Workers take the files in turn. These go first, so that none is left to run alone.
SLOW_FIRST = ("cluster", "console", "promise", "service", "test_readme.py", "cli", "deploy")

# As the `meek` command does, before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="Fail any test that skips for want of a tool or an extra.",
    )


def pytest_collection_modifyitems(items):
    def place(item):
        part = item.path.relative_to(Path(__file__).parent).parts[0]
        return SLOW_FIRST.index(part) if part in SLOW_FIRST else len(SLOW_FIRST)

    items.sort(key=place)


def _refuse_skip(report, config):
    # The real incident data is not part of the repository, so its tests may always skip.
    if report.skipped and config.getoption("--no-skips") and "shared" not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", f"must not skip: {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip((yield), collector.config)


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the shared folder of real incident data is not beside this checkout")
    return SHARED


@pytest.fixture
def needs_mosquitto():
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")


@pytest.fixture
def mosquitto(needs_mosquitto, tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as running:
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
