"""A coordinator that loses a connection in its handshake, as when a rival takes its client id."""

import asyncio
import contextlib

import pytest


@contextlib.asynccontextmanager
async def dropping(broker, client_id, times):
    """The URL of a relay to the broker that drops this client's first connections."""

    async def pipe(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)

    async def relay(reader, writer):
        nonlocal times
        connect = await reader.read(65536)
        if client_id in connect and times:
            times -= 1
            writer.close()
            return
        back, onward = await asyncio.open_connection("127.0.0.1", broker.port)
        onward.write(connect)
        await asyncio.gather(pipe(reader, onward), pipe(back, writer))

    with contextlib.closing(await asyncio.start_server(relay, "127.0.0.1", 0)) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize("client_id", [b"meek-requests@", b"meek-coordinator@"])
async def test_it_connects_again(client_id, mosquitto, spawn):
    async with dropping(mosquitto, client_id, times=1) as url:
        process = spawn("serve", "--broker", url)
        await asyncio.to_thread(process.wait_for_log, "serving")
        assert await asyncio.to_thread(process.stop) == 0


async def test_a_broker_that_always_drops_it_is_reported(mosquitto, spawn):
    async with dropping(mosquitto, b"meek-requests@", times=1000) as url:
        process = spawn("serve", "--broker", url)
        assert await asyncio.to_thread(process.wait) == 1
    assert "it closed the connection" in process.stderr
