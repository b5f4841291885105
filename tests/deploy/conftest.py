import pytest

from tests.deploy.sites import Deployment
from tests.support.brokers import MOSQUITTO


@pytest.fixture(scope="session")
def needs_cryptography():
    pytest.importorskip("cryptography", reason="the deploy extra is not installed")


@pytest.fixture(scope="session")
def needs_team_extras(needs_cryptography):
    for module in ("aiohttp", "apprise", "segno", "xstatic.pkg.leaflet"):
        pytest.importorskip(module, reason="the site extra is not installed")


@pytest.fixture(scope="session")
def deploy(needs_cryptography, tmp_path_factory):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    return lambda: Deployment(tmp_path_factory.mktemp("deployment"))


@pytest.fixture
def deployment(deploy):
    made = deploy()
    made.provision("add", "client", "desk")
    made.provision("add", "phone", "p1")
    with made:
        yield made


@pytest.fixture
def coordinate(deployment, spawn):
    """Start the coordinator from the settings that the script wrote."""

    def start(*flags):
        process = spawn("serve", "--config", deployment.settings("default"), *flags)
        process.wait_for_log("serving")
        return process

    return start
