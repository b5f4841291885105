"""One MQTT connection: a paho client whose socket is driven by the asyncio loop.

paho's own loop fails on high file descriptors, so it cannot carry a large fleet.
"""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import paho.mqtt.client as paho
import structlog
from paho.mqtt.enums import CallbackAPIVersion

from meek.protocol.broker import Address, Broker
from meek.protocol.errors import MeekError
from meek.protocol.topics import Publication

log = structlog.get_logger()

CONNECT_TIMEOUT_S = 10.0
READS_PER_TURN = 64
_READ_BYTES = 16_384
_QUICKACK, _CORK = (getattr(socket, name, None) for name in ("TCP_QUICKACK", "TCP_CORK"))


class LinkError(MeekError):
    """The broker cannot be reached, or refuses us."""


class Refused(LinkError):
    """The broker answered, and refused the login or a subscription."""


@dataclass(frozen=True, slots=True)
class Received:
    topic: str
    payload: bytes
    retained: bool
    """The broker's stored copy, sent because we subscribed: it may be of any age."""
    connection: "Connection"
    mid: int
    qos: int

    def ack(self) -> None:
        """Acknowledge in order of receipt: some brokers drop a client that does not."""
        self.connection.ack(self)


@dataclass(frozen=True, slots=True)
class Session:
    client_id: str
    filters: Sequence[str] = ()
    persistent: bool = False
    manual_ack: bool = False
    keepalive_s: int = 30
    unqueued: Sequence[str] = ()
    """Those of the filters for which the broker should keep nothing while we are away."""

    def qos(self, topic: str) -> int:
        # A session that ends with its connection is sent nothing twice, so QoS 1 would buy it
        # nothing. Brokers also cap the retained messages that they queue at QoS 1, and a NATS
        # cluster holds an election for every such subscription, of which a third time out while
        # a node is down.
        return int((self.persistent or self.manual_ack) and topic not in self.unqueued)


class _BufferedClient(paho.Client):
    """paho asks the socket three times for each packet. This reads all that has come at once.

    The method is private to paho. A release without it would only be read the slower way.
    """

    unread, _read_to = b"", 0

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self.unread:
            self.unread, self._read_to = super()._sock_recv(_READ_BYTES), 0
        part = self.unread[self._read_to : self._read_to + bufsize]
        self._read_to += len(part)
        if self._read_to == len(self.unread):
            self.unread = b""
        return part


