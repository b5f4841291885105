import pytest

pytest.importorskip("nats", reason="nats-py is not installed")

from tests.cluster.drill import drill
from tests.support.brokers import NATS

pytestmark = pytest.mark.skipif(not NATS, reason="nats-server is not installed")


def test_killing_the_leader_under_the_coordinators_loses_no_answer_and_no_booking(tmp_path):
    result = drill("both", tmp_path)

    assert result.faults == []
    assert result.stale == []
    assert result.accepted >= 50
    assert result.accepted < result.tasks
