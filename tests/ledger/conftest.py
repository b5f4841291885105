import pytest
import structlog

from meek.coordinator.ledger.location import locate
from tests.support.postgres import Postgres, need_postgres


@pytest.fixture(scope="package")
def server():
    need_postgres()
    with Postgres("fsync = off") as running:
        yield running


@pytest.fixture
def database(server):
    """An empty one."""
    server.sql("DROP SCHEMA IF EXISTS meek_default, meek_north CASCADE")
    return locate(server.url)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "meek.db"


@pytest.fixture(params=["file", "database"])
def where(request):
    """A place for a new ledger, in each kind of database."""
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def _logs_go_nowhere():
    """A command that ran in this process leaves them going to a stream that is now closed."""
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    yield
    structlog.reset_defaults()
