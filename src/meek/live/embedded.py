"""The embedded broker: iotcore's rumqttd, in a child process, on loopback."""

import asyncio
import contextlib
import socket
import sys
import tempfile
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path

import iotcore

from meek.live.mqtt5 import start_relay
from meek.protocol.broker import Broker
from meek.protocol.connection import Connection, LinkError, Session
from meek.protocol.errors import MeekError
from meek.protocol.link import unique_id

HOST = "127.0.0.1"
_MAX_PACKET_BYTES = 16 << 20
_ASK_EVERY_S = 1.0
_UNANSWERED = 3
_PORTS_HELD = 128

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
max_payload_size = {max_bytes}
max_inflight_count = 1000
dynamic_filters = true
"""

_held: deque[socket.socket] = deque()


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
        if not wanted and sys.platform == "linux":
            # While it stays bound, Linux gives the port to nobody who asks for just any, and
            # still lets a server with SO_REUSEADDR listen on it.
            _held.append(probe.dup())
            if len(_held) > _PORTS_HELD:
                _held.popleft().close()
        port: int = probe.getsockname()[1]
        return port


@contextlib.asynccontextmanager
async def embedded_broker(
    port: int, v5_port: int | None = None, ws_port: int | None = None
) -> AsyncIterator[None]:
    """It speaks MQTT 3.1.1 on `port`. MQTT 5 and websockets each need a port of their own.

    If it dies, the block is cancelled and MeekError is raised.
    """
    ports = {kind: p for kind, p in (("v4", port), ("v5", v5_port), ("ws", ws_port)) if p}
    if len({free_port(wanted) for wanted in ports.values()}) < len(ports):
        raise MeekError("MQTT 3.1.1, MQTT 5 and websockets each need a port of their own")
    if v5_port:
        ports["v5"] = free_port()
    listeners = (
        _LISTENER.format(kind=kind, host=HOST, port=p, max_bytes=_MAX_PACKET_BYTES)
        for kind, p in ports.items()
    )
    async with contextlib.AsyncExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="meek-broker-"))
        config = Path(folder) / "rumqttd.toml"
        config.write_text(_ROUTER + "".join(listeners))
        broker = iotcore.Broker(config_path=str(config))
        stack.callback(broker.stop)
        try:
            await asyncio.to_thread(broker.start, 30.0)
            if v5_port:
                relay = await start_relay(HOST, v5_port, ports["v5"], _MAX_PACKET_BYTES)
                stack.callback(relay.close)
        except (OSError, RuntimeError) as error:
            raise MeekError(f"the embedded broker did not start: {error}") from error
        try:
            async with asyncio.timeout(None) as life:
                watching = asyncio.create_task(_end_when_dead(broker, port, life))
                try:
                    yield
                finally:
                    watching.cancel()
        except TimeoutError:
            if not life.expired():
                raise
            raise MeekError("the embedded broker stopped") from None


async def _end_when_dead(broker: iotcore.Broker, port: int, life: asyncio.Timeout) -> None:
    """A panic can end rumqttd's router and leave its process running. Only a client can tell."""
    session, unanswered = Session(unique_id("pulse")), 0
    while broker.is_running and unanswered < _UNANSWERED:
        await asyncio.sleep(_ASK_EVERY_S / (1 + 10 * unanswered))
        connection = Connection(session, lambda _: None, lambda _: None)
        where = Broker(f"{HOST}:{port}")
        try:
            await connection.open(where, where.addresses[0], None)
            unanswered = 0
        except LinkError:
            unanswered += 1
        connection.abort()
    life.reschedule(0)
