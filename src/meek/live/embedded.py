"""The embedded broker: iotcore's rumqttd, in a child process, on loopback."""

import asyncio
import contextlib
import socket
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

import iotcore

from meek.protocol.errors import MeekError

HOST = "127.0.0.1"

# rumqttd sends a new subscriber at most `max_outgoing_packet_count` retained messages.
_ROUTER = """id = 0
[router]
id = 0
max_connections = 20000
max_outgoing_packet_count = 20000
max_segment_size = 8388608
max_segment_count = 8
"""
_LISTENER = """[{kind}.1]
name = "{kind}"
listen = "{host}:{port}"
next_connection_delay_ms = 0
[{kind}.1.connections]
connection_timeout_ms = 10000
max_payload_size = 16777216
max_inflight_count = 1000
dynamic_filters = true
"""


def free_port(wanted: int = 0) -> int:
    """`wanted`, or any port, if it can be bound.

    This never listens: whoever waits for the port to open would take that for the server.
    """
    with socket.socket() as probe:
        # As a server would, take a port whose last connections are still closing.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
        except OSError as error:
            cause = (error.strerror or "").lower()
            raise MeekError(f"cannot listen on port {wanted}: {cause}") from error
        port: int = probe.getsockname()[1]
        return port


@contextlib.asynccontextmanager
async def embedded_broker(
    port: int, v5_port: int | None = None, ws_port: int | None = None
) -> AsyncIterator[iotcore.Broker]:
    """It speaks MQTT 3.1.1 on `port`. MQTT 5 and websockets each need a port of their own."""
    ports = {kind: p for kind, p in (("v4", port), ("v5", v5_port), ("ws", ws_port)) if p}
    if len({free_port(wanted) for wanted in ports.values()}) < len(ports):
        raise MeekError("MQTT 3.1.1, MQTT 5 and websockets each need a port of their own")
    listeners = (_LISTENER.format(kind=kind, host=HOST, port=p) for kind, p in ports.items())
    with tempfile.TemporaryDirectory(prefix="meek-broker-") as folder:
        config = Path(folder) / "rumqttd.toml"
        config.write_text(_ROUTER + "".join(listeners))
        broker = iotcore.Broker(config_path=str(config))
        try:
            try:
                await asyncio.to_thread(broker.start, 30.0)
            except (OSError, RuntimeError) as error:
                raise MeekError(f"the embedded broker did not start: {error}") from error
            yield broker
        finally:
            broker.stop()
