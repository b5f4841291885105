import pytest

from tests.dispatch.desk import Desk


@pytest.fixture
def desk():
    """Two medics at HOME and 1.1 km north of it, so that Greedy picks `near`."""
    desk = Desk()
    desk.state("near")
    desk.state("far", lat=47.62)
    return desk
