import pytest

from meek.console.site import require_extra
from meek.protocol.errors import MeekError


@pytest.fixture(scope="session")
def needs_console():
    try:
        require_extra()
    except MeekError as error:
        pytest.skip(str(error))