class Connection:
    def __init__(
        self,
        session: Session,
        on_message: Callable[[Received], object],
        on_confirmed: Callable[[int], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._session, self._on_message, self._on_confirmed = session, on_message, on_confirmed
        self._ready: asyncio.Future[LinkError | None] = self._loop.create_future()
        self.closed = asyncio.Event()
        self._client: _BufferedClient
        self._socket: Any = None
        self._tcp: socket.socket
        self._fd = -1
        self._packets = self._unwritten = 0
        self._write_due = False
        self._unacknowledged: dict[int, bytes] = {}
        self._keepalive: asyncio.TimerHandle | None = None
        self._pause: asyncio.TimerHandle | None = None

    async def open(self, broker: Broker, address: Address, will: Publication | None) -> None:
        """Connect and subscribe, or raise LinkError."""
        client = self._client = self._configured(broker, address, will)
        try:
            # Name lookup and the TCP, TLS and websocket handshakes all block.
            await asyncio.to_thread(
                client.connect, address.host, address.port, self._session.keepalive_s
            )
            self._attach()
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                fault = await self._ready
        except OSError as error:
            fault = LinkError(_worded(error))
        except BaseException:
            self.abort()
            raise
        if fault:
            self.abort()
            raise type(fault)(f"cannot connect to the broker at {address}: {fault}")

    def publish(self, publication: Publication) -> int:
        """Return the id that `on_confirmed` will be called with."""
        topic, payload, retain, qos = publication
        self._unwritten += 1
        return self._client.publish(topic, payload, qos, retain).mid

    def push(self) -> None:
        """Write now what would otherwise wait for the event loop's next round."""
        if self._write_due:
            self._write()

    def subscribe(self, topic: str) -> None:
        self._client.subscribe(topic, self._session.qos(topic))

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)

    def ack(self, message: Received) -> None:
        self._unacknowledged.pop(message.mid, None)
        if self._socket is not None:
            self._unwritten += 1
            self._client.ack(message.mid, message.qos)

    def pause_reading(self, seconds: float) -> None:
        """Leave further messages with the broker for a while."""
        if self._socket is None:
            return
        until = self._loop.time() + seconds
        if self._pause:
            until = max(until, self._pause.when())
            self._pause.cancel()
        self._loop.remove_reader(self._fd)
        self._pause = self._loop.call_at(until, self._resume_reading)

    def _resume_reading(self) -> None:
        self._pause = None
        if self._socket is not None:
            self._loop.add_reader(self._fd, self._read)
            self._read()  # the selector cannot see what is buffered

    def disconnect(self) -> None:
        """Leave politely: the broker discards the will."""
        if self._socket is not None:
            self._client.disconnect()

    def abort(self) -> None:
        """Drop the socket, as a lost signal would: the broker publishes the will."""
        if self._socket is not None:
            sock = self._socket
            self._detach()
            sock.close()
        self.closed.set()

    def _configured(
        self, broker: Broker, address: Address, will: Publication | None
    ) -> _BufferedClient:
        client = _BufferedClient(
            CallbackAPIVersion.VERSION2,
            self._session.client_id,
            clean_session=not self._session.persistent,
            transport="websockets" if address.websocket else "tcp",
            manual_ack=self._session.manual_ack,
        )
        client.max_inflight_messages_set(0)  # the link keeps its own window
        if address.websocket:
            client.ws_set_options(address.resource)
        if address.tls:
            client.tls_set_context(broker.tls_context())
        if username := broker.username or address.username:
            client.username_pw_set(username, broker.password or address.password)
        if will:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        return client

    def _attach(self) -> None:
        client = self._client
        self._socket = client.socket()
        if self._socket is None:
            raise ConnectionResetError(0, "it closed the connection")
        self._fd = self._socket.fileno()
        self._tcp = getattr(self._socket, "_socket", self._socket)  # inside paho's websocket
        self._tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        client.on_publish = self._confirmed
        client.on_socket_close = lambda *_: self._detach()
        client.on_socket_register_write = lambda *_: self._write_soon()
        self._loop.add_reader(self._fd, self._read)
        self._write_soon()
        self._keep_alive()

    def _detach(self) -> None:
        if self._socket is None:
            return
        self._loop.remove_reader(self._fd)
        self._loop.remove_writer(self._fd)
        self._socket = None
        if self._keepalive:
            self._keepalive.cancel()
        # Deferred, since paho closes the socket before it reports a refusal.
        if not self._loop.is_closed():
            self._loop.call_soon(self._settle, LinkError(_DROPPED))
        self.closed.set()

    def _settle(self, fault: LinkError | None) -> None:
        if not self._ready.done():
            self._ready.set_result(fault)

    def _read(self) -> None:
        if self._socket is None:
            return
        enough = self._packets + READS_PER_TURN
        while (before := self._packets) < enough:
            self._client.loop_read()
            if self._socket is None:
                return
            if self._packets == before and not self._buffered():
                break
        else:
            self.pause_reading(0)  # other work gets its turn
        # A broker without TCP_NODELAY holds its next packet for our ACK, which Linux would delay
        # by 40 ms.
        self._set_option(_QUICKACK, 1)

    def _set_option(self, option: int | None, value: int) -> None:
        if option is not None:
            with contextlib.suppress(OSError):
                self._tcp.setsockopt(socket.IPPROTO_TCP, option, value)

    def _buffered(self) -> bool:
        decrypted = isinstance(self._tcp, ssl.SSLSocket) and self._tcp.pending() > 0
        return decrypted or bool(self._client.unread)

    def _write_soon(self) -> None:
        if not self._write_due:
            self._write_due = True
            self._loop.call_soon(self._write)

    def _write(self) -> None:
        self._write_due = False
        if self._socket is None:
            return
        # paho sends each packet by itself. Corked, a batch wakes the broker once.
        corked, self._unwritten = self._unwritten > 1, 0
        if corked:
            self._set_option(_CORK, 1)
        self._client.loop_write()
        if self._socket is None:
            return
        if corked:
            self._set_option(_CORK, 0)
        if self._client.want_write():
            self._loop.add_writer(self._fd, self._write)
        else:
            self._loop.remove_writer(self._fd)

    def _keep_alive(self) -> None:
        self._keepalive = self._loop.call_later(self._session.keepalive_s / 4, self._keep_alive)
        self._client.loop_misc()

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
        if reason.is_failure:
            self._settle(Refused(f"it refused us: {str(reason).lower()}"))
        elif filters := self._session.filters:
            self._client.subscribe([(topic, self._session.qos(topic)) for topic in filters])
        else:
            self._settle(None)

    def _subscribed(self, _client: Any, _data: Any, _mid: int, reasons: Any, _props: Any) -> None:
        pairs = zip(self._session.filters, reasons, strict=False)
        refused = [topic for topic, reason in pairs if reason.is_failure]
        self._settle(Refused(f"it refused a subscription to {refused[0]}") if refused else None)

    def _received(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        self._packets += 1
        payload, retained = bytes(message.payload), bool(message.retain)
        if self._session.manual_ack and message.qos:
            # NATS repeats what has waited a few seconds. Copies would lengthen the wait, and so
            # breed more copies.
            if message.dup and self._unacknowledged.get(message.mid) == payload:
                return
            self._unacknowledged[message.mid] = payload
        try:
            self._on_message(
                Received(message.topic, payload, retained, self, message.mid, message.qos)
            )
        except Exception:  # raised through paho, it would leave a packet half read
            log.exception("a message could not be handled")

    def _confirmed(self, _client: Any, _data: Any, mid: int, _reason: Any, _props: Any) -> None:
        self._packets += 1
        self._on_confirmed(mid)


_DROPPED = "it closed the connection (does the port need mqtts://, ws:// or a certificate?)"


def _worded(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see --ca-file"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; is one running? `meek broker` starts one"
    if isinstance(error, TimeoutError):
        return "no answer"
    return (error.strerror or str(error)).lower()
