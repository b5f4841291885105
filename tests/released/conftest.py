import pytest
import structlog


@pytest.fixture
def needs_roads():
    for module in ("osmium", "scipy", "shapely"):
        pytest.importorskip(module, reason="the roads extra is not installed")


@pytest.fixture(autouse=True)
def _logs_are_put_back():
    """A command that ran in this process leaves them going to a stream that is now closed."""
    yield
    structlog.reset_defaults()
