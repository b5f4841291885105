"""NATS sends a message again, on the same connection, until it is acknowledged."""

import pytest

from meek import Broker
from meek.protocol.connection import Session
from meek.protocol.link import Link
from meek.protocol.topics import Publication
from tests.support.brokers import Nats
from tests.support.waiting import until


@pytest.fixture
def impatient(needs_nats, tmp_path):
    with Nats(tmp_path, 'ack_wait: "100ms"', "--trace") as node:
        yield node.process, Broker(node.url)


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
