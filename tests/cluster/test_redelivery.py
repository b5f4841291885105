"""NATS sends a message again, on the same connection, until it is acknowledged."""

import pytest

pytest.importorskip("nats", reason="nats-py is not installed")

from meek import Broker
from meek.protocol.connection import Session
from meek.protocol.link import Link
from meek.protocol.topics import Publication
from tests.cluster.nodes import HOST, NATS, distinct_ports
from tests.support.brokers import listening
from tests.support.processes import Process
from tests.support.waiting import until, wait_for

pytestmark = pytest.mark.skipif(not NATS, reason="nats-server is not installed")


@pytest.fixture
def impatient(tmp_path):
    native, port = distinct_ports(2)
    config = tmp_path / "nats.conf"
    config.write_text(
        f'server_name: one\nlisten: "{HOST}:{native}"\njetstream {{ store_dir: "store" }}\n'
        f'mqtt {{ listen: "{HOST}:{port}", ack_wait: "100ms" }}\n'
    )
    node = Process([NATS, "--config", config, "--trace"], tmp_path / "node")
    try:
        wait_for(lambda: listening(port))
        yield node, Broker(f"mqtt://{HOST}:{port}")
    finally:
        node.kill()


async def test_a_message_that_waits_its_turn_is_heard_once(impatient):
    (node, broker), heard = impatient, []
    link = Link(broker, Session("slow", ["x"], persistent=True, manual_ack=True), heard.append)
    await link.start()
    try:
        link.publish(Publication("x", b"first"))
        await until(lambda: node.stderr.count("dup=true") >= 3, "NATS to repeat it")
        link.publish(Publication("x", b"second"))
        await until(lambda: b"second" in [message.payload for message in heard])
        assert [message.payload for message in heard] == [b"first", b"second"]
    finally:
        link.abort()
