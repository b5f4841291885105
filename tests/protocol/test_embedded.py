"""`meek broker`."""

import contextlib
import socket
import sys

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from meek.live.embedded import free_port
from tests.support.peer import Peer
from tests.support.waiting import PATIENCE_S, wait_for


def properties(kind=PacketTypes.PUBLISH, **values):
    made = Properties(kind)
    for name, value in values.items():
        setattr(made, name, value)
    return made


def test_mqtt_5_messages_with_properties_reach_older_subscribers(spawn):
    port, v5_port = free_port(), free_port()
    process = spawn("broker", "--port", port, "--v5-port", v5_port)
    wait_for(lambda: "for MQTT 5" in process.stderr)
    with socket.create_connection(("127.0.0.1", v5_port)) as garbled:
        garbled.sendall(b"\x30\xff\xff\xff\xff\xff")
        assert garbled.recv(1) == b""
    with contextlib.closing(Peer(port)) as peer:
        new, heard = paho.Client(paho.CallbackAPIVersion.VERSION2, "new", protocol=paho.MQTTv5), []
        will = properties(PacketTypes.WILLMESSAGE, ContentType="application/json")
        new.will_set(f"{peer.prefix}will", "0", properties=will)
        new.on_message = lambda _client, _data, message: heard.append(message.payload)
        subscribed = []
        new.on_subscribe = lambda *_: subscribed.append(True)
        new.connect("127.0.0.1", v5_port)
        new.subscribe(f"{peer.prefix}x")
        wait_for(lambda: new.loop(0.01) == 0 and subscribed)
        every = properties(
            PayloadFormatIndicator=1,
            MessageExpiryInterval=60,
            ContentType="application/json",
            ResponseTopic="mine",
            CorrelationData=b"\x23",
            UserProperty=("a", "b" * 300),
            TopicAlias=7,
        )
        new.publish(f"{peer.prefix}x", "1", 1, False, every)
        new.publish("", "2", 0, False, properties(TopicAlias=7))
        wait_for(lambda: new.loop(0.01) == 0 and len(heard) == 2)
        new.socket().close()
        wait_for(lambda: peer.on("will"))
        assert (peer.on("x"), heard) == ([1, 2], [b"1", b"2"])
    assert process.stop() == 0 and "panic" not in process.stderr


def test_a_broker_whose_router_has_died_exits(embedded, connect):
    # rumqttd 0.20 panics on a topic that begins with a letter outside ASCII.
    connect(embedded).client.publish("ä", b"")
    assert embedded.process.popen.wait(PATIENCE_S) == 1
    assert embedded.process.stderr.endswith("meek: the embedded broker stopped\n")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can hold a port for a server")
def test_a_free_port_goes_to_nobody_else_before_its_server_starts():
    ports = {free_port() for _ in range(50)}
    for _ in range(5000):
        with socket.socket() as other:
            other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            other.bind(("127.0.0.1", 0))
            assert other.getsockname()[1] not in ports
    socket.create_server(("127.0.0.1", ports.pop())).close()
