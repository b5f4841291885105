"""The embedded broker's MQTT 5 port: a relay that takes the properties off each message.

rumqttd panics when it forwards a message with properties to an MQTT 3.1.1 subscriber, and the
coordinator is one. Meek reads no property, so the message is served without them.
"""

import asyncio
import contextlib
import io

_CONNECT, _PUBLISH = 1, 3
_HAS_WILL, _HAS_QOS = 0x04, 0x06
_TOPIC_ALIAS = 0x23
# The bytes in the value of each property of a PUBLISH that is not made of strings.
_SIZES = {0x01: 1, 0x02: 4, _TOPIC_ALIAS: 2}
_USER_PROPERTY = 0x26


async def start_relay(host: str, port: int, onward_port: int, max_bytes: int) -> asyncio.Server:
    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A packet that cannot be read ends that connection alone.
        ends = (OSError, EOFError, ValueError, LookupError, asyncio.CancelledError)
        with contextlib.closing(writer), contextlib.suppress(*ends):
            back, onward = await asyncio.open_connection(host, onward_port)
            returning = asyncio.create_task(_copy(back, writer))
            try:
                await _forward(reader, onward, max_bytes)
            finally:
                returning.cancel()
                onward.close()

    return await asyncio.start_server(relay, host, port)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(65_536):
            writer.write(data)
            await writer.drain()


async def _forward(reader: asyncio.StreamReader, onward: asyncio.StreamWriter, most: int) -> None:
    aliases: dict[bytes, bytes] = {}
    while True:
        header = await reader.readexactly(2)
        while header[-1] & 0x80 and len(header) < 5:
            header += await reader.readexactly(1)
        if (size := _number(io.BytesIO(header[1:]))) > most:
            return
        body = await reader.readexactly(size)
        if header[0] >> 4 == _PUBLISH:
            body = _plain_publish(io.BytesIO(body), bool(header[0] & _HAS_QOS), aliases)
        elif header[0] >> 4 == _CONNECT:
            body = _plain_will(io.BytesIO(body))
        onward.write(header[:1] + _encoded(len(body)) + body)
        await onward.drain()


def _plain_publish(body: io.BytesIO, has_id: bool, aliases: dict[bytes, bytes]) -> bytes:
    topic, packet_id = _string(body), body.read(2 * has_id)
    properties = io.BytesIO(body.read(_number(body)))
    while kind := properties.read(1):
        value = properties.read(_SIZES[kind[0]]) if kind[0] in _SIZES else _string(properties)
        if kind[0] == _USER_PROPERTY:
            _string(properties)
        elif kind[0] == _TOPIC_ALIAS:
            topic = aliases[value] = topic if topic != b"\0\0" else aliases[value]
    return topic + packet_id + b"\0" + body.read()


def _plain_will(body: io.BytesIO) -> bytes:
    _string(body)
    version, flags, _, _ = body.read(4)
    if version != 5 or not flags & _HAS_WILL:
        return body.getvalue()
    body.read(_number(body))
    _string(body)  # the client's id
    before = body.getvalue()[: body.tell()]
    body.read(_number(body))
    return before + b"\0" + body.read()


def _string(stream: io.BytesIO) -> bytes:
    """With the two bytes of its length."""
    size = stream.read(2)
    return size + stream.read(int.from_bytes(size))


def _number(stream: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 28, 7):
        (byte,) = stream.read(1)
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("a length of more than four bytes")


def _encoded(number: int) -> bytes:
    rest, low = divmod(number, 0x80)
    return bytes([low | 0x80]) + _encoded(rest) if rest else bytes([low])
