import pytest

from meek.console.settings import require_console
from meek.protocol.errors import MeekError


@pytest.fixture(scope="session")
def needs_console():
    try:
        require_console()
    except MeekError as error:
        pytest.skip(str(error))
